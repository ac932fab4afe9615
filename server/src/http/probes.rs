//! The routes that watch a daemon: `/readyz`, `/status`, `/metrics` and `/wait`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Json, Response};
use quadmill_ingest::kafka::{self, Fate, SourceStatus};
use quadmill_storage as storage;
use serde::Deserialize;
use serde_json::json;

use super::{Open, Refusal, Shared, blocking};
use crate::{Error, Status};

const DEFAULT_WAIT: Duration = Duration::from_secs(30);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Readiness {
    max_lag: Option<u64>,
}

pub async fn ready(
    Open { service, .. }: Open,
    query: Result<Query<Readiness>, QueryRejection>,
) -> Result<&'static str, Refusal> {
    let Query(Readiness { max_lag }) = query?;
    if let Some(storage::Error::Stopped(_)) = service.store.failure() {
        // Any site may ask this route, so the cause and its paths stay in `/status`.
        return Err(Refusal::unavailable("writing has stopped until a restart; /status says why"));
    }
    if let Some(max_lag) = max_lag {
        let sources = blocking(move || Ok(service.sources.status()?)).await?;
        let lag = sources.iter().map(lag_of).sum::<Result<u64, _>>()?;
        if lag > max_lag {
            return Err(Refusal::unavailable(format!("the lag is {lag} messages")));
        }
    }
    Ok("ready\n")
}

fn lag_of(source: &SourceStatus) -> Result<u64, Refusal> {
    let name = &source.name;
    if source.partitions.iter().any(|partition| partition.stopped.is_some()) {
        return Err(Refusal::unavailable(format!("source {name} has a stopped partition")));
    }
    source.lag.ok_or_else(|| Refusal::unavailable(format!("the lag of source {name} is not known")))
}

pub async fn status(Open { service, .. }: Open) -> Result<Json<Status>, Refusal> {
    blocking(move || service.status()).await.map(Json)
}

pub async fn metrics(Open { service, .. }: Open) -> Result<Response, Refusal> {
    let page = blocking(move || {
        // The numbers matter most when the store is in trouble, so they go out regardless.
        if let Err(error) = service.status() {
            tracing::warn!("some gauges are out of date: {error}");
        }
        service.store.metrics().render().map_err(Error::failed)
    });
    Ok(([(header::CONTENT_TYPE, quadmill_metrics::CONTENT_TYPE)], page.await?).into_response())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Awaited {
    topic: String,
    partition: i32,
    offset: i64,
    timeout: Option<String>,
}

pub async fn wait(
    State(shared): State<Arc<Shared>>,
    Open { service, mut commits, .. }: Open,
    query: Result<Query<Awaited>, QueryRejection>,
) -> Result<Response, Refusal> {
    let Query(Awaited { topic, partition, offset, timeout }) = query?;
    if partition < 0 || offset < 0 {
        return Err(Refusal::bad_request("partition and offset cannot be negative"));
    }
    let timeout = timeout.map_or(Ok(DEFAULT_WAIT), |text| humantime::parse_duration(&text));
    let timeout = timeout
        .map_err(|_| Refusal::bad_request("write the timeout as a duration: 500ms, 30s or 1h"))?;
    let mut expired = std::pin::pin!(tokio::time::sleep(timeout));
    let (status, outcome) = loop {
        commits.mark_unchanged();
        let (service, topic) = (Arc::clone(&service), topic.clone());
        match blocking(move || Ok(service.sources.fate(&topic, partition, offset))).await? {
            Ok(Fate::Stored) => break (StatusCode::OK, "stored"),
            Ok(Fate::Rejected) => break (StatusCode::OK, "rejected"),
            Ok(Fate::Pending) => {}
            Err(error @ kafka::Error::UnknownTopic(_)) => {
                return Err(Refusal(StatusCode::NOT_FOUND, error.to_string()));
            }
            Err(error) => return Err(Error::from(error).into()),
        }
        tokio::select! {
            biased;
            () = &mut expired => break (StatusCode::GATEWAY_TIMEOUT, "pending"),
            () = shared.stopping.cancelled() => return Err(Error::Stopping.into()),
            changed = commits.changed() => changed.map_err(|_| Error::Stopping)?,
        }
    };
    let generation = service.store.snapshot().generation().0;
    Ok((status, Json(json!({ "outcome": outcome, "generation": generation }))).into_response())
}
