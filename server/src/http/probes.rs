//! The routes that watch a daemon: `/healthz`, `/readyz`, `/status`, `/metrics` and `/wait`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Json, Response};
use quadmill_database::kafka::{self, MessageOutcome, SourceStatus};
use quadmill_database::{Error, Role, Status};
use serde::Deserialize;
use serde_json::json;

use super::{HttpError, OpenStore, QueryString, Route, Shared, Stores, blocking};

const DEFAULT_WAIT: Duration = Duration::from_secs(30);

pub fn routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/healthz", Role::Anyone, alive),
        Route::new(Method::GET, "/readyz", Role::Anyone, ready),
        Route::new(Method::GET, "/metrics", Role::Read, metrics),
    ]
}

pub fn store_routes() -> Vec<Route> {
    vec![
        Route::new(Method::GET, "/status", Role::Read, status),
        Route::new(Method::GET, "/wait", Role::Read, wait),
    ]
}

/// A store that is still being opened is no reason to restart the daemon.
async fn alive(State(shared): State<Arc<Shared>>) -> Result<&'static str, HttpError> {
    shared.stores.get().map_or(Ok(()), check_health).map(|()| "ok\n")
}

fn check_health(stores: &Stores) -> Result<(), HttpError> {
    let fatal_problem =
        stores.repositories.all().iter().find_map(|database| database.fatal_problem());
    fatal_problem.map_or(Ok(()), |why| Err(HttpError::unavailable(why)))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Readiness {
    max_lag: Option<u64>,
}

async fn ready(
    stores: Stores,
    QueryString(Readiness { max_lag }): QueryString<Readiness>,
) -> Result<&'static str, HttpError> {
    check_health(&stores)?;
    if let Some(max_lag) = max_lag {
        // Anyone may ask this route, so causes, which may name paths, stay in `/status`.
        let sources = blocking(move || {
            let all = stores.repositories.all();
            Ok(Vec::from_iter(all.iter().flat_map(|each| each.source_status())))
        });
        let lag = sources.await?.iter().map(lag_of).sum::<Result<u64, _>>()?;
        if lag > max_lag {
            return Err(HttpError::unavailable(format!("the lag is {lag} messages")));
        }
    }
    Ok("ready\n")
}

fn lag_of(source: &SourceStatus) -> Result<u64, HttpError> {
    let name = &source.name;
    if source.partitions.iter().any(|partition| partition.stopped.is_some()) {
        return Err(HttpError::unavailable(format!("source {name} has a stopped partition")));
    }
    source
        .lag
        .ok_or_else(|| HttpError::unavailable(format!("the lag of source {name} is not known")))
}

/// The status of `main` lists the problems of all stores, since it is where people look.
async fn status(OpenStore { database, stores }: OpenStore) -> Result<Json<Status>, HttpError> {
    let status = blocking(move || {
        let mut status = database.status();
        let all = stores.repositories.all();
        for other in all[1..].iter().filter(|_| database.repository().is_main()) {
            let named = |problem| format!("In the repository {}: {problem}", other.repository());
            status.index.problems.extend(other.status().index.problems.into_iter().map(named));
        }
        Ok(status)
    });
    status.await.map(Json)
}

async fn metrics(Stores { repositories, .. }: Stores) -> Result<Response, HttpError> {
    let page = blocking(move || {
        let all = repositories.all();
        // Taking the status is what sets the gauges.
        all.iter().for_each(|database| drop(database.status()));
        let others = all[1..].iter().map(|each| (each.repository().as_str(), each.metrics()));
        repositories.main().metrics().render(others).map_err(Error::failed)
    });
    Ok(([(header::CONTENT_TYPE, quadmill_metrics::CONTENT_TYPE)], page.await?).into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WaitQuery {
    topic: String,
    partition: i32,
    offset: i64,
    timeout: Option<String>,
}

async fn wait(
    OpenStore { database, stores }: OpenStore,
    QueryString(WaitQuery { topic, partition, offset, timeout }): QueryString<WaitQuery>,
) -> Result<Response, HttpError> {
    if partition < 0 || offset < 0 {
        return Err(HttpError::bad_request("partition and offset cannot be negative"));
    }
    let timeout = timeout.map_or(Some(DEFAULT_WAIT), |text| super::sparql::duration(&text));
    let timeout = timeout.ok_or_else(|| {
        HttpError::bad_request("write the timeout in seconds, or as in 500ms, 30s or 1h")
    })?;
    let mut commits = database.commits();
    let mut expired = std::pin::pin!(tokio::time::sleep(timeout));
    let (status, outcome) = loop {
        commits.mark_unchanged();
        let (database, topic) = (Arc::clone(&database), topic.clone());
        match blocking(move || Ok(database.outcome(&topic, partition, offset))).await? {
            Ok(MessageOutcome::Stored) => break (StatusCode::OK, "stored"),
            Ok(MessageOutcome::Rejected) => break (StatusCode::OK, "rejected"),
            Ok(MessageOutcome::Pending) => {}
            Err(error @ kafka::Error::UnknownTopic(_)) => {
                return Err(HttpError(StatusCode::NOT_FOUND, error.to_string()));
            }
            Err(error) => return Err(Error::from(error).into()),
        }
        tokio::select! {
            biased;
            () = &mut expired => break (StatusCode::GATEWAY_TIMEOUT, "pending"),
            () = stores.stopping.cancelled() => return Err(Error::Stopping.into()),
            changed = commits.changed() => changed.map_err(|_| Error::Stopping)?,
        }
    };
    let generation = database.snapshot().generation().0;
    Ok((status, Json(json!({ "outcome": outcome, "generation": generation }))).into_response())
}
