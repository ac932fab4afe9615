//! Commits the parsed blocks of one input in order, each together with the file's progress.
//!
//! Under `--atomic` and `--replace` the blocks go into one transaction instead, and nothing of the
//! file is visible until its end has been read. Under `--replace` the caller commits that
//! transaction.

use std::mem;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;
use parking_lot::Mutex;
use quadmill_formats::encode::{PrefixEdit, Warnings};
use quadmill_formats::syntax::{Fault, Reason};
use quadmill_storage::{Batch, Change, Error, Origin, Result, Sender, Store, Transaction, Write};
use quadmill_upi::Upi;

use super::job::Job;
use super::progress::{FileProgress, Load};
use super::queue::{Caller, Entry, InputBuffer, InputEnd, ParsedBlock, QueueReceiver, UnitState};
use super::replacement::Staged;
use super::{Input, Outcome, Report, SOURCE};
use crate::append_queue::AppendQueue;
use crate::message::reject_record::RejectBuffer;

/// How long text that has arrived may wait for more before it is committed.
const LONGEST_WAIT: Duration = Duration::from_millis(200);

pub(super) struct Committer<'a> {
    store: &'a Store,
    input: &'a Input,
    job: &'a Job,
    file_progress: &'a FileProgress<'a>,
    appends: AppendQueue,
    /// A file is one write, in however many commits.
    origin: Origin,
    /// Holds the whole file, or else a patch transaction that is too large for memory.
    transaction: Option<Transaction>,
    whole_file: bool,
    /// Under `--replace`: receives the uncommitted transaction once the file has been read.
    staged: Option<&'a mut Staged>,
    /// Why the whole file's transaction cannot commit, whatever follows.
    fatal_fault: Option<Fault>,
    pending: Pending,
    load: Load,
    report: Report,
}

/// What goes with the next commit, besides rows.
#[derive(Default)]
struct Pending {
    statements: u64,
    adds: u64,
    warnings: Warnings,
    prefixes: Vec<PrefixEdit>,
    rejects: RejectBuffer,
}

impl<'a> Committer<'a> {
    pub fn new(
        store: &'a Store,
        input: &'a Input,
        job: &'a Job,
        file_progress: &'a FileProgress<'a>,
        mut staged: Option<&'a mut Staged>,
    ) -> Result<Self> {
        let load = file_progress.start(job.format)?;
        let mut report = Report::new(Outcome::Finished);
        report.resumed = load.progress.done > 0;
        report.rejected_before = load.progress.rejected;
        let (transaction, rejects) = (staged.as_mut())
            .map(|earlier| (earlier.transaction.take(), mem::take(&mut earlier.rejects)))
            .unwrap_or_default();
        let path = input.location.as_ref().unwrap_or(&input.name);
        let file = staged.as_mut().map_or_else(|| path.clone(), |staged| staged.share_path(path));
        let file = Some(file).filter(|file| !file.is_empty());
        let mut progress = file_progress.record_keys();
        if let Some(staged) = &mut staged {
            staged.progress.append(&mut progress);
            progress = staged.progress.clone();
        }
        Ok(Self {
            store,
            input,
            job,
            file_progress,
            appends: AppendQueue::new(store, SOURCE),
            origin: store.origin(Sender { file, progress, ..Sender::of_source(SOURCE) }).in_parts(),
            transaction,
            whole_file: input.options.atomic || staged.is_some(),
            staged,
            fatal_fault: None,
            pending: Pending { rejects, ..Pending::default() },
            load,
            report,
        })
    }

    /// The progress that earlier replays of the file have made.
    pub fn done(&self) -> u64 {
        self.load.progress.done
    }

    pub fn run(mut self, queue: QueueReceiver, buffer: &Mutex<dyn InputBuffer>) -> Result<Report> {
        let end = loop {
            match queue.entries.recv_timeout(LONGEST_WAIT) {
                Ok(Entry::Block(parsed, _permit)) => {
                    let lost = |_| Error::Internal("a thread that parses has failed".to_owned());
                    if let Some(fault) = self.take_with_rest(parsed.recv().map_err(lost)?)? {
                        break InputEnd::Fault(fault);
                    }
                }
                Ok(Entry::End(end)) => break end,
                Err(RecvTimeoutError::Disconnected) => break InputEnd::Abandoned,
                Err(RecvTimeoutError::Timeout) => {
                    self.appends.check()?;
                    if let Some(mut buffer) = buffer.try_lock() {
                        buffer.send_complete(Caller::Committer);
                    }
                }
            }
        };
        drop(queue);
        match (end, self.fatal_fault.take()) {
            (InputEnd::Fault(fault), _) => self.give_up(self.with_line(fault)),
            (InputEnd::Complete, Some(fault)) => self.give_up(fault),
            (InputEnd::Complete, None) => self.finish()?,
            (InputEnd::Abandoned, _) => {}
        }
        self.appends.wait_for_all()?;
        self.report.sequences = self.load.sequences();
        Ok(self.report)
    }

    /// Returns the fault that ends the replay, if the block has one.
    fn take_with_rest(&mut self, mut parsed: ParsedBlock) -> Result<Option<Fault>> {
        loop {
            for fault in parsed.rejects.faults_mut().chain(&mut parsed.stop) {
                fault.line += self.load.progress.lines;
            }
            let (rest, stop) = (parsed.rest.take(), parsed.stop.take());
            self.take(parsed)?;
            match rest {
                Some(block) => parsed = block.parse(self.job),
                None => return Ok(stop),
            }
        }
    }

