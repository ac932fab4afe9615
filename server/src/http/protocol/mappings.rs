//! AllegroGraph's type and predicate mappings. They are no part of a transaction.

use axum::http::Method;
use quadmill_database::Role::{Admin, Read};
use quadmill_database::operations::{AddMapping, DropMapping};
use quadmill_formats::syntax::excerpt;
use quadmill_upi::{Mapping, Selector, ValueType};
use serde_json::json;

use super::{Call, Done, RouteSpec, answers, unsupported};
use crate::http::HttpError;
use crate::http::sparql::ReplyWriter;

pub fn routes() -> Vec<RouteSpec> {
    use Method as M;
    vec![
        (M::GET, "/mapping/type", Read, |call, out| list_mappings(call, out, "type")),
        (M::POST, "/mapping/type", Admin, |call, _| add_mapping(call, "type")),
        (M::DELETE, "/mapping/type", Admin, |call, _| drop_mapping(call, "type")),
        (M::GET, "/mapping/predicate", Read, |call, out| list_mappings(call, out, "predicate")),
        (M::POST, "/mapping/predicate", Admin, |call, _| add_mapping(call, "predicate")),
        (M::DELETE, "/mapping/predicate", Admin, |call, _| drop_mapping(call, "predicate")),
    ]
}

fn selector(call: &mut Call, kind: &str) -> Result<Selector, HttpError> {
    let iri = call.required(kind)?;
    Ok(if kind == "type" { Selector::Datatype(iri) } else { Selector::Predicate(iri) })
}

fn list_mappings(call: &mut Call, out: &mut ReplyWriter, wanted: &str) -> Done {
    let mut rows = answers::json_array(out)?;
    for Mapping { selector, to } in call.database.snapshot().mapping_list() {
        let (kind, iri) = match selector {
            Selector::Datatype(iri) => ("type", iri),
            Selector::Predicate(iri) => ("predicate", iri),
        };
        if kind == wanted {
            let (part, encoding) = (format!("<{iri}>"), format!("<{}>", to.datatype()));
            rows.push(&json!({"kind": kind, "part": part, "encoding": encoding}))?;
        }
    }
    Ok(rows.close()?)
}

fn add_mapping(call: &mut Call, kind: &str) -> Done {
    let (selector, encoding) = (selector(call, kind)?, call.required("encoding")?);
    let to = ValueType::ALL.into_iter().find(|kind| format!("<{}>", kind.datatype()) == encoding);
    let unknown = || {
        let encoding = excerpt(&encoding);
        unsupported::feature(&format!("the encoding {encoding}; see `quadmill mapping types`"))
    };
    call.run(AddMapping { selector, to: to.ok_or_else(unknown)? }).map(drop)
}

fn drop_mapping(call: &mut Call, kind: &str) -> Done {
    let selector = selector(call, kind)?;
    call.run(DropMapping(selector))
}
