//! AllegroGraph's switches, each of which has one position here.

use axum::http::Method;
use quadmill_database::Role::{Admin, Read, Write};
use serde_json::json;

use super::{Call, Done, Entry, answers, unsupported};
use crate::http::Refusal;

pub fn routes() -> Vec<Entry> {
    use Method as M;
    vec![
        // A store is a set of statements, has triple terms, and always writes its log.
        (M::GET, "/statements/duplicates", Read, |call, outlet| {
            of_quads(call, "mode").and_then(|()| answers::json(outlet, &json!([])))
        }),
        (M::DELETE, "/statements/duplicates", Write, |call, _| of_quads(call, "mode")),
        (M::GET, "/suppressDuplicates", Read, |_, outlet| answers::json(outlet, &"spog")),
        (M::PUT, "/suppressDuplicates", Write, |call, _| of_quads(call, "type")),
        (M::DELETE, "/suppressDuplicates", Write, |_, _| Err(duplicates())),
        (M::GET, "/rdf-star", Read, |_, outlet| answers::json(outlet, &true)),
        (M::DELETE, "/rdf-star", Admin, |_, _| {
            Err(unsupported::feature("turning triple terms off"))
        }),
        (M::GET, "/bulkMode", Read, |_, outlet| answers::json(outlet, &false)),
        (M::DELETE, "/bulkMode", Write, |_, _| Ok(())),
        (M::PUT, "/bulkMode", Write, |_, _| {
            Err(unsupported::feature("bulk mode; `quadmill replay` loads large files"))
        }),
    ]
}

fn duplicates() -> Refusal {
    unsupported::feature("any rule for duplicates but spog, since a store is a set of quads")
}

fn of_quads(call: &mut Call, name: &str) -> Done {
    match call.parameters.take(name)?.as_deref() {
        None | Some("spog") => Ok(()),
        Some(_) => Err(duplicates()),
    }
}
