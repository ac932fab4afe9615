//! Commits the pieces of one input in order, each with the progress that it makes.
//!
//! Under `--atomic` and `--replace` the pieces go into one transaction instead, and nothing of the
//! file shows until its end has been read. Under `--replace` the transaction is handed on uncommitted.

use std::mem;
use std::time::Duration;

use crossbeam_channel::RecvTimeoutError;
use parking_lot::Mutex;
use quadmill_formats::encode::{PrefixEdit, Warnings};
use quadmill_formats::syntax::{Fault, Reason};
use quadmill_storage::{Batch, Change, Error, Result, Store, Transaction, Write};
use quadmill_upi::Upi;

use super::job::Job;
use super::progress::{FileProgress, Load};
use super::queue::{Caller, Ending, Entry, Gatherer, Part, Piece, Queue};
use super::replacement::Gathered;
use super::{Input, Outcome, Report, SOURCE};
use crate::append_queue::Pipeline;
use crate::message::reject_record::RejectBuffer;

/// How long text that has arrived may wait for more before it is committed.
const LONGEST_WAIT: Duration = Duration::from_millis(200);

pub(super) struct Committer<'a> {
    store: &'a Store,
    input: &'a Input,
    job: &'a Job,
    file_progress: &'a FileProgress<'a>,
    pipeline: Pipeline,
    /// Holds the whole file, or else a patch transaction that is too large for memory.
    transaction: Option<Transaction>,
    whole_file: bool,
    /// Under `--replace`: where the file goes once it is whole.
    gathered: Option<&'a mut Gathered>,
    /// Why the whole file's transaction cannot commit, whatever follows.
    spoiled: Option<Fault>,
    held: Held,
    load: Load,
    report: Report,
}

