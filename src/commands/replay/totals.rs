//! The totals of one replay, and the messages about each of its files.

use std::io;
use std::time::Instant;

use quadmill_formats::encode::Warnings;
use quadmill_ingest::replay::{self, Input, Refusal, Report, Sequences, Verdict};

use crate::commands::Outcome;
use crate::commands::paths::{File, shown};
use crate::terminal::{Counted, report_error, say};

/// Running a large folder again should not print a line for every file.
const NAMED_SKIPS: u64 = 10;

#[derive(Default)]
pub struct Totals {
    pub outcome: Outcome,
    pub sequences: Sequences,
    pub deleted: u64,
    files: u64,
    already_loaded: u64,
    statements: u64,
    adds: u64,
    rejected: u64,
    warnings: Warnings,
}

impl Totals {
    pub fn add(&mut self, input: &Input, report: &Report) {
        let was_loaded = matches!(
            report.outcome,
            replay::Outcome::AlreadyLoaded | replay::Outcome::LeftToAnother
        );
        self.already_loaded += u64::from(was_loaded);
        self.files +=
            u64::from(!was_loaded && !matches!(report.outcome, replay::Outcome::NotRdf(_)));
        self.statements += report.statements;
        self.adds += report.adds;
        self.rejected += report.rejected;
        self.warnings.merge(&report.warnings);
        self.sequences.include(report);
        self.record_verdict(report.verdict(input));
        if !was_loaded || self.already_loaded <= NAMED_SKIPS {
            report.messages(input).into_iter().for_each(say);
        }
    }

    pub fn add_unreadable(&mut self, file: &File, error: &io::Error) {
        report_error(format_args!("cannot read {}: {error}", shown(&file.path)));
        self.outcome = Outcome::Failed;
    }

    pub fn add_refusal(&mut self, refusal: &Refusal) {
        report_error(refusal);
        self.record_verdict(refusal.verdict());
    }

    fn record_verdict(&mut self, verdict: Verdict) {
        self.outcome = self.outcome.max(match verdict {
            Verdict::Clean => Outcome::Done,
            Verdict::Rejected => Outcome::SomeRejected,
            Verdict::Failed => Outcome::Failed,
        });
    }

    /// Whether it has read deletes, and no add.
    pub fn only_deletes(&self) -> bool {
        self.statements > 0 && self.adds == 0
    }

    pub fn summarise(&self, started: Instant) {
        self.warnings.messages().into_iter().for_each(say);
        if self.already_loaded > NAMED_SKIPS {
            let skipped = Counted(self.already_loaded, "file");
            say(format_args!("skipped {skipped} that had been loaded; --force loads them again"));
        }
        let (statements, files) =
            (Counted(self.statements, "statement"), Counted(self.files, "file"));
        let mut summary =
            format!("loaded {statements} from {files} in {:.1} s", started.elapsed().as_secs_f64());
        if self.deleted > 0 {
            summary += &format!(", and deleted {}", indicatif::HumanCount(self.deleted));
        }
        if self.rejected > 0 {
            summary += &format!(
                "; {}, which `quadmill rejects list` shows",
                Counted(self.rejected, "reject")
            );
        }
        say(summary);
    }
}
