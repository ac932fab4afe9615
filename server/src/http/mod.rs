//! The routes of the daemon.
//!
//! They answer from the moment that the port is bound. Until the store is open only `/healthz`
//! succeeds. Work that may block runs on blocking threads, never on those of the runtime.

mod admin;
mod authorization;
mod blocking_io;
mod body;
mod browsers;
mod changes;
mod connections;
mod page;
mod probes;
mod protocol;
mod route;
mod search;
mod settings;
mod sparql;
mod store;
mod stores;
mod timeouts;
mod unread_body;

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use axum::Router;
use axum::extract::{FromRequestParts, MatchedPath, Query, Request, State};
use axum::handler::Handler;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use quadmill_database::sessions::SessionError;
use quadmill_database::{Error, Repositories, Role, StorageError};
use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;
use tracing::field::display;

use authorization::{Authorizer, Caller};
use connections::Connection;
pub use connections::{SURPLUS_CONNECTIONS, serve};
use route::Route;
pub use settings::HttpSettings;
use stores::{OpenStore, Stores};

/// What all requests share.
pub struct Shared {
    authorizer: Authorizer,
    stopping: CancellationToken,
    stores: OnceLock<Stores>,
    answers: admin::EarlyAnswers,
}

impl Shared {
    /// `own_token` has the admin role, beside the tokens of the settings.
    pub fn new(
        settings: &HttpSettings,
        own_token: &str,
        stopping: CancellationToken,
    ) -> quadmill_database::Result<Arc<Self>> {
        let authorizer = Authorizer::new(settings, own_token)?;
        let (stores, answers) = Default::default();
        Ok(Arc::new(Self { authorizer, stopping, stores, answers }))
    }

    /// Lets requests reach the stores.
    pub fn open(&self, repositories: Arc<Repositories>) {
        self.stores.get_or_init(|| Stores::new(repositories, self.stopping.clone()));
    }
}

/// Everything that the daemon answers.
fn routes() -> Vec<Route> {
    let of_a_store =
        [probes::store_routes, changes::routes, search::routes, sparql::routes, store::routes];
    let of_main = || of_a_store.into_iter().flat_map(|routes| routes());
    let others = [page::routes(), probes::routes(), admin::routes(), protocol::routes()];
    let of_repositories = of_main().map(Route::of_repository);
    of_main().chain(of_repositories).chain(others.into_iter().flatten()).collect()
}

pub fn router(shared: Arc<Shared>) -> Router {
    let authorizer =
        middleware::from_fn_with_state((Arc::clone(&shared), Role::Read), authorization::admit);
    (routes().into_iter())
        .fold(Router::new(), |router, route| route.mount(router, &shared))
        .fallback(no_such_route.layer(authorizer.clone()))
        .method_not_allowed_fallback(no_such_method.layer(authorizer))
        .layer(middleware::from_fn(unread_body::drain_or_close))
        .layer(middleware::map_response(browsers::protect))
        .layer(middleware::from_fn_with_state(Arc::clone(&shared), measure))
        .with_state(shared)
}

async fn no_such_route(request: Request) -> HttpError {
    if let Some(refusal) = protocol::refusal(request.uri().path()) {
        return refusal;
    }
    let first_segments = routes()
        .into_iter()
        .map(|route| format!("/{}", route.listing().path.split('/').nth(1).unwrap_or_default()));
    let known = Vec::from_iter(BTreeSet::from_iter(first_segments)).join(" ");
    let version = quadmill_database::VERSION;
    HttpError(
        StatusCode::NOT_FOUND,
        format!("quadmill {version} has no such route; it has {known}"),
    )
}

async fn no_such_method(path: MatchedPath) -> HttpError {
    let here = routes().into_iter().map(|route| route.listing());
    let methods = here.filter(|route| route.path == path.as_str()).map(|route| route.method);
    let methods = Vec::from_iter(methods).join(", ");
    HttpError(StatusCode::METHOD_NOT_ALLOWED, format!("{} takes {methods}", path.as_str()))
}

async fn measure(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let started = Instant::now();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let peer = Connection::of(&request).ok().map(|connection| display(connection.peer));
    let method = request.method().clone();
    let response = next.run(request).await;
    // The pattern of the route, never the path, so that clients cannot make up series, and a
    // secret in a URL stays out of the log.
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let (status, seconds) = (response.status(), started.elapsed().as_secs_f64());
    tracing::debug!(peer, %method, route, status = status.as_u16(), seconds, "answered");
    if let Some(stores) = shared.stores.get() {
        let durations = &stores.repositories.main().metrics().http_request_duration;
        durations.with_label_values(&[route, status.as_str()]).observe(seconds);
    }
    response
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> quadmill_database::Result<T> + Send + 'static,
) -> Result<T, HttpError> {
    let outcome = tokio::task::spawn_blocking(work).await;
    Ok(outcome.unwrap_or_else(|_| Err(Error::crashed()))?)
}

/// An error status, with its reason in plain text.
#[derive(Clone)]
pub struct HttpError(StatusCode, String);

impl HttpError {
    fn bad_request(reason: impl Into<String>) -> Self {
        Self(StatusCode::BAD_REQUEST, reason.into())
    }

    fn unavailable(reason: impl Into<String>) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, reason.into())
    }
}

impl From<Error> for HttpError {
    fn from(error: Error) -> Self {
        match error {
            Error::Usage(reason) => Self::bad_request(reason),
            Error::Full(reason) => Self(StatusCode::INSUFFICIENT_STORAGE, reason),
            Error::Conflict(reason) => Self(StatusCode::CONFLICT, reason),
            Error::Gone(reason) => Self(StatusCode::GONE, reason),
            Error::ReadOnly(reason) | Error::Forbidden(reason) => {
                Self(StatusCode::FORBIDDEN, reason)
            }
            Error::Unavailable(reason) => Self::unavailable(reason),
            Error::Stopping => Self::unavailable("quadmill is stopping; try again once it is back"),
            _ => Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
        }
    }
}

impl From<StorageError> for HttpError {
    fn from(error: StorageError) -> Self {
        match error {
            StorageError::Invalid(reason) => Self::bad_request(reason),
            other => Error::from(other).into(),
        }
    }
}

impl From<SessionError> for HttpError {
    fn from(error: SessionError) -> Self {
        match error {
            SessionError::Ended => Self(StatusCode::GONE, error.to_string()),
            SessionError::Store(error) => error.into(),
        }
    }
}

impl From<std::io::Error> for HttpError {
    fn from(error: std::io::Error) -> Self {
        Error::from(error).into()
    }
}

impl From<HttpError> for Response {
    fn from(refusal: HttpError) -> Self {
        refusal.into_response()
    }
}

/// The query string of a request as a `T`. Unlike axum's `Query`, it refuses in quadmill's words.
struct QueryString<T>(T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for QueryString<T> {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpError> {
        Query::try_from_uri(&parts.uri).map(|Query(value)| Self(value)).map_err(|rejection| {
            let text = rejection.body_text();
            let reason = text.split_once(": ").map_or(&*text, |(_, reason)| reason);
            HttpError::bad_request(format!(
                "wrong parameters: {reason}; docs/http.md lists those of each route"
            ))
        })
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        (self.0, self.1 + "\n").into_response()
    }
}