/// What goes with the next commit, besides rows.
#[derive(Default)]
struct Held {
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
        mut gathered: Option<&'a mut Gathered>,
    ) -> Result<Self> {
        let load = file_progress.start(job.format)?;
        let mut report = Report::new(Outcome::Finished);
        report.resumed = load.progress.done > 0;
        report.rejected_before = load.progress.rejected;
        let (transaction, rejects) = (gathered.as_mut())
            .map(|earlier| (earlier.transaction.take(), mem::take(&mut earlier.rejects)))
            .unwrap_or_default();
        Ok(Self {
            store,
            input,
            job,
            file_progress,
            pipeline: Pipeline::new(store, SOURCE),
            transaction,
            whole_file: input.options.atomic || gathered.is_some(),
            gathered,
            spoiled: None,
            held: Held { rejects, ..Held::default() },
            load,
            report,
        })
    }

    /// The progress that earlier replays of the file have made.
    pub fn done(&self) -> u64 {
        self.load.progress.done
    }

    pub fn run(mut self, queue: Queue, gatherer: &Mutex<dyn Gatherer>) -> Result<Report> {
        let ending = loop {
            match queue.entries.recv_timeout(LONGEST_WAIT) {
                Ok(Entry::Piece(piece, _permit)) => {
                    let lost = |_| Error::Internal("a thread that parses has failed".to_owned());
                    if let Some(fault) = self.take_with_rest(piece.recv().map_err(lost)?)? {
                        break Ending::Fault(fault);
                    }
                }
                Ok(Entry::End(ending)) => break ending,
                Err(RecvTimeoutError::Disconnected) => break Ending::Abandoned,
                Err(RecvTimeoutError::Timeout) => {
                    self.pipeline.check()?;
                    if let Some(mut gatherer) = gatherer.try_lock() {
                        gatherer.send_complete(Caller::Committer);
                    }
                }
            }
        };
        drop(queue);
        match (ending, self.spoiled.take()) {
            (Ending::Fault(fault), _) => self.give_up(self.placed(fault)),
            (Ending::Complete, Some(fault)) => self.give_up(fault),
            (Ending::Complete, None) => self.finish()?,
            (Ending::Abandoned, _) => {}
        }
        self.pipeline.flush()?;
        self.report.sequences = self.load.sequences();
        Ok(self.report)
    }

    /// Returns the fault that ends the replay, if the piece has one.
    fn take_with_rest(&mut self, mut piece: Piece) -> Result<Option<Fault>> {
        loop {
            for fault in piece.rejects.faults_mut().chain(&mut piece.stop) {
                fault.line += self.load.progress.lines;
            }
            let (rest, stop) = (piece.rest.take(), piece.stop.take());
            self.take(piece)?;
            match rest {
                Some(block) => piece = block.parse(self.job),
                None => return Ok(stop),
            }
        }
    }

    fn take(&mut self, mut piece: Piece) -> Result<()> {
        if piece.part == Part::Aborted {
            self.abort_unit();
            return Ok(());
        }
        self.survey(&piece.batch);
        piece.rejects.faults_mut().for_each(|fault| self.report.sample(fault));
        self.held.statements += piece.batch.len() as u64;
        let adds = piece.batch.rows().filter(|row| row.0 == Change::Add).count() as u64;
        self.held.adds += adds;
        self.load.nodes.add_batch(&piece.batch, adds);
        piece.warnings.apply_mappings(&self.store.snapshot(), &piece.batch);
        self.held.warnings.merge(&piece.warnings);
        self.held.prefixes.append(&mut piece.prefixes);
        self.load.progress.rejected += piece.rejects.len() as u64;
        self.held.rejects.append(piece.rejects);
        if piece.part == Part::Whole {
            self.load.progress.done = piece.done;
            self.load.progress.lines += piece.lines;
        }
        if self.whole_file || piece.part == Part::Open {
            self.transaction
                .get_or_insert_with(|| Transaction::begin(self.store))
                .push(piece.batch)?;
            return self.release_flood();
        }
        let mut write = Write::default();
        self.write_held(&mut write)?;
        write.push(piece.batch);
        match self.transaction.take() {
            None => self.pipeline.submit(write),
            Some(unit) => {
                self.pipeline.flush()?;
                unit.commit(write).map(drop)
            }
        }
    }

    fn abort_unit(&mut self) {
        self.transaction = None;
        self.held = Held::default();
        if self.whole_file {
            let why = "a transaction that is too large for memory ends in TA, which --atomic and \
                       --replace cannot undo by itself; take it out of the patch";
            self.spoiled = Some(Fault::new(Reason::TooLarge, why));
        }
    }

    /// Notes what would make the file's statements differ under another URL.
    fn survey(&mut self, batch: &Batch) {
        let mut terms = 0..batch.term_count() as u32;
        if !self.load.progress.uses_location && self.input.implied_base(self.job.format).is_some() {
            let finder = memchr::memmem::Finder::new("<file:");
            self.load.progress.uses_location =
                terms.any(|term| finder.find(batch.text(term).as_bytes()).is_some());
        }
    }

    /// Commits rejects ahead of their transaction rather than hold any number of them.
    fn release_flood(&mut self) -> Result<()> {
        if self.held.rejects.bytes() < self.job.piece_bytes {
            return Ok(());
        }
        let mut write = Write::default();
        self.write_rejects(&mut write)?;
        let is_dry_run = self.gathered.as_ref().is_some_and(|gathered| gathered.is_dry_run);
        if is_dry_run { Ok(()) } else { self.pipeline.submit(write) }
    }

    fn write_rejects(&mut self, write: &mut Write) -> Result<()> {
        let rejects = mem::take(&mut self.held.rejects);
        self.report.rejected += rejects.len() as u64;
        rejects.write(self.store, SOURCE, write)
    }

    /// All that is held, and the progress.
    fn write_held(&mut self, write: &mut Write) -> Result<()> {
        write.set_source(SOURCE);
        self.write_rejects(write)?;
        let held = mem::take(&mut self.held);
        held.prefixes.iter().for_each(|edit| edit.apply_accepted(write));
        held.warnings.record(self.store.metrics(), SOURCE, write);
        self.report.warnings.merge(&held.warnings);
        self.report.statements += held.statements;
        self.report.adds += held.adds;
        self.file_progress.record(&mut self.load, self.job, write)
    }

    fn finish(&mut self) -> Result<()> {
        self.load.progress.finished = true;
        if let Some(gathered) = self.gathered.take() {
            return self.hand_on(gathered);
        }
        let mut write = Write::default();
        self.write_held(&mut write)?;
        let graph = self.job.target.name();
        if !self.whole_file && graph == Upi::DEFAULT_GRAPH {
            return if write.is_empty() { Ok(()) } else { self.pipeline.submit(write) };
        }
        self.pipeline.flush()?;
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

    fn hand_on(&mut self, gathered: &mut Gathered) -> Result<()> {
        // They stay out of the write, so that the next file can release them in a flood.
        gathered.rejects = mem::take(&mut self.held.rejects);
        self.report.rejected = self.load.progress.rejected;
        self.write_held(&mut gathered.write)?;
        gathered.transaction = self.transaction.take();
        gathered.last = Some((self.input.clone(), self.job.target.clone()));
        Ok(())
    }

    /// The cutter counts no lines, so its faults get theirs here.
    fn placed(&self, fault: Fault) -> Fault {
        let is_unplaced = fault.line == 0 && self.job.format.is_line_based();
        if is_unplaced { fault.at(self.load.progress.lines + 1, 1) } else { fault }
    }

    fn give_up(&mut self, fault: Fault) {
        self.transaction = None;
        self.report.outcome = Outcome::of_fault(fault, &self.input.options);
    }
}
