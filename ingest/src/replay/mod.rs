//! Loading files and pipes.
//!
//! The calling thread reads the input. N-Triples and N-Quads are split into blocks that all cores
//! parse (`line_splitter`), and the other formats are parsed as they are read (`unit_buffer`).
//! Either way the parsed blocks reach one `committer` thread through a `queue`, in the order of the
//! text. Each commits with the file's `progress`, so a replay that is killed resumes where it
//! stopped, and stores the same as an uninterrupted one.

mod block;
mod budget;
mod committer;
mod content_hash;
mod detect;
mod job;
mod line_splitter;
mod lock;
mod options;
mod order;
mod prefix_hash;
mod progress;
mod provenance;
mod queue;
mod replacement;
mod report;
mod unit_buffer;
mod versions;

use std::io::{self, BufRead, Read};
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use quadmill_formats::input::Detection;
use quadmill_formats::syntax::Fault;
use quadmill_storage::Error::PreconditionFailed;
use quadmill_storage::{self as storage, Store};
use serde::{Deserialize, Serialize};

use committer::Committer;
pub use content_hash::{ContentHash, content_hash};
use job::Job;
use line_splitter::LineSplitter;
pub use options::{BlankNodes, Input, Options};
pub use order::Sequences;
use prefix_hash::HashingReader;
pub use prefix_hash::{PrefixMatch, Start};
use progress::FileProgress;
use queue::{AbandonOnDrop, InputBuffer, InputEnd, QueueReceiver, QueueSender};
use replacement::Staged;
pub use replacement::{Refusal, ReplaceOptions, Replacement};
use report::printable_name;
pub use report::{Outcome, Report, Verdict};
use unit_buffer::UnitBuffer;
pub use versions::{EarlierVersion, find_corrected_scope};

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

/// What can be said of an input without its bytes.
#[derive(Serialize, Deserialize)]
pub enum LoadState {
    /// [`replay`] would skip it, with this report.
    Skipped(Box<Report>),
    /// Other bytes with blank nodes were loaded from its path, so it may be a corrected version of
    /// them. Unless it starts with those bytes, [`find_corrected_scope`] decides.
    NewVersion(Option<EarlierVersion>),
    Due,
}

/// `is_only_writer` says that no other process writes to the store.
pub fn load_state(store: &Store, input: &Input, is_only_writer: bool) -> Result<LoadState, Error> {
    Ok(FileProgress::new(store, input)?.load_state(is_only_writer)?)
}

/// Loads one input, and returns once all that it stored is durable and visible. Under `--replace`
/// inputs go to a [`Replacement`] instead.
///
/// Several inputs may run at once, on a thread each; together they keep within the store's memory.
pub fn replay(store: &Store, input: &Input, bytes: impl Read) -> Result<Report, Error> {
    match load(store, input, bytes, None) {
        // The file's progress is the only precondition of a replay's writes.
        Err(Error::Store(PreconditionFailed { .. })) => Ok(Report::new(Outcome::LeftToAnother)),
        loaded => loaded,
    }
}

/// Commits the input, or adds it to the `staged` replacement if there is one.
fn load(
    store: &Store,
    input: &Input,
    bytes: impl Read,
    staged: Option<&mut Staged>,
) -> Result<Report, Error> {
    let file_progress = FileProgress::new(store, input)?;
    let _lock = file_progress.lock();
    if let Some(report) = file_progress.skip()? {
        return Ok(report);
    }
    if input.options.replace
        && let Some(fault) = detect::empty_archive(input)
    {
        return Ok(Report::new(Outcome::of_fault(fault, &input.options)));
    }
    let unreadable = |cause| Error::Read { name: input.name.clone(), cause };
    let (format, text) =
        match detect::open(HashingReader(bytes, file_progress.prefix_hasher.as_ref()), input) {
            Ok((Detection::Format(format), text)) => (format, text),
            Ok((Detection::NotRdf(fault), _)) => return Ok(Report::new(Outcome::NotRdf(fault))),
            Err(error) => {
                let fault = Fault::from_io(error).map_err(unreadable)?;
                return Ok(Report::new(Outcome::of_fault(fault, &input.options)));
            }
        };
    let mut job = Job::new(store, input, format)?;
    let _scope = match input.content {
        Some(_) => None,
        None => versions::lock_scope(store, input, &mut job)?,
    };
    let job = Arc::new(job);
    let committer = Committer::new(store, input, &job, &file_progress, staged)?;
    let (report, read) =
        read(&job, text, committer.done(), |queue, buffer| committer.run(queue, buffer))?;
    read.map_err(unreadable)?;
    Ok(report)
}

/// Parses the text after `done`, and gives `take` the queue of parsed blocks.
fn read<T: Send>(
    job: &Arc<Job>,
    text: impl BufRead,
    done: u64,
    take: impl FnOnce(QueueReceiver, &Mutex<dyn InputBuffer>) -> storage::Result<T> + Send,
) -> Result<(T, io::Result<()>), Error> {
    let (sender, queue) = QueueSender::new(job.budget_bytes);
    if job.format.is_line_based() {
        let splitter = Mutex::new(LineSplitter::new(job, sender.clone(), done)?);
        let text = text.take(job.until.unwrap_or(u64::MAX));
        run(sender, || line_splitter::read(text, &splitter), || take(queue, &splitter))
    } else {
        let units = Mutex::new(UnitBuffer::new(job, sender.clone(), done));
        run(sender, || unit_buffer::read(text, job, &units), || take(queue, &units))
    }
}

/// Reads on this thread, since the bytes need not be `Send`, and takes the blocks on another.
fn run<T: Send>(
    sender: QueueSender,
    read: impl FnOnce() -> io::Result<InputEnd>,
    take: impl FnOnce() -> storage::Result<T> + Send,
) -> Result<(T, io::Result<()>), Error> {
    thread::scope(|scope| {
        let taking = thread::Builder::new()
            .name("replay-commit".to_owned())
            .spawn_scoped(scope, take)
            .map_err(Error::Thread)?;
        let guard = AbandonOnDrop(sender);
        let read = read().map(|end| guard.0.end(end));
        drop(guard);
        let taken = taking.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok((taken, read))
    })
}
