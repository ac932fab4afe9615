//! What a client asks first, and listing, creating and dropping stores.

use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Json, Response};
use oxrdf::{Literal, NamedNode};
use quadmill_database::Role::{Admin, Read, Write};
use quadmill_database::VERSION;

use serde_json::json;

use super::transactions::public_url;
use super::{REPOSITORY, answers, indices, unsupported};
use crate::http::body::Upload;
use crate::http::sparql::{Parameters, own_url, reply};
use crate::http::stores::{StoreName, no_such_repository};
use crate::http::{Caller, HttpError, Route, Stores, blocking};

/// The version of the RDF4J protocol.
const PROTOCOL: &str = "12";

pub fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/protocol", Read, async || PROTOCOL),
        Route::new(Method::GET, "/version", Read, version),
        Route::new(Method::GET, "/catalogs", Read, async || Json(json!([{"id": "/"}]))),
        Route::new(Method::GET, "/repositories", Read, list),
        Route::new(Method::PUT, REPOSITORY, Admin, create),
        Route::new(Method::DELETE, REPOSITORY, Admin, delete),
    ]
}

async fn version(request: Request) -> Response {
    match answers::wants_json(request.headers()) {
        true => Json(VERSION).into_response(),
        false => VERSION.into_response(),
    }
}

async fn list(
    Stores { repositories, stopping, .. }: Stores,
    caller: Caller,
    request: Request,
) -> Result<Response, HttpError> {
    let headers = request.headers().clone();
    let url = public_url(own_url(&request), &headers)?;
    let work = reply(&stopping, move |out| {
        let rows = repositories.list()?.into_iter().map(|database| {
            let name = database.repository().as_str();
            let [id, title] = [name; 2].map(|name| Literal::from(name).into());
            let [readable, writable] =
                [Read, Write].map(|it| Literal::from(caller.role >= it).into());
            let uri = NamedNode::new_unchecked(format!("{url}/{name}")).into();
            [uri, id, title, readable, writable]
        });
        let names = ["uri", "id", "title", "readable", "writable"];
        answers::table((&headers, repositories.main().snapshot()), out, names, rows.collect())
    });
    work.await
}

/// RDF4J's configuration is ignored, unless it asks for validation. Unlike AllegroGraph, this
/// never overwrites a store.
async fn create(
    Stores { repositories, .. }: Stores,
    StoreName(name): StoreName,
    request: Request,
) -> Result<StatusCode, HttpError> {
    let mut parameters = Parameters::of(request.uri())?;
    let mut upload = Upload::new(request);
    let (configuration, _) = upload.next_block().await?;
    upload.drain().await;
    if String::from_utf8_lossy(&configuration).contains(":ShaclSail") {
        return Err(unsupported::feature("a ShaclSail, so no write would be validated"));
    }
    if parameters.switch("vector-store-p")? == Some(true) {
        return Err(unsupported::feature("vector stores"));
    }
    let flavours = parameters.take_all("index").into_iter().map(|name| indices::flavour(&name));
    let flavours = flavours.collect::<Result<Vec<_>, _>>()?;
    let exists = HttpError(
        StatusCode::CONFLICT,
        format!("REPOSITORY EXISTS: {name} is left as it was; drop it first to start afresh"),
    );
    let is_new = blocking(move || repositories.create_with(&name, flavours));
    if is_new.await? { Ok(StatusCode::NO_CONTENT) } else { Err(exists) }
}

async fn delete(
    Stores { repositories, sessions, .. }: Stores,
    StoreName(name): StoreName,
) -> Result<StatusCode, HttpError> {
    let unknown = no_such_repository(&name);
    let existed = blocking(move || {
        let database = repositories.get(&name);
        let existed = repositories.delete(&name)?;
        database.inspect(|database| sessions.end_all_of(database));
        Ok(existed)
    });
    if existed.await? { Ok(StatusCode::NO_CONTENT) } else { Err(unknown) }
}
