//! `/sparql`: the SPARQL 1.1 Protocol.

mod description;
mod foreign;
mod parameters;
mod reply;

use std::time::{Duration, Instant};

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use axum::response::Response;
use quadmill_database::operations::{QueryOptions, Sparql, UpdateOptions, until_cancelled};
use quadmill_database::{Error, Role};
use quadmill_formats::syntax::{check_iri, excerpt};
use quadmill_query::limits::Budget;
use quadmill_query::results::{self, Format};
use quadmill_query::{self as query, parse};
use tokio::sync::{Semaphore, SemaphorePermit};

pub(super) use parameters::{Parameters, accept, duration};
pub(super) use reply::{ReplyWriter, reply};

use super::body::{Body, HEAD_BYTES, Upload};
use super::{Caller, Connection, HttpError, OpenStore, Route, Stores, blocking};

/// Each request takes a thread. Further ones wait, so that threads stay free for `/store`.
const MAX_RUNNING: usize = 64;
static QUERIES: Semaphore = Semaphore::const_new(MAX_RUNNING);
static UPDATES: Semaphore = Semaphore::const_new(MAX_RUNNING);
/// The longest text with every byte escaped, and room for the other parameters.
const MAX_FORM_BYTES: usize = 3 * parse::MAX_BYTES + HEAD_BYTES;

pub(super) const UPDATE_DATASET: &str = "`using-graph-uri` and `using-named-graph-uri` are for \
    updates; a query takes `default-graph-uri` and `named-graph-uri`";

pub fn routes() -> Vec<Route> {
    // An update asks for its role once the form has shown that it is one.
    [Method::GET, Method::POST]
        .map(|method| Route::new(method, "/sparql", Role::Read, answer))
        .into()
}

async fn answer(
    OpenStore { database, stores }: OpenStore,
    caller: Caller,
    request: Request,
) -> Result<Response, HttpError> {
    let arrival = Instant::now();
    let (mut headers, is_post) = (request.headers().clone(), request.method() == Method::POST);
    let base = own_url(&request);
    let mut parameters = receive(request, &stores, &caller).await?;
    let (text, is_update) = match (parameters.take("query")?, parameters.take("update")?) {
        (Some(text), None) => (text, false),
        (None, Some(text)) if is_post => (text, true),
        (None, Some(_)) => return Err(HttpError::bad_request("send an update by POST")),
        (Some(_), Some(_)) => {
            return Err(HttpError::bad_request("give `query` or `update`, not both"));
        }
        (None, None) if !is_post && parameters.names().all(|name| name == "format") => {
            // A browser may ask for HTML alone.
            headers.append(header::ACCEPT, HeaderValue::from_static("text/turtle;q=0.001"));
            (description::query(database.query_settings()), false)
        }
        (None, None) => {
            let advice = "give a `query`, as in /sparql?query=ASK%7B%7D, or POST an `update`";
            return Err(HttpError::bad_request(advice));
        }
    };
    if text.len() > parse::MAX_BYTES {
        return Err(too_long());
    }
    let language =
        parameters.take("syntax")?.filter(|name| !name.is_empty()).map(|name| name.parse());
    let language = language.transpose().map_err(HttpError::bad_request)?.unwrap_or_default();
    let sparql = Sparql {
        text,
        base,
        language,
        infer: parameters.switch("infer")?.unwrap_or(false),
        union: parameters.switch("union")?,
        timeout: parameters.timeout()?,
    };
    foreign::refuse(&mut parameters)?;
    let bindings =
        parameters.bindings(|fault| HttpError::bad_request(format!("a binding: {fault}")))?;
    let budget = database.budget(sparql.timeout, caller.role, arrival);
    let mut held = budget.reserve();
    held.grow(sparql.text.len())?;
    let explains = parameters.switch("explain")?.unwrap_or(false);
    let as_of = caller.as_of(&mut parameters)?;
    let dataset = parameters.dataset(["default-graph-uri", "named-graph-uri"])?;
    let using = parameters.dataset(["using-graph-uri", "using-named-graph-uri"])?;

    if is_update {
        caller.require(Role::Write)?;
        if let Some(name) = explains.then_some("explain").or(as_of.map(|_| "as_of")) {
            return Err(HttpError::bad_request(format!(
                "`{name}` is for queries; nothing was changed"
            )));
        }
        let permit = wait_for_permit(&UPDATES, &budget).await?;
        let work = reply(&stores.stopping, move |out| {
            let _held = (permit, held);
            let has_query_dataset = dataset.is_some();
            let options =
                UpdateOptions { bindings, using, has_query_dataset, ..Default::default() };
            let update = || sparql.prepare_update(&database, options)?.commit(&budget);
            until_cancelled(&out.cancel(), &budget, update)?;
            Ok(())
        });
        return work.await;
    }

    if using.is_some() && dataset.is_none() {
        return Err(HttpError::bad_request(UPDATE_DATASET));
    }
    let spreadsheet = parameters.switch("spreadsheet")?.unwrap_or(false);
    let mut preference = parameters.preference(&headers)?;
    if spreadsheet {
        preference.want_csv()?;
    }
    let permit = wait_for_permit(&QUERIES, &budget).await?;
    let work = reply(&stores.stopping, move |out| {
        let _held = (permit, held);
        out.close_after(budget.remaining());
        until_cancelled(&out.cancel(), &budget, || {
            let given = QueryOptions { bindings, ..QueryOptions::default() };
            let snapshot = database.snapshot_as_of(as_of)?;
            let prepared = sparql.prepare(&database, snapshot, budget.clone(), &given)?;
            let format =
                if explains { Format::Table } else { preference.choose(prepared.shape())? };
            out.content_type = Some(format.content_type());
            let options = (!explains).then_some(results::Options { format, spreadsheet });
            prepared.write(dataset, options, out)?;
            Ok(())
        })
    });
    work.await
}

