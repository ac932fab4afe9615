//! The RDF4J protocol and AllegroGraph's extensions, under `/repositories`.
//!
//! A transaction's URL has all the routes of its repository, and they run the same functions: a
//! [`Call`] gives them the transaction's view and takes their changes, or else the store's.

mod answers;
mod call;
mod content;
mod encoded_ids;
mod freetext;
mod ids;
mod indices;
mod mappings;
mod namespaces;
mod queries;
mod reads;
mod repositories;

mod switches;
mod transactions;
mod unsupported;
mod writes;

use axum::http::Method;
use quadmill_database::Role;

pub use unsupported::refusal;

use super::sparql::ReplyWriter;
use super::{HttpError, Route};
use call::Call;

const REPOSITORY: &str = "/repositories/{repository}";
const TRANSACTION: &str = "/repositories/{repository}/transactions/{transaction}";

/// Runs on a blocking thread. The reply is 204 unless the handler sets a content type.
type Handler = fn(&mut Call, &mut ReplyWriter) -> Done;
type Done = Result<(), HttpError>;

/// A method, a path within a repository, the least role, and the handler.
type RouteSpec = (Method, &'static str, Role, Handler);

pub fn routes() -> Vec<Route> {
    let shared = || {
        let lists = [
            reads::routes(),
            writes::routes(),
            namespaces::routes(),
            freetext::routes(),
            indices::routes(),
            mappings::routes(),
            encoded_ids::routes(),
            switches::routes(),
            transactions::routes(),
        ];
        lists.into_iter().flatten()
    };
    let of_repository = shared().chain(queries::routes()).map(|entry| route(REPOSITORY, entry));
    let of_transaction =
        shared().chain(transactions::own_routes()).map(|entry| route(TRANSACTION, entry));
    let others = repositories::routes().into_iter().chain(transactions::outer_routes());
    of_repository.chain(of_transaction).chain(others).collect()
}

fn route(prefix: &str, (method, path, role, handler): RouteSpec) -> Route {
    let answer =
        move |open, caller, path, request| call::answer(open, caller, path, request, role, handler);
    Route::new(method, format!("{prefix}{path}"), role, answer)
}
