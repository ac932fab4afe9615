//! `--replace`: any number of inputs become the content of one graph, in one commit or not at all.

use std::io::Read;

use quadmill_storage::{Pattern, Store, Transaction, Write};

use super::committer::count_ingested;
use super::progress::Ledger;
use super::{Error, Input, Outcome, Report, SOURCE, load};
use crate::encode::Target;
use crate::rejects::Keeper;

/// Dropping it leaves the graph as it was.
pub struct Replacement<'a> {
    store: &'a Store,
    gathered: Gathered,
    is_spoiled: bool,
}

/// What the inputs so far come to. Each input's committer goes on from it.
#[derive(Default)]
pub(super) struct Gathered {
    pub transaction: Option<Transaction>,
    pub write: Write,
    pub rejects: Keeper,
    /// The last input that was read to its end, and its target graph.
    pub last: Option<(Input, Target)>,
}

impl<'a> Replacement<'a> {
    pub fn new(store: &'a Store) -> Self {
        Self { store, gathered: Gathered::default(), is_spoiled: false }
    }

    /// Reads the next input, which has the options of the others. What its report counts is
    /// stored only by [`Self::commit`].
    pub fn add(&mut self, input: &Input, bytes: impl Read) -> Result<Report, Error> {
        let report = load(self.store, input, bytes, Some(&mut self.gathered));
        self.is_spoiled |= !report.as_ref().is_ok_and(|report| match report.outcome {
            Outcome::Finished => true,
            Outcome::NotRdf(_) => input.in_folder,
            _ => false,
        });
        report
    }

    /// Whether an input was not taken whole, so that the graph keeps its content.
    pub fn is_spoiled(&self) -> bool {
        self.is_spoiled
    }

    /// Swaps the graph's content, unless it is spoiled or no input was RDF. Gives the number of
    /// statements that were deleted.
    pub fn commit(self) -> Result<u64, Error> {
        let Gathered { transaction, mut write, rejects, last } = self.gathered;
        let Some((input, graph)) = last.filter(|_| !self.is_spoiled) else {
            return Ok(0);
        };
        rejects.write(self.store, SOURCE, &mut write)?;
        let transaction = transaction.unwrap_or_else(|| self.store.transaction());
        let mut deleted = 0;
        Ledger::new(self.store, &input)?.commit_with_provenance(&graph, write, true, |write| {
            let turn = self.store.turn()?;
            let graph = Some(graph.upi(turn.snapshot().encoder()));
            let replaced = Pattern { graph, ..Pattern::default() };
            let outcome = transaction.commit_replacing_in(turn, replaced, write)?;
            count_ingested(self.store, &outcome);
            deleted = outcome.deleted;
            Ok(outcome.generation)
        })?;
        Ok(deleted)
    }
}
