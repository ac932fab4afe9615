//! AllegroGraph's encoded ids. They are no part of a transaction.

use axum::http::Method;
use quadmill_database::Error;
use quadmill_database::Role::{Admin, Read, Write};
use quadmill_database::operations::RegisterPrefix;
use quadmill_formats::syntax::bare_iri;
use serde::Deserialize;
use serde_json::json;

use super::{Call, Done, RouteSpec, answers, unsupported};
use crate::http::sparql::ReplyWriter;

const SEPARATOR: &str = "@@";

pub fn routes() -> Vec<RouteSpec> {
    use Method as M;
    vec![
        (M::GET, "/encodedIds/prefixes", Read, list_prefixes),
        (M::POST, "/encodedIds/prefixes", Admin, register_prefixes),
        (M::DELETE, "/encodedIds/prefixes", Admin, |_, _| {
            Err(unsupported::feature("unregistering a prefix of encoded ids"))
        }),
        (M::POST, "/encodedIds", Write, allocate_ids),
    ]
}

#[derive(Deserialize)]
struct Registration {
    prefix: String,
    format: String,
}

fn list_prefixes(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let encoder = call.database.snapshot().encoder();
    let listed =
        encoder.prefixes().iter().map(|it| json!({"prefix": it.text(), "format": it.template()}));
    answers::json(out, &Vec::from_iter(listed))
}

fn register_prefixes(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let wanted = match call.body.is_empty() {
        true => vec![Registration {
            prefix: call.required("prefix")?,
            format: call.required("format")?,
        }],
        false => {
            serde_json::from_slice(&call.body).map_err(|it| answers::coded("MALFORMED DATA", it))?
        }
    };
    wanted.into_iter().try_for_each(|Registration { prefix, format }| {
        let (prefix, separator) = (format!("<{}>", bare_iri(&prefix)), SEPARATOR.into());
        call.run(RegisterPrefix { prefix, separator, template: format }).map(drop)
    })
}

fn allocate_ids(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let (prefix, amount) = (call.required("prefix")?, call.number("amount")?.unwrap_or(1));
    let ids = call.database.next_ids(bare_iri(&prefix), amount)?;
    let (encoder, mut rows) = (call.database.snapshot().encoder(), answers::json_array(out)?);
    for id in ids {
        rows.push(&encoder.term_text(id, "").map_err(Error::failed)?)?;
    }
    Ok(rows.close()?)
}
