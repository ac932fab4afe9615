//! The routes of the daemon.
//!
//! They answer from the moment that the port is bound. Until the store is open only `/healthz`
//! succeeds. Work that may block runs on plain threads, never on those of the runtime.

mod admin;
mod body;
mod bridge;
mod browsers;
mod probes;
mod store;

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use axum::Router;
use axum::extract::rejection::QueryRejection;
use axum::extract::{FromRequestParts, MatchedPath, Request, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::{Error, Service};

const ROUTES: &str = "GET /status, /metrics, /healthz, /readyz and /wait, and POST /store";

/// What all requests share.
pub struct Shared {
    token: String,
    stopping: CancellationToken,
    open: OnceLock<Open>,
    answers: admin::EarlyAnswers,
}

impl Shared {
    pub fn new(token: String, stopping: CancellationToken) -> Arc<Self> {
        Arc::new(Self { token, stopping, open: OnceLock::new(), answers: Default::default() })
    }

    /// Lets requests reach the store.
    pub fn open(&self, service: Arc<Service>) {
        let (sender, commits) = watch::channel(());
        service.store().watch(move || sender.send(()).is_ok());
        let bodies = store::BodyBudget::new(service.store().memory());
        let spools = body::Spools::new(service.path());
        self.open.get_or_init(|| Open { service, commits, bodies, spools });
    }
}

/// What a route needs of an open store. Asking for it refuses the request while there is none.
#[derive(Clone)]
struct Open {
    service: Arc<Service>,
    commits: watch::Receiver<()>,
    bodies: store::BodyBudget,
    spools: body::Spools,
}

impl FromRequestParts<Arc<Shared>> for Open {
    type Rejection = Refusal;

    async fn from_request_parts(_: &mut Parts, shared: &Arc<Shared>) -> Result<Self, Refusal> {
        let opening = || Refusal::unavailable("the store is still being opened; try again soon");
        shared.open.get().cloned().ok_or_else(opening)
    }
}

pub fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(probes::ready))
        .route("/status", get(probes::status))
        .route("/metrics", get(probes::metrics))
        .route("/wait", get(probes::wait))
        .route("/store", post(store::add))
        .merge(admin::routes(&shared))
        .fallback(Refusal(StatusCode::NOT_FOUND, format!("quadmill answers {ROUTES}")))
        .method_not_allowed_fallback(Refusal(
            StatusCode::METHOD_NOT_ALLOWED,
            format!("quadmill answers {ROUTES}"),
        ))
        .layer(middleware::from_fn(browsers::refuse_other_sites))
        .layer(middleware::from_fn_with_state(Arc::clone(&shared), measure))
        .with_state(shared)
}

async fn measure(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let started = Instant::now();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let response = next.run(request).await;
    if let Some(open) = shared.open.get() {
        // The pattern of the route, never the path, so that clients cannot make up series.
        let route = route.as_ref().map_or("other", MatchedPath::as_str);
        let durations = &open.service.store().metrics().http_request_duration;
        let series = durations.with_label_values(&[route, response.status().as_str()]);
        series.observe(started.elapsed().as_secs_f64());
    }
    response
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> crate::Result<T> + Send + 'static,
) -> Result<T, Refusal> {
    let outcome = tokio::task::spawn_blocking(work).await;
    Ok(outcome.unwrap_or_else(|_| Err(Error::crashed()))?)
}

/// A status other than success, with its reason in plain text.
#[derive(Clone)]
struct Refusal(StatusCode, String);

impl Refusal {
    fn bad_request(reason: impl Into<String>) -> Self {
        Self(StatusCode::BAD_REQUEST, reason.into())
    }

    fn unavailable(reason: impl Into<String>) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, reason.into())
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error {
            Error::Usage(reason) => Self::bad_request(reason),
            Error::Stopping => Self::unavailable("quadmill is stopping; try again once it is back"),
            _ => Self(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()),
        }
    }
}

impl From<QueryRejection> for Refusal {
    fn from(rejection: QueryRejection) -> Self {
        let text = rejection.body_text();
        let reason = text.split_once(": ").map_or(&*text, |(_, reason)| reason);
        Self::bad_request(format!("wrong parameters: {reason}"))
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let stays_text = [("X-Content-Type-Options", "nosniff")];
        (self.0, stays_text, self.1 + "\n").into_response()
    }
}
