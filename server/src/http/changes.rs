//! `/changes`: committed changes as RDF Patch, from a generation on and then live.

use std::io::{self, BufWriter, Write};
use std::time::{Duration, Instant};

use axum::http::{Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use quadmill_database::{
    Error, FeedError, FeedEvent, Generation, Graphs, Result, Role, StorageError, Subscription,
};
use quadmill_formats::syntax::excerpt;
use tokio::sync::{Semaphore, mpsc};
use tokio_stream::wrappers::ReceiverStream;

use super::blocking_io::{IoContext, streamed_body};
use super::sparql::Parameters;
use super::{HttpError, OpenStore, Route, blocking};

/// Each follower holds a thread and one commit.
const MAX_FOLLOWERS: usize = 64;
static FOLLOWERS: Semaphore = Semaphore::const_new(MAX_FOLLOWERS);

const BLOCK_BYTES: usize = 64 << 10;
/// How soon an idle follower notices that its client has gone or its daemon is stopping.
const CANCEL_CHECK: Duration = Duration::from_millis(200);
/// Keeps proxies from closing a quiet stream.
const HEARTBEAT: Duration = Duration::from_secs(15);

pub fn routes() -> Vec<Route> {
    vec![Route::new(Method::GET, "/changes", Role::Read, changes)]
}

struct ChangesQuery {
    since: Generation,
    follows: bool,
    is_exact: bool,
    graphs: Option<Graphs>,
}

impl ChangesQuery {
    fn of(uri: &Uri) -> Result<Self, HttpError> {
        let mut parameters = Parameters::of(uri)?;
        let since = parameters.take("since")?.and_then(|since| since.parse().ok());
        let advice = "give `since`, the number of the last generation that the follower has";
        let graphs = Some(parameters.take_all("graph")).filter(|graphs| !graphs.is_empty());
        let query = Self {
            since: Generation(since.ok_or_else(|| HttpError::bad_request(advice))?),
            follows: parameters.switch("follow")?.unwrap_or(true),
            is_exact: parameters.switch("exact")?.unwrap_or(false),
            graphs: graphs.map(Graphs::try_from).transpose()?,
        };
        parameters.names().next().map_or(Ok(query), |unknown| {
            Err(HttpError::bad_request(format!(
                "unknown parameter `{}`; /changes takes `since`, `follow`, `exact` and `graph`",
                excerpt(unknown)
            )))
        })
    }
}

impl From<FeedError> for HttpError {
    fn from(error: FeedError) -> Self {
        match error {
            FeedError::Store(error) => Error::from(error).into(),
            _ => Self(StatusCode::GONE, error.to_string()),
        }
    }
}

async fn changes(
    OpenStore { database, stores }: OpenStore,
    uri: Uri,
) -> Result<Response, HttpError> {
    let ChangesQuery { since, follows, is_exact, graphs } = ChangesQuery::of(&uri)?;
    let permit = FOLLOWERS.try_acquire().map_err(|_| {
        HttpError::unavailable(format!("a daemon has at most {MAX_FOLLOWERS} followers at once"))
    })?;
    let until = (!follows).then(|| database.snapshot().generation());
    let feed = blocking(move || Ok(database.subscribe(since, is_exact, graphs))).await??;

    let (context, guard) = IoContext::new(&stores.stopping);
    let (blocks, reply) = mpsc::channel(2);
    let sender = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        let mut out =
            BufWriter::with_capacity(BLOCK_BYTES, BlockWriter { blocks, context: &context });
        let sent = send(feed, until, &context, &mut out);
        if let Err(HttpError(_, reason)) = &sent {
            // Not a row of RDF Patch, so that even a reader over HTTP/1.0 fails and shows it.
            let _ = writeln!(out, "\n\"quadmill: the feed has ended: {}\"", reason.escape_debug());
        }
        out.flush().is_ok() && sent.is_ok()
    });
    let headers =
        [(header::CONTENT_TYPE, "application/rdf-patch"), (header::CACHE_CONTROL, "no-store")];
    Ok((headers, streamed_body(ReceiverStream::new(reply), sender, guard)).into_response())
}

fn send(
    mut feed: Subscription,
    until: Option<Generation>,
    context: &IoContext,
    out: &mut impl Write,
) -> Result<(), HttpError> {
    let mut last_heard = None::<Instant>;
    let mut wait = Duration::ZERO;
    while until.is_none_or(|until| feed.reached() < until) {
        if context.cancel.is_cancelled() {
            return Err(Error::Stopping.into());
        }
        let event = feed.next(wait).map_err(|error| match error {
            FeedError::Store(StorageError::Closed) => HttpError::unavailable(
                "the store has closed: quadmill is stopping, or the repository was dropped",
            ),
            other => other.into(),
        });
        match event? {
            Some(FeedEvent::Begin(generation)) if until.is_some_and(|until| generation > until) => {
                break;
            }
            Some(event) => {
                feed.write_patch(&event, out)?;
                (wait, last_heard) = (Duration::ZERO, Some(Instant::now()));
            }
            None => {
                if last_heard.is_none_or(|last| last.elapsed() >= HEARTBEAT) {
                    writeln!(out, "# generation {}", feed.reached()).map_err(Error::from)?;
                    last_heard = Some(Instant::now());
                }
                out.flush().map_err(Error::from)?;
                wait = CANCEL_CHECK;
            }
        }
    }
    let end = writeln!(out, "# generation {}", feed.reached()).and_then(|()| out.flush());
    Ok(end.map_err(Error::from)?)
}

struct BlockWriter<'a> {
    blocks: mpsc::Sender<Vec<u8>>,
    context: &'a IoContext,
}

impl Write for BlockWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let sent = self.context.wait(self.blocks.send(bytes.to_vec()))?;
        sent.map(|()| bytes.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
