//! The store that a request is for: `main`, unless its path or a command's header names another.

use std::sync::Arc;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use quadmill_database::sessions::Sessions;
use quadmill_database::{Database, FeedReach, Repositories, Repository};
use tokio_util::sync::CancellationToken;

use super::body::{ByteBudget, Spools};
use super::{Caller, HttpError, Shared, blocking};
use crate::wire;

/// All stores, and the resources that their requests share. Extracting it refuses the request
/// while the stores are still being opened.
#[derive(Clone)]
pub(super) struct Stores {
    pub repositories: Arc<Repositories>,
    pub stopping: CancellationToken,
    pub sessions: Sessions,
    pub spools: Arc<Spools>,
    /// The memory for request bodies, and that for the arguments of operations.
    pub bodies: Arc<ByteBudget>,
    pub arguments: Arc<ByteBudget>,
}

impl Stores {
    pub fn new(repositories: Arc<Repositories>, stopping: CancellationToken) -> Self {
        let main = repositories.main();
        let [bodies, arguments] = [main.memory(); 2].map(ByteBudget::new).map(Arc::new);
        let (spools, sessions) = (Arc::new(Spools::new(main.path())), Sessions::default());
        Self { repositories, stopping, sessions, spools, bodies, arguments }
    }
}

impl FromRequestParts<Arc<Shared>> for Stores {
    type Rejection = HttpError;

    async fn from_request_parts(_: &mut Parts, shared: &Arc<Shared>) -> Result<Self, HttpError> {
        let opening = || HttpError::unavailable("the store is still being opened; try again soon");
        shared.stores.get().cloned().ok_or_else(opening)
    }
}

/// The name of the store, which need not exist.
pub(super) struct StoreName(pub Repository);

impl FromRequestParts<Arc<Shared>> for StoreName {
    type Rejection = HttpError;

    async fn from_request_parts(
        parts: &mut Parts,
        shared: &Arc<Shared>,
    ) -> Result<Self, HttpError> {
        let segments = RawPathParams::from_request_parts(parts, shared).await;
        let segments = segments.map_err(|_| HttpError::bad_request("the path is not UTF-8"))?;
        let in_path =
            segments.iter().find(|segment| segment.0 == "repository").map(|segment| segment.1);
        let in_header = parts.headers.get(wire::REPOSITORY_HEADER);
        let name = in_path.or(in_header.map(|name| name.to_str().unwrap_or_default()));
        name.map_or(Ok(Repository::default()), str::parse).map(Self).map_err(HttpError::bad_request)
    }
}

/// The open store that a request is for.
pub(super) struct OpenStore {
    pub database: Arc<Database>,
    pub stores: Stores,
}

impl FromRequestParts<Arc<Shared>> for OpenStore {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, shared: &Arc<Shared>) -> Result<Self, Response> {
        let stores = Stores::from_request_parts(parts, shared).await?;
        let repositories = Arc::clone(&stores.repositories);
        let StoreName(name) = StoreName::from_request_parts(parts, shared).await?;
        let database = match repositories.get(&name) {
            Some(database) => database,
            None => {
                let unknown = ([(wire::NO_REPOSITORY_HEADER, "true")], no_such_repository(&name));
                let found = blocking(move || repositories.find(&name)).await?;
                found.ok_or_else(|| unknown.into_response())?
            }
        };
        let caller = parts.extensions.get::<Caller>();
        let user = caller.and_then(|caller| caller.user.as_deref());
        let database = user.map(|user| Arc::new(database.as_user(user))).unwrap_or(database);
        let database = match caller.map_or(FeedReach::Unindexed, Caller::reach) {
            FeedReach::History => database,
            reach => Arc::new(database.without_history(reach)),
        };
        Ok(Self { database, stores })
    }
}

pub(super) fn no_such_repository(name: &Repository) -> HttpError {
    let reason = format!(
        "there is no repository {name}; `quadmill status` or GET /repositories lists them, and an \
         admin creates one with `quadmill init --repository {name}` or PUT /repositories/{name}"
    );
    HttpError(StatusCode::NOT_FOUND, reason)
}
