//! `/admin`: runs an operation for a command, with its input and output streamed.
//!
//! Each operation is a route with a role of its own. An operation may be silent for hours, and a
//! writer's input may pause like any pipe; everything else that a client sends has a deadline.

use std::collections::VecDeque;
use std::io::{BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Json, Response};
use parking_lot::Mutex;
use quadmill_database::frames::{self, Unframed};
use quadmill_database::operations::{self, Entry, Streams};
use quadmill_database::{Error, Result, Role, VERSION};
use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;
use tokio_stream::wrappers::ReceiverStream;

use super::blocking_io::{BLOCKS_AHEAD, BodyReader, FrameWriter, IoContext, streamed_body};
use super::body::{ByteBudget, HEAD_BYTES, too_slow};
use super::stores::StoreName;
use super::timeouts::Timeouts;
use super::{Caller, HttpError, OpenStore, Route, Shared, Stores, blocking};
use crate::wire;

const FRAMES_IN_FLIGHT: usize = 4;
/// The most that the arguments of an operation may take, as JSON. Its input is streamed apart.
const READER_ARGUMENTS: usize = 8 << 20;
const WRITER_ARGUMENTS: usize = 128 << 20;
/// Limits concurrent reads, since each holds a batch of results. An admin's are not limited.
static READS: Semaphore = Semaphore::const_new(16);

pub fn routes() -> Vec<Route> {
    let operations = operations::ALL.iter().map(|entry| {
        let handler =
            move |shared, caller, open, request| run(entry, shared, caller, open, request);
        Route::new(Method::POST, format!("/admin/{}", entry.name), entry.role, handler)
    });
    let others = [
        Route::new(Method::GET, "/admin", Role::Admin, async |_: Stores| StatusCode::NO_CONTENT),
        Route::new(Method::POST, "/admin/repository", Role::Admin, create_repository),
        Route::new(Method::DELETE, "/admin/repository", Role::Admin, discard_repository),
        Route::new(Method::GET, "/admin/routes", Role::Admin, list_routes),
        // Only the sender of a request knows its ticket.
        Route::new(Method::GET, "/admin/answers/{ticket}", Role::Read, early_answer),
    ];
    operations.chain(others).collect()
}

/// A command that adds statements creates its store first.
async fn create_repository(
    stores: Stores,
    StoreName(name): StoreName,
) -> Result<StatusCode, HttpError> {
    let is_new = blocking(move || stores.repositories.create(&name)).await?;
    Ok(if is_new { StatusCode::CREATED } else { StatusCode::NO_CONTENT })
}

/// If that command then fails, it removes the empty store again.
async fn discard_repository(
    stores: Stores,
    StoreName(name): StoreName,
) -> Result<StatusCode, HttpError> {
    let is_gone = blocking(move || stores.repositories.discard_if_empty(&name)).await?;
    Ok(if is_gone { StatusCode::NO_CONTENT } else { StatusCode::OK })
}

async fn list_routes() -> Response {
    Json(Vec::from_iter(super::routes().iter().map(Route::listing))).into_response()
}

async fn run(
    entry: &'static Entry,
    State(shared): State<Arc<Shared>>,
    caller: Caller,
    OpenStore { database, stores }: OpenStore,
    request: Request,
) -> Result<Response, HttpError> {
    if text(request.headers(), wire::VERSION_HEADER) != Some(VERSION) {
        return Err(HttpError::bad_request(format!(
            "this daemon is quadmill {VERSION}; use the command line of the same version"
        )));
    }
    let ticket = text(request.headers(), wire::TICKET_HEADER).map(str::to_owned);
    let (context, guard) = IoContext::new(&shared.stopping);
    let timeouts = Timeouts::with(&request);
    let ahead = if entry.role >= Role::Write { BLOCKS_AHEAD } else { 1 };
    let mut upload = BodyReader::start(request.into_body(), ahead, context.clone());
    upload.deadline = Some(Instant::now() + timeouts.total());
    // The client waits for `100 Continue`, which cannot be sent once the reply has begun.
    upload.fetch().await.map_err(|_| too_slow(timeouts))?;
    let mut input = Unframed::new(upload);
    let (frames, reply) = mpsc::channel(FRAMES_IN_FLIGHT);

    let worker = tokio::task::spawn_blocking(move || {
        let download = FrameWriter { frames: &frames, context: &context, is_begun: false };
        let mut output = BufWriter::with_capacity(frames::MAX_PAYLOAD, download);
        let work = AssertUnwindSafe(|| {
            let (request, _share) =
                receive_arguments(&stores.arguments, entry.role, &mut input, &context)?;
            if entry.role >= Role::Write {
                input.get_mut().deadline = None;
            } else if !input.is_complete() {
                return Err(Error::failed("the request did not end after its arguments"));
            }
            let is_limited = entry.role < Role::Write && caller.role < Role::Admin;
            let _permit = is_limited.then(|| context.wait(READS.acquire())).transpose()?;
            let streams = Streams {
                input: &mut input,
                output: &mut output,
                cancel: &context.cancel,
                role: caller.role,
            };
            let answer = (entry.run)(&database, &request, streams)?;
            output.flush()?;
            Ok(answer)
        });
        let answer = match catch_unwind(work).unwrap_or_else(|_| Err(Error::crashed())) {
            Err(_) if shared.stopping.is_cancelled() => Err(Error::Stopping),
            answer => answer,
        };
        // A success with output is not kept for its ticket, since the output may have been lost.
        let is_self_contained = answer.is_err() || !output.get_ref().is_begun;
        drop(output);
        if input.is_complete() {
            input.finish();
        } else {
            shared.answers.keep(ticket.filter(|_| is_self_contained), &answer);
            drop(input);
        }
        frames::document(&answer).is_ok_and(|frame| frames.blocking_send(frame).is_ok())
    });
    let body = streamed_body(ReceiverStream::new(reply), worker, guard);
    Ok(([(header::CONTENT_TYPE, wire::CONTENT_TYPE)], body).into_response())
}

fn receive_arguments(
    budget: &ByteBudget,
    role: Role,
    input: &mut Unframed<BodyReader>,
    context: &IoContext,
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
    let queued = Instant::now();
    let share = context.wait(budget.reserve(if length > HEAD_BYTES { length } else { 0 }));
    let share = share.map_err(unreadable)??;
    // Time spent waiting for memory does not count against the client.
    if let Some(deadline) = &mut input.get_mut().deadline {
        *deadline += queued.elapsed();
    }
    Ok((input.document().map_err(unreadable)?, share))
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
        None => {
            HttpError(StatusCode::NOT_FOUND, "no answer has this ticket".into()).into_response()
        }
    }
}

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
