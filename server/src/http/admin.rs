//! `/admin`: runs an operation for a command, with its input and output streamed.
//!
//! Each operation is a route with a role of its own. An operation may be silent for hours, and a
//! writer's input may pause like any pipe; everything else that a client sends has a deadline.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io::{BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Json, Response};
use parking_lot::Mutex;
use quadmill_database::frames::{self, Unframed};
use quadmill_database::operations::{self, Entry, Streams};
use quadmill_database::{Error, Memory, Result, Role, VERSION};
use serde_json::Value;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::body::{HEAD_BYTES, too_slow};
use super::bridge::{Download, Link, PIECES_AHEAD, Upload};
use super::impatient::Patience;
use super::open::Named;
use super::{Caller, Open, Refusal, Route, Shared, Stores, blocking};
use crate::wire;

const FRAMES_IN_FLIGHT: usize = 4;
/// The most that the arguments of an operation may take, as JSON. Its input is streamed apart.
const READER_ARGUMENTS: usize = 8 << 20;
const WRITER_ARGUMENTS: usize = 128 << 20;
/// Each read holds a batch of results, so further ones wait, unless they are an admin's.
const READS: usize = 16;

pub fn routes() -> Vec<Route> {
    let operations = operations::all().map(|entry| {
        let handler =
            move |shared, caller, open, request| run(entry, shared, caller, open, request);
        Route::new(Method::POST, format!("/admin/{}", entry.name), entry.role, handler)
    });
    let others = [
        Route::new(Method::GET, "/admin", Role::Admin, async |_: Stores| StatusCode::NO_CONTENT),
        Route::new(Method::POST, "/admin/repository", Role::Admin, create_repository),
        Route::new(Method::DELETE, "/admin/repository", Role::Admin, withdraw_repository),
        Route::new(Method::GET, "/admin/routes", Role::Admin, list_routes),
        // Only the sender of a request knows its ticket.
        Route::new(Method::GET, "/admin/answers/{ticket}", Role::Read, early_answer),
    ];
    operations.chain(others).collect()
}

/// A command that adds creates its store.
async fn create_repository(stores: Stores, Named(name): Named) -> Result<StatusCode, Refusal> {
    let is_new = blocking(move || stores.repositories.create(&name)).await?;
    Ok(if is_new { StatusCode::CREATED } else { StatusCode::NO_CONTENT })
}

/// If it then fails, it takes the store back.
async fn withdraw_repository(stores: Stores, Named(name): Named) -> Result<StatusCode, Refusal> {
    let is_gone = blocking(move || stores.repositories.withdraw(&name)).await?;
    Ok(if is_gone { StatusCode::NO_CONTENT } else { StatusCode::OK })
}

async fn list_routes() -> Response {
    Json(Vec::from_iter(super::routes().iter().map(Route::listing))).into_response()
}