/// The parameters of the URL and of the body. A body that is no form is `query` or `update`.
async fn receive(
    request: Request,
    stores: &Stores,
    caller: &Caller,
) -> Result<Parameters, HttpError> {
    let parameters = Parameters::of(request.uri())?;
    if request.method() != Method::POST {
        return Ok(parameters);
    }
    let name = name_of_body(request.headers())?;
    if name == Some("update") {
        caller.require(Role::Write)?;
    }
    let mut upload = Upload::new(request);
    let body = upload.receive(&stores.spools).await?;
    if body.is_too_large || body.length() > MAX_FORM_BYTES {
        drop(body);
        upload.drain().await;
        return Err(too_long());
    }
    if body.length() <= HEAD_BYTES {
        return with_body(parameters, name, body);
    }
    let share = stores.bodies.reserve(body.length()).await?;
    let read = blocking(move || {
        let _share = share;
        Ok(with_body(parameters, name, body))
    });
    read.await?
}

fn with_body(
    mut parameters: Parameters,
    name: Option<&str>,
    body: Body,
) -> Result<Parameters, HttpError> {
    let bytes = body.load()?;
    match name {
        None => parameters.read(&bytes)?,
        Some(name) => {
            let not_text = |_| HttpError::bad_request(format!("the {name} is not UTF-8"));
            parameters.push(name, String::from_utf8(bytes).map_err(not_text)?);
        }
    }
    Ok(parameters)
}

/// The parameter that the whole body stands for, or `None` for a form.
fn name_of_body(headers: &HeaderMap) -> Result<Option<&'static str>, HttpError> {
    let content_type = text_of(headers, header::CONTENT_TYPE).to_ascii_lowercase();
    let unsupported = |reason| Err(HttpError(StatusCode::UNSUPPORTED_MEDIA_TYPE, reason));
    let mut parts = content_type.split(';').map(str::trim);
    let name = match parts.next().unwrap_or_default() {
        "application/x-www-form-urlencoded" => None,
        "application/sparql-query" => Some("query"),
        "application/sparql-update" => Some("update"),
        other => {
            return unsupported(format!(
                "the Content-Type \"{}\" is not application/sparql-query, \
                 application/sparql-update or application/x-www-form-urlencoded",
                excerpt(other)
            ));
        }
    };
    match parts.find_map(|part| part.strip_prefix("charset=")).map(|name| name.trim_matches('"')) {
        // Java clients label a form so, though its escapes are UTF-8.
        Some("iso-8859-1") if name.is_none() => Ok(name),
        None | Some("utf-8" | "utf8" | "us-ascii") => Ok(name),
        Some(other) => unsupported(format!("SPARQL is sent in UTF-8, not {}", excerpt(other))),
    }
}

fn text_of(headers: &HeaderMap, name: HeaderName) -> &str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// The URL of a request without its parameters, if its `Host` makes a valid one.
pub(super) fn own_url(request: &Request) -> Option<String> {
    let scheme = if Connection::of(request).ok()?.is_encrypted { "https" } else { "http" };
    let host = Some(text_of(request.headers(), header::HOST)).filter(|host| !host.is_empty());
    let url = format!("{scheme}://{}{}", host.unwrap_or("localhost"), request.uri().path());
    check_iri(&url).enforce(true).ok().map(|()| url)
}

fn too_long() -> HttpError {
    let reason =
        "a query or update is limited to 1 MiB; send it in parts, or POST its data to /store";
    HttpError(StatusCode::PAYLOAD_TOO_LARGE, reason.into())
}

async fn wait_for_permit(
    permits: &'static Semaphore,
    budget: &Budget,
) -> Result<SemaphorePermit<'static>, HttpError> {
    if let Ok(permit) = permits.try_acquire() {
        return Ok(permit);
    }
    match tokio::time::timeout(budget.remaining().unwrap_or(Duration::MAX), permits.acquire()).await
    {
        Ok(Ok(permit)) => Ok(permit),
        _ => Err(HttpError::unavailable(format!(
            "the time limit passed while {MAX_RUNNING} other requests were running; try again later"
        ))),
    }
}

impl From<query::Error> for HttpError {
    fn from(error: query::Error) -> Self {
        use query::Error as Failure;
        let status = match error {
            Failure::Syntax(_) | Failure::Invalid(_) | Failure::Limit(_) | Failure::Update(_) => {
                StatusCode::BAD_REQUEST
            }
            Failure::Forbidden(_) => StatusCode::FORBIDDEN,
            Failure::Inexpressible(_) => StatusCode::NOT_ACCEPTABLE,
            Failure::Conflict(_) => StatusCode::CONFLICT,
            Failure::Remote(_) => StatusCode::BAD_GATEWAY,
            Failure::Memory { .. } => StatusCode::SERVICE_UNAVAILABLE,
            Failure::Time { .. } => StatusCode::GATEWAY_TIMEOUT,
            _ => return Error::from(error).into(),
        };
        Self(status, error.to_string())
    }
}
