//! Committed changes as a stream.

use std::time::Duration;

use oxrdf::Quad;
use quadmill_database::{FeedError, FeedEvent, StorageError, Subscription};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use crate::error::{Result, failed};
use crate::history::change_of;
use crate::rows;

/// How soon the thread notices that its stream has been dropped.
const DROP_CHECK: Duration = Duration::from_millis(100);
const CHANGES_AHEAD: usize = 1024;

/// A part of a commit. Unless it is exact, an add may be of a statement that was there, and a delete
/// of one that was not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// The statement is in the store now.
    Added(Quad),
    /// The statement is not in the store now.
    Removed(Quad),
    /// The changes since the last of these were one commit, with this generation.
    Committed(u64),
}

pub(crate) fn stream(mut feed: Subscription) -> Result<ReceiverStream<Result<Change>>> {
    let (sender, receiver) = mpsc::channel(CHANGES_AHEAD);
    let follow = move || {
        while !sender.is_closed() {
            let changes = match feed.next(DROP_CHECK) {
                Err(FeedError::Store(StorageError::Closed)) => return,
                event => event.map_err(Into::into).and_then(|event| changes_of(event, &feed)),
            };
            match changes {
                Ok(changes) => {
                    changes.into_iter().for_each(|it| drop(sender.blocking_send(Ok(it))))
                }
                Err(error) => return drop(sender.blocking_send(Err(error))),
            }
        }
    };
    std::thread::Builder::new().name("subscriber".into()).spawn(follow).map_err(failed)?;
    Ok(ReceiverStream::new(receiver))
}

fn changes_of(event: Option<FeedEvent>, feed: &Subscription) -> Result<Vec<Change>> {
    match event {
        Some(FeedEvent::Rows(batch)) => {
            let encoder = feed.encoder();
            let change =
                |(change, terms)| Ok(change_of(change, rows::quad((&batch, terms), &encoder)?));
            batch.rows().map(change).collect()
        }
        Some(FeedEvent::End(generation)) => Ok(vec![Change::Committed(generation.0)]),
        None | Some(FeedEvent::Begin(_) | FeedEvent::Prefix(..)) => Ok(Vec::new()),
    }
}