async fn run(
    entry: &'static Entry,
    State(shared): State<Arc<Shared>>,
    caller: Caller,
    Open { database, operations: budget, .. }: Open,
    request: Request,
) -> Result<Response, Refusal> {
    if text(request.headers(), wire::VERSION_HEADER) != Some(VERSION) {
        return Err(Refusal::bad_request(format!(
            "this daemon is quadmill {}; use the command line of the same version",
            VERSION
        )));
    }
    let ticket = text(request.headers(), wire::TICKET_HEADER).map(str::to_owned);
    let cancel = shared.stopping.child_token();
    let link = Link { runtime: Handle::current(), cancel: cancel.clone() };
    let patience = Patience::with(&request);
    let ahead = if entry.role >= Role::Write { PIECES_AHEAD } else { 1 };
    let mut upload = Upload::start(request.into_body(), ahead, link.clone());
    upload.deadline = Some(Instant::now() + patience.whole());
    // The client waits for `100 Continue`, which cannot be sent once the reply has begun.
    upload.fetch().await.map_err(|_| too_slow(patience))?;
    let mut input = Unframed::new(upload);
    let (frames, reply) = mpsc::channel(FRAMES_IN_FLIGHT);

    tokio::task::spawn_blocking(move || {
        let download = Download { frames: &frames, link: &link, is_begun: false };
        let mut output = BufWriter::with_capacity(frames::PIECE, download);
        let work = AssertUnwindSafe(|| {
            let (request, _share) = budget.receive(entry.role, &mut input, &link)?;
            if entry.role >= Role::Write {
                input.get_mut().deadline = None;
            } else if !input.is_complete() {
                return Err(Error::failed("the request did not end after its arguments"));
            }
            let is_rationed = entry.role < Role::Write && caller.role < Role::Admin;
            let _permit = is_rationed.then(|| link.wait(budget.reads.acquire())).transpose()?;
            let streams = Streams::new(&mut input, &mut output, &link.cancel, caller.role);
            let answer = (entry.run)(&database, &request, streams)?;
            output.flush()?;
            Ok(answer)
        });
        let answer = match catch_unwind(work).unwrap_or_else(|_| Err(Error::crashed())) {
            Err(_) if shared.stopping.is_cancelled() => Err(Error::Stopping),
            answer => answer,
        };
        // Fetched by its ticket, a success would vouch for output that may not have arrived.
        let stands_alone = answer.is_err() || !output.get_ref().is_begun;
        drop(output);
        if input.is_complete() {
            input.finish();
        } else {
            shared.answers.keep(ticket.filter(|_| stands_alone), &answer);
            drop(input);
        }
        if let Ok(frame) = frames::document(&answer) {
            let _ = frames.blocking_send(frame);
        }
    });

    // The reply is dropped when its client goes away, and that stops the work.
    let guard = cancel.drop_guard();
    let reply = ReceiverStream::new(reply).map(move |frame| {
        let _ = &guard;
        Ok::<_, Infallible>(frame)
    });
    Ok(([(header::CONTENT_TYPE, wire::CONTENT_TYPE)], Body::from_stream(reply)).into_response())
}

/// What all operations together may take.
#[derive(Clone)]
pub struct OperationBudget {
    /// Bytes for large arguments. Those that are larger than the `total` go alone.
    free: Arc<Semaphore>,
    total: u32,
    reads: Arc<Semaphore>,
}

impl OperationBudget {
    pub fn new(memory: Memory) -> Self {
        let total = u32::try_from(memory.ingest() / 2).unwrap_or(u32::MAX);
        let [free, reads] = [total as usize, READS].map(Semaphore::new).map(Arc::new);
        Self { free, total, reads }
    }

    fn receive(
        &self,
        role: Role,
        input: &mut Unframed<Upload>,
        link: &Link,
    ) -> Result<(Vec<u8>, OwnedSemaphorePermit)> {
        let unreadable = |error| Error::failed(format!("cannot read the request: {error}"));
        let length = input.document_length().map_err(unreadable)?;
        let limit = if role >= Role::Write { WRITER_ARGUMENTS } else { READER_ARGUMENTS };
        if length > limit {
            return Err(Error::failed(format!(
                "the command's text is over the daemon's limit of {} MiB; send it in parts",
                limit >> 20
            )));
        }
        let share = if length > HEAD_BYTES { self.total.min(length as u32) } else { 0 };
        let queued = Instant::now();
        let share = link.wait(Arc::clone(&self.free).acquire_many_owned(share));
        let share = share.map_err(unreadable)?.map_err(|_| Error::Stopping)?;
        // That wait was not the client's doing.
        if let Some(deadline) = &mut input.get_mut().deadline {
            *deadline += queued.elapsed();
        }
        Ok((input.document().map_err(unreadable)?, share))
    }
}

/// The latest answers that were ready before their input had ended. A client cannot read while it
/// sends, so it finds its connection closed and comes back for the answer.
#[derive(Default)]
pub struct EarlyAnswers(Mutex<VecDeque<(String, Result<Value>)>>);

impl EarlyAnswers {
    const KEPT: usize = 128;

    fn keep(&self, ticket: Option<String>, answer: &Result<Value>) {
        let mut answers = self.0.lock();
        answers.truncate(Self::KEPT);
        if let Some(ticket) = ticket {
            answers.push_front((ticket, answer.clone()));
        }
    }
}

async fn early_answer(State(shared): State<Arc<Shared>>, Path(ticket): Path<String>) -> Response {
    match shared.answers.0.lock().iter().find(|(kept, _)| *kept == ticket) {
        Some((_, answer)) => Json(answer).into_response(),
        None => Refusal(StatusCode::NOT_FOUND, "no answer has this ticket".into()).into_response(),
    }
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
