//! `POST /store`: a body is stored whole, or rejected whole and kept.
//!
//! A body asks for its share of memory only once it has arrived, so none waits for a slow client.

use std::sync::Arc;

use axum::extract::{Query, Request};
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::Json;
use quadmill_ingest::message::{Message, Messages, Settings};
use quadmill_ingest::syntax::{self, Fault, Format, MAX_TERM_BYTES, Reason, excerpt};
use quadmill_storage::Memory;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::body::{Body, HEAD_BYTES, Upload, discard};
use super::{Open, Refusal, blocking};
use crate::{Error, Service};

/// The `source` of statements and rejects that come this way.
const SOURCE: &str = "http";

/// The bytes that all bodies together may hold. A larger body goes alone.
#[derive(Clone)]
pub struct BodyBudget {
    free: Arc<Semaphore>,
    total: u32,
}

impl BodyBudget {
    pub fn new(memory: Memory) -> Self {
        // The other half is for the statements that are made of them.
        let total = u32::try_from(memory.ingest() / 2).unwrap_or(u32::MAX);
        Self { free: Arc::new(Semaphore::new(total as usize)), total }
    }

    async fn reserve(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let share =
            u32::try_from(bytes.max(HEAD_BYTES)).map_or(self.total, |bytes| bytes.min(self.total));
        let permit = Arc::clone(&self.free).acquire_many_owned(share).await;
        permit.map_err(|_| Error::Stopping.into())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Destination {
    graph: Option<String>,
    default: Option<String>,
}

#[derive(Serialize)]
pub struct Stored {
    statements: u64,
    generation: u64,
}

pub async fn add(
    Open { service, bodies, spools, .. }: Open,
    request: Request,
) -> Result<Json<Stored>, Refusal> {
    let settings = match settings(request.uri(), request.headers(), &service) {
        Ok(settings) => settings,
        Err(refusal) => {
            discard(request).await;
            return Err(refusal);
        }
    };
    let mut upload = Upload::new(request);
    let body = match upload.receive(&spools).await {
        Ok(body) => body,
        Err(refusal) => {
            if refusal.0.is_server_error() {
                upload.drain().await;
            }
            return Err(refusal);
        }
    };
    let is_too_large = body.is_too_large;
    let expands = !is_too_large && may_expand(body.head());
    let share = bodies.reserve(if expands { MAX_TERM_BYTES } else { body.length() }).await?;
    let outcome = blocking(move || {
        let _share = share;
        store(&service, settings, body)
    });
    let outcome = outcome.await;
    if is_too_large {
        upload.drain().await;
    }
    outcome?.map(Json).map_err(|fault| {
        let status = match fault.reason {
            Reason::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        };
        Refusal(
            status,
            format!("{fault}\nNothing was stored; `quadmill rejects list` has the body."),
        )
    })
}

fn store(
    service: &Service,
    settings: Settings,
    body: Body,
) -> crate::Result<Result<Stored, Fault>> {
    let too_large = body.is_too_large;
    let body = body.load()?;
    let mut messages = Messages::new(&service.store, SOURCE, settings);
    let message = Message { value: Some(&body), ..Message::default() };
    let read = if too_large { Err(Fault::too_large("the body")) } else { messages.push(&message) };
    if let Err(fault) = &read {
        messages.reject_request(&message, fault.clone());
    }
    drop(body);
    let prepared = messages.take();
    drop(messages);
    let statements = prepared.statements;
    let generation = prepared.commit()?.generation.0;
    Ok(read.map(|_| Stored { statements, generation }))
}

fn settings(uri: &Uri, headers: &HeaderMap, service: &Service) -> Result<Settings, Refusal> {
    let Query(Destination { graph, default }) = Query::try_from_uri(uri)?;
    if graph.is_some() && default.is_some() {
        return Err(Refusal::bad_request("give `graph` or `default`, not both"));
    }
    let mut options = syntax::Options { contexts: service.contexts.clone(), ..Default::default() };
    if let Some(graph) = &graph {
        let checked = |strict| syntax::check_iri(graph).enforce(strict);
        checked(false).map_err(|fault| Refusal::bad_request(format!("graph: {fault}")))?;
        options.base = checked(true).ok().map(|()| graph.clone());
    }
    Ok(Settings { graph, format: format(headers)?, options, ..Settings::default() })
}

fn format(headers: &HeaderMap) -> Result<Format, Refusal> {
    let Some(content_type) = headers.get(header::CONTENT_TYPE) else {
        return Ok(Format::NQuads);
    };
    let content_type = String::from_utf8_lossy(content_type.as_bytes());
    let reason = match Format::from_media_type(&content_type) {
        Ok(Some(format)) if !format.is_table() => return Ok(format),
        Ok(Some(_)) => "a table needs a mapping; load it with `quadmill replay`".to_owned(),
        Ok(None) => {
            let syntaxes = Format::ALL.into_iter().filter(|format| !format.is_table());
            let known = Vec::from_iter(syntaxes.map(Format::media_type)).join(", ");
            format!(
                "the Content-Type \"{}\" is not RDF; use one of {known}",
                excerpt(&content_type)
            )
        }
        Err(fault) => fault.message,
    };
    Err(Refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, reason))
}

/// Whether a body starts as gzip, bzip2, xz or zstd do, and so says nothing of its true size.
fn may_expand(body: &[u8]) -> bool {
    matches!(
        body,
        [0x1f, 0x8b, ..]
            | [b'B', b'Z', b'h', ..]
            | [0xfd, ..]
            | [0x28, 0xb5, ..]
            | [_, 0x2a, 0x4d, 0x18, ..]
    )
}