    fn take(&mut self, mut parsed: ParsedBlock) -> Result<()> {
        if parsed.unit_state == UnitState::Aborted {
            self.abort_unit();
            return Ok(());
        }
        self.check_location_use(&parsed.batch);
        parsed.rejects.faults_mut().for_each(|fault| self.report.sample(fault));
        self.pending.statements += parsed.batch.len() as u64;
        let adds = parsed.batch.rows().filter(|row| row.0 == Change::Add).count() as u64;
        self.pending.adds += adds;
        self.load.nodes.add_batch(&parsed.batch, adds);
        parsed.warnings.apply_mappings(&self.store.snapshot(), &parsed.batch);
        self.pending.warnings.merge(&parsed.warnings);
        self.pending.prefixes.append(&mut parsed.prefixes);
        self.load.progress.rejected += parsed.rejects.len() as u64;
        self.pending.rejects.append(parsed.rejects);
        if parsed.unit_state == UnitState::Complete {
            self.load.progress.done = parsed.done;
            self.load.progress.lines += parsed.lines;
        }
        if self.whole_file || parsed.unit_state == UnitState::Open {
            self.transaction
                .get_or_insert_with(|| Transaction::begin(self.store))
                .push(parsed.batch)?;
            return self.flush_excess_rejects();
        }
        let mut write = Write::default();
        self.write_pending(&mut write)?;
        write.push(parsed.batch);
        match self.transaction.take() {
            None => self.appends.submit(write),
            Some(unit) => {
                self.appends.wait_for_all()?;
                unit.commit(write).map(drop)
            }
        }
    }

    fn abort_unit(&mut self) {
        self.transaction = None;
        self.pending = Pending::default();
        if self.whole_file {
            let why = "a transaction that is too large for memory ends in TA, which --atomic and \
                       --replace cannot undo by itself; take it out of the patch";
            self.fatal_fault = Some(Fault::new(Reason::TooLarge, why));
        }
    }

    /// Records whether a term may depend on the file's own URL.
    fn check_location_use(&mut self, batch: &Batch) {
        let mut terms = 0..batch.term_count() as u32;
        if !self.load.progress.uses_location && self.input.implied_base(self.job.format).is_some() {
            let finder = memchr::memmem::Finder::new("<file:");
            self.load.progress.uses_location =
                terms.any(|term| finder.find(batch.text(term).as_bytes()).is_some());
        }
    }

    /// Commits rejects ahead of their transaction rather than hold any number of them.
    fn flush_excess_rejects(&mut self) -> Result<()> {
        if self.pending.rejects.bytes() < self.job.block_bytes {
            return Ok(());
        }
        let mut write = Write::default();
        self.write_rejects(&mut write)?;
        let is_dry_run = self.staged.as_ref().is_some_and(|staged| staged.is_dry_run);
        if is_dry_run { Ok(()) } else { self.appends.submit(write) }
    }

    fn write_rejects(&mut self, write: &mut Write) -> Result<()> {
        let rejects = mem::take(&mut self.pending.rejects);
        self.report.rejected += rejects.len() as u64;
        rejects.write(self.store, SOURCE, write)
    }

    /// Adds everything that is pending, and the progress, to `write`.
    fn write_pending(&mut self, write: &mut Write) -> Result<()> {
        write.set_source(SOURCE);
        write.set_origin(self.origin.clone());
        self.write_rejects(write)?;
        let pending = mem::take(&mut self.pending);
        pending.prefixes.iter().for_each(|edit| edit.apply_accepted(write));
        pending.warnings.record(self.store.metrics(), SOURCE, write);
        self.report.warnings.merge(&pending.warnings);
        self.report.statements += pending.statements;
        self.report.adds += pending.adds;
        self.file_progress.record(&mut self.load, self.job, write)
    }

    fn finish(&mut self) -> Result<()> {
        self.load.progress.finished = true;
        if let Some(staged) = self.staged.take() {
            return self.stage(staged);
        }
        let mut write = Write::default();
        self.write_pending(&mut write)?;
        let graph = self.job.target.name();
        if !self.whole_file && graph == Upi::DEFAULT_GRAPH {
            return if write.is_empty() { Ok(()) } else { self.appends.submit(write) };
        }
        self.appends.wait_for_all()?;
        let (store, transaction) = (self.store, self.transaction.take());
        let commit = |write| match transaction {
            Some(transaction) => Ok(transaction.commit(write)?.generation),
            None => Ok(store.append(write)?.generation),
        };
        if graph == Upi::DEFAULT_GRAPH {
            return commit(write).map(drop);
        }
        self.file_progress.commit_with_provenance(&self.job.target, write, self.whole_file, commit)
    }

    fn stage(&mut self, staged: &mut Staged) -> Result<()> {
        // The rejects stay out of the write, so that the next file can flush them if they grow too
        // many.
        staged.rejects = mem::take(&mut self.pending.rejects);
        self.report.rejected = self.load.progress.rejected;
        self.write_pending(&mut staged.write)?;
        staged.transaction = self.transaction.take();
        staged.last = Some((self.input.clone(), self.job.target.clone()));
        Ok(())
    }

    /// The line splitter counts no lines, so its faults get their line numbers here.
    fn with_line(&self, fault: Fault) -> Fault {
        let lacks_line = fault.line == 0 && self.job.format.is_line_based();
        if lacks_line { fault.at(self.load.progress.lines + 1, 1) } else { fault }
    }

    fn give_up(&mut self, fault: Fault) {
        self.transaction = None;
        self.report.outcome = Outcome::of_fault(fault, &self.input.options);
    }
}
