//! The outcome of loading one input, as counts and as messages.

use quadmill_formats::encode::Warnings;
use quadmill_formats::syntax::{Fault, Reason, printable};
use serde::{Deserialize, Serialize};

use super::{Input, Options, Sequences};

/// How many rejects of one input are named; `rejects list` has the others.
const NAMED_REJECTS: usize = 10;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    /// It was read to its end, though lines may have been rejected.
    #[default]
    Finished,
    AlreadyLoaded,
    /// Another machine of the cluster has got further in it.
    LeftToAnother,
    NotRdf(Fault),
    /// What came before the fault is stored.
    Unfinished(Fault),
    /// Under `--atomic` or `--replace`: nothing of it is stored.
    RolledBack(Fault),
    /// Under `--strict`: no further input is to be read.
    Stopped(Fault),
}

impl Outcome {
    pub(super) fn of_fault(fault: Fault, options: &Options) -> Self {
        if options.syntax.strict {
            Self::Stopped(fault)
        } else if options.atomic || options.replace {
            Self::RolledBack(fault)
        } else {
            Self::Unfinished(fault)
        }
    }
}

/// What an input means for the exit status. The worst of all inputs counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Clean,
    /// Done, but some input was refused.
    Rejected,
    Failed,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub outcome: Outcome,
    /// The statements that this run read and committed, whether or not they were new.
    pub statements: u64,
    /// Those of them that were added; a patch also deletes.
    pub adds: u64,
    pub rejected: u64,
    /// Whether it went on from an earlier run.
    pub resumed: bool,
    pub warnings: Warnings,
    pub(super) rejected_before: u64,
    first_rejects: Vec<Fault>,
    pub(super) sequences: Sequences,
}

impl Report {
    pub(super) fn new(outcome: Outcome) -> Self {
        Self { outcome, ..Self::default() }
    }

    pub(super) fn already_loaded(sequences: Sequences) -> Self {
        Self { sequences, ..Self::new(Outcome::AlreadyLoaded) }
    }

    pub(super) fn sample(&mut self, fault: &Fault) {
        if self.first_rejects.len() < NAMED_REJECTS {
            self.first_rejects.push(fault.clone());
        }
    }

    pub fn verdict(&self, input: &Input) -> Verdict {
        match self.outcome {
            Outcome::NotRdf(_) if input.in_folder => Verdict::Clean,
            Outcome::NotRdf(_) | Outcome::Stopped(_) => Verdict::Failed,
            Outcome::Unfinished(_) | Outcome::RolledBack(_) => Verdict::Rejected,
            _ if self.rejected + self.rejected_before > 0 => Verdict::Rejected,
            Outcome::Finished | Outcome::AlreadyLoaded | Outcome::LeftToAnother => Verdict::Clean,
        }
    }

    /// The messages for the user, one line each. Warnings are left to [`Warnings::messages`].
    pub fn messages(&self, input: &Input) -> Vec<String> {
        let mut lines = Vec::new();
        if self.resumed {
            lines.push("resumed where an earlier replay stopped".to_owned());
        }
        if self.rejected_before > 0 {
            lines.push(format!("{} rejected by the earlier replay", self.rejected_before));
        }
        lines.extend(self.first_rejects.iter().map(|fault| format!("rejected: {fault}")));
        if let more @ 1.. = self.rejected.saturating_sub(self.first_rejects.len() as u64) {
            // A replacement may yet be refused, and then keeps no reject.
            let kept =
                if input.options.replace { "" } else { "; `quadmill rejects list` shows them all" };
            lines.push(format!("{more} more rejected{kept}"));
        }
        let whole_file = input.options.atomic || input.options.replace;
        let kept =
            if whole_file { "nothing of it is stored" } else { "what came before is stored" };
        lines.extend(match &self.outcome {
            Outcome::Finished => None,
            Outcome::AlreadyLoaded => {
                Some("skipped: it is already loaded; --force loads it again".to_owned())
            }
            Outcome::LeftToAnother => Some("skipped: another machine is loading it".to_owned()),
            Outcome::NotRdf(fault) if input.in_folder => Some(format!("skipped: {fault}")),
            Outcome::NotRdf(fault) => Some(format!("not loaded: {fault}")),
            Outcome::Unfinished(fault) | Outcome::RolledBack(fault)
                if fault.reason == Reason::Format && fault.line == 0 =>
            {
                Some(format!("not loaded: {fault}"))
            }
            Outcome::Unfinished(fault) => Some(format!("unfinished: {fault} ({kept})")),
            Outcome::RolledBack(fault) => Some(format!("not loaded: {fault} ({kept})")),
            Outcome::Stopped(fault) => Some(format!("stopped by --strict: {fault} ({kept})")),
        });
        let name = printable_name(&input.name);
        lines.into_iter().map(|line| format!("{name}: {line}")).collect()
    }
}

/// A path of any length, fit to stand in a message.
pub(super) fn printable_name(name: &str) -> String {
    printable(name, usize::MAX)
}
