//! AllegroGraph's indices, which are flavours. They are no part of a transaction.

use axum::http::Method;
use quadmill_database::Flavour;
use quadmill_database::Role::{Admin, Read};
use quadmill_database::operations::Index;
use quadmill_formats::syntax::excerpt;

use super::{Call, Done, RouteSpec, answers, unsupported};
use crate::http::HttpError;
use crate::http::sparql::ReplyWriter;

pub fn routes() -> Vec<RouteSpec> {
    use Method as M;
    vec![
        (M::GET, "/indices", Read, list_indices),
        (M::PUT, "/indices/{name}", Admin, |call, _| index(call, Index::Add)),
        (M::DELETE, "/indices/{name}", Admin, |call, _| index(call, Index::Drop)),
        (M::POST, "/indices/optimize", Admin, |call, _| call.run(Index::All).map(drop)),
    ]
}

/// AllegroGraph calls the index by id `i`.
fn index_name(flavour: Flavour) -> &'static str {
    if flavour == Flavour::Ispog { "i" } else { flavour.name() }
}

pub fn flavour(name: &str) -> Result<Flavour, HttpError> {
    let mut all = Flavour::ALL.into_iter();
    all.find(|flavour| [flavour.name(), index_name(*flavour)].contains(&name)).ok_or_else(|| {
        let known = Flavour::ALL.map(index_name).join(", ");
        unsupported::feature(&format!("the index {}; it has {known}", excerpt(name)))
    })
}

fn list_indices(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let (all, own) = (call.is_set("listValid")?, call.database.snapshot().layout().flavours);
    let listed = Flavour::ALL.into_iter().filter(|flavour| all || own.contains(*flavour));
    answers::json(out, &Vec::from_iter(listed.map(index_name)))
}

fn index(call: &Call, change: fn(Flavour) -> Index) -> Done {
    call.run(change(flavour(&call.name)?)).map(drop)
}
