//! Loading files and pipes.
//!
//! The calling thread reads. N-Triples and N-Quads are cut into blocks that all cores parse; the
//! other formats are parsed as they are read. Either way the pieces reach one committer in the
//! order of the text, and each commits with the file's progress. So a replay that is killed goes
//! on where it stopped, and ends equal to an unbroken one.

mod block;
mod budget;
mod claim;
mod committer;
mod content;
mod cutter;
mod feed;
mod job;
mod opening;
mod options;
mod progress;
mod provenance;
mod replacement;
mod report;
mod units;

use std::io::{self, Read};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use quadmill_storage::Error::Overtaken;
use quadmill_storage::Store;

use committer::Committer;
pub use content::{ContentHash, content_hash};
use cutter::Cutter;
use feed::{Ending, Feed, Gatherer};
use job::Job;
pub use options::{BlankNodes, Input, Options};
use progress::Ledger;
pub use provenance::{Provenance, provenance};
use replacement::Gathered;
pub use replacement::Replacement;
pub(crate) use report::printable_name;
pub use report::{Outcome, Report, Verdict};
use units::Units;

pub use crate::encode::Oddities;
use crate::input::Detection;
use crate::syntax::Fault;

/// The source that a replay's statements and rejects are counted under.
pub const SOURCE: &str = "replay";

/// A failure that is no fault of the input's text. What was committed before it stays.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{flag}: {}", .fault.message)]
    Option { flag: &'static str, fault: Fault },
    #[error("cannot read {}: {cause}", printable_name(.name))]
    Read { name: String, cause: io::Error },
    #[error("cannot start a thread for the replay: {0}")]
    Thread(io::Error),
    #[error(transparent)]
    Store(#[from] quadmill_storage::Error),
}

/// Whether [`replay`] would skip the input, which saves sending its bytes.
pub fn is_finished(store: &Store, input: &Input) -> Result<bool, Error> {
    Ok(Ledger::new(store, input)?.is_finished()?)
}

/// Loads one input, and returns once all that it stored is durable and visible.
///
/// Several inputs may run at once, on a thread each; together they keep within the store's memory.
pub fn replay(store: &Store, input: &Input, bytes: impl Read) -> Result<Report, Error> {
    if !input.options.replace {
        return match load(store, input, bytes, None) {
            Err(Error::Store(Overtaken(why))) if why == progress::LOADED_ELSEWHERE => {
                Ok(Report::new(Outcome::LeftToAnother))
            }
            loaded => loaded,
        };
    }
    let mut replacement = Replacement::new(store);
    let mut report = replacement.add(input, bytes)?;
    report.deleted = replacement.commit()?;
    Ok(report)
}

/// Commits the input, or else adds it to what is `gathered`.
fn load(
    store: &Store,
    input: &Input,
    bytes: impl Read,
    gathered: Option<&mut Gathered>,
) -> Result<Report, Error> {
    let ledger = Ledger::new(store, input)?;
    let _claim = ledger.claim();
    if ledger.is_finished()? {
        return Ok(Report::already_loaded());
    }
    if input.options.replace
        && let Some(fault) = opening::empty_archive(input)
    {
        return Ok(Report::new(Outcome::of_fault(fault, &input.options)));
    }
    let unreadable = |cause| Error::Read { name: input.name.clone(), cause };
    let (format, text) = match opening::open(bytes, input) {
        Ok((Detection::Format(format), text)) => (format, text),
        Ok((Detection::NotRdf(fault), _)) => return Ok(Report::new(Outcome::NotRdf(fault))),
        Err(error) => {
            let fault = Fault::from_io(error).map_err(unreadable)?;
            return Ok(Report::new(Outcome::of_fault(fault, &input.options)));
        }
    };
    let job = Arc::new(Job::new(store, input, format)?);
    let committer = Committer::new(store, input, &job, &ledger, gathered)?;
    let (feed, queue) = Feed::new(job.budget_bytes);
    let (report, read) = if format.is_line_based() {
        let cutter = Cutter::new(&job, feed.clone(), committer.done())?;
        run(committer, feed, queue, cutter, |cutter| cutter::read(text, cutter))?
    } else {
        let units = Units::new(&job, feed.clone(), committer.done());
        run(committer, feed, queue, units, |units| units::read(text, &job, units))?
    };
    read.map_err(unreadable)?;
    Ok(report)
}

/// Reads on this thread, since the bytes need not be `Send`, and commits on another.
fn run<G: Gatherer>(
    committer: Committer<'_>,
    feed: Feed,
    queue: feed::Queue,
    gatherer: G,
    read: impl FnOnce(&Mutex<G>) -> io::Result<Ending>,
) -> Result<(Report, io::Result<()>), Error> {
    let gatherer = Mutex::new(gatherer);
    thread::scope(|scope| {
        let committing = thread::Builder::new()
            .name("replay-commit".to_owned())
            .spawn_scoped(scope, || committer.run(queue, &gatherer))
            .map_err(Error::Thread)?;
        let finisher = feed.into_finisher();
        let read = read(&gatherer).map(|ending| finisher.finish(ending));
        let report = committing.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok((report, read))
    })
}
