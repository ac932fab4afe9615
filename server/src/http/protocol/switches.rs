//! AllegroGraph's switches, each of which has a fixed value here.

use axum::http::Method;
use quadmill_database::Role::{Admin, Read, Write};
use serde_json::json;

use super::{Call, Done, RouteSpec, answers, unsupported};
use crate::http::HttpError;

pub fn routes() -> Vec<RouteSpec> {
    use Method as M;
    vec![
        // A store is a set of statements, has triple terms, and always writes its log.
        (M::GET, "/statements/duplicates", Read, |call, out| {
            of_quads(call, "mode").and_then(|()| answers::json(out, &json!([])))
        }),
        (M::DELETE, "/statements/duplicates", Write, |call, _| of_quads(call, "mode")),
        (M::GET, "/suppressDuplicates", Read, |_, out| answers::json(out, &"spog")),
        (M::PUT, "/suppressDuplicates", Write, |call, _| of_quads(call, "type")),
        (M::DELETE, "/suppressDuplicates", Write, |_, _| Err(duplicates())),
        (M::GET, "/rdf-star", Read, |_, out| answers::json(out, &true)),
        (M::DELETE, "/rdf-star", Admin, |_, _| {
            Err(unsupported::feature("turning triple terms off"))
        }),
        (M::GET, "/bulkMode", Read, |_, out| answers::json(out, &false)),
        (M::DELETE, "/bulkMode", Write, |_, _| Ok(())),
        (M::PUT, "/bulkMode", Write, |_, _| {
            Err(unsupported::feature("bulk mode; `quadmill replay` loads large files"))
        }),
    ]
}

fn duplicates() -> HttpError {
    unsupported::feature("any rule for duplicates but spog, since a store is a set of quads")
}

fn of_quads(call: &mut Call, name: &str) -> Done {
    match call.parameters.take(name)?.as_deref() {
        None | Some("spog") => Ok(()),
        Some(_) => Err(duplicates()),
    }
}
