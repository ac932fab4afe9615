//! The routes that begin, drive and end RDF4J's transactions and AllegroGraph's sessions.

use std::time::Duration;

use axum::extract::{Path, Request};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use quadmill_database::Role::Read;
use quadmill_database::sessions::{NextMode, SessionGuard};
use quadmill_formats::syntax::excerpt;

use super::{Call, Done, REPOSITORY, RouteSpec, TRANSACTION, answers, queries, reads, writes};
use crate::http::body::Upload;
use crate::http::sparql::{ReplyWriter, own_url};
use crate::http::{Caller, HttpError, OpenStore, Route, blocking};

const MAX_LIFETIME: Duration = Duration::from_secs(6 * 3600);

/// A reader may hold a snapshot. Each change asks for the writer's role by itself.
pub fn routes() -> Vec<RouteSpec> {
    vec![
        (Method::POST, "/session", Read, open_session),
        (Method::POST, "/functor", Read, queries::define_rules),
        (Method::POST, "/commit", Read, |call, _| end(call, true, NextMode::Same)),
        (Method::POST, "/rollback", Read, |call, _| end(call, false, NextMode::Same)),
    ]
}

/// The routes that only a transaction's URL has.
pub fn own_routes() -> Vec<RouteSpec> {
    vec![
        (Method::GET, "", Read, queries::query),
        (Method::POST, "", Read, act),
        (Method::PUT, "", Read, act),
        (Method::GET, "/session/ping", Read, |_, out| answers::json(out, &"pong")),
        (Method::POST, "/session/close", Read, |call, _| end(call, false, NextMode::Nothing)),
        (Method::POST, "/session/autoCommit", Read, set_auto_commit),
    ]
}

pub fn outer_routes() -> Vec<Route> {
    vec![
        Route::new(Method::POST, format!("{REPOSITORY}/transactions"), Read, begin),
        Route::new(Method::DELETE, TRANSACTION, Read, roll_back),
    ]
}

/// Every level of isolation that a client may ask for is met, so the settings go unread.
async fn begin(
    OpenStore { database, stores }: OpenStore,
    caller: Caller,
    request: Request,
) -> Result<Response, HttpError> {
    let url = public_url(own_url(&request), request.headers())?;
    Upload::new(request).drain().await;
    let lifetime = database.query_settings().transaction_timeout;
    let begin =
        move || stores.sessions.begin(&database, caller.role, lifetime, NextMode::Transaction);
    let id = blocking(begin).await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("{url}/{id}"))]).into_response())
}

/// RDF4J rolls back after a commit that failed, and expects that rollback to succeed.
async fn roll_back(
    OpenStore { database, stores }: OpenStore,
    caller: Caller,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, HttpError> {
    let session = stores.sessions.find(&database, &id, |role| caller.require(role));
    match blocking(move || Ok(session.and_then(|it| Ok(it.end(false, NextMode::Nothing)?)))).await?
    {
        Ok(()) | Err(HttpError(StatusCode::GONE, _)) => Ok(StatusCode::NO_CONTENT),
        Err(refusal) => Err(refusal),
    }
}

/// Clients need a whole URL, and behind a proxy that ends TLS it has the proxy's scheme.
pub fn public_url(own: Option<String>, headers: &HeaderMap) -> Result<String, HttpError> {
    let own = own.ok_or_else(|| HttpError::bad_request("the Host header makes no URL"))?;
    let is_encrypted = headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
    Ok(match own.strip_prefix("http:") {
        Some(rest) if is_encrypted => format!("https:{rest}"),
        _ => own,
    })
}

fn act(call: &mut Call, out: &mut ReplyWriter) -> Done {
    let Some(action) = call.parameters.take("action")? else {
        return queries::query(call, out);
    };
    match &*action.to_ascii_uppercase() {
        "ADD" => writes::add(call, out),
        "DELETE" => writes::delete_listed(call, out),
        "GET" => reads::statements(call, out),
        "SIZE" => reads::size(call, out),
        "QUERY" | "UPDATE" => queries::query(call, out),
        "PREPARE" => {
            session(call)?.check()?;
            answers::text(out, "")
        }
        "COMMIT" => end(call, true, NextMode::Nothing).and_then(|()| answers::text(out, "")),
        "ROLLBACK" => end(call, false, NextMode::Nothing),
        "PING" => answers::text(out, session(call)?.lifetime().as_millis()),
        other => Err(HttpError::bad_request(format!(
            "there is no action {}; use ADD, DELETE, GET, SIZE, QUERY, UPDATE, PREPARE, COMMIT, \
             ROLLBACK or PING",
            excerpt(other)
        ))),
    }
}

pub fn session(call: &Call) -> Result<&SessionGuard, HttpError> {
    call.session.as_ref().ok_or_else(|| HttpError::bad_request("this needs a session; open one"))
}

/// Outside a session, all has been committed already.
fn end(call: &Call, commits: bool, next: NextMode) -> Done {
    call.session.as_ref().map_or(Ok(()), |session| Ok(session.end(commits, next)?))
}

fn open_session(call: &mut Call, out: &mut ReplyWriter) -> Done {
    if call.session.is_some() {
        return Err(HttpError::bad_request("a session cannot be opened within another"));
    }
    if call.is_set("loadInitFile")? {
        return Err(super::unsupported::feature("init files"));
    }
    let lifetime = match call.number("lifetime")?.map(Duration::from_secs) {
        None => call.database.query_settings().transaction_timeout,
        Some(asked) if !asked.is_zero() && asked <= MAX_LIFETIME => asked,
        Some(_) => {
            let most = MAX_LIFETIME.as_secs();
            return Err(HttpError::bad_request(format!("`lifetime` is from 1 to {most} seconds")));
        }
    };
    let first =
        if call.is_set("autoCommit")? { NextMode::AutoCommit } else { NextMode::Transaction };
    let url = public_url(call.url.clone(), &call.headers)?;
    let id = call.sessions.begin(&call.database, call.caller.role, lifetime, first)?;
    answers::json(out, &format!("{}transactions/{id}", url.trim_end_matches("session")))
}

/// Switching it on commits what is open.
fn set_auto_commit(call: &mut Call, _: &mut ReplyWriter) -> Done {
    let is_on = call.parameters.switch("on")?.unwrap_or(true);
    match (is_on, session(call)?.is_in_transaction()) {
        (true, true) => end(call, true, NextMode::AutoCommit),
        (false, false) => end(call, false, NextMode::Transaction),
        _ => Ok(()),
    }
}
