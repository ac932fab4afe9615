//! `--replace`: any number of inputs become the content of one graph, in one commit or not at all.

use std::io::Read;

use quadmill_formats::encode::Target;
use quadmill_storage::{self as storage, Batch, Sizes, Snapshot, Store, Transaction, Write};
use serde::{Deserialize, Serialize};

use super::progress::FileProgress;
use super::{Error, Input, Outcome, Report, SOURCE, Verdict, load, printable_name};
use crate::message::in_graph;
use crate::message::reject_record::RejectBuffer;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ReplaceOptions {
    pub accept_loss: bool,
    pub dry_run: bool,
}

/// Why inputs that were all read to their ends do not replace the graph.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("none of the input is RDF, so the graph keeps its content")]
    NoRdf,
    #[error(
        "the input has no statement for {graph}, which keeps its content; check the input and \
         --graph, or add --accept-loss to empty the graph"
    )]
    NoStatement { graph: String },
    #[error(
        "the input has rejects, and {graph} would shrink from {before} statements to {after}, so \
         it keeps its content; correct the input, or add --accept-loss"
    )]
    Shrinks { graph: String, before: u64, after: u64 },
    #[error(
        "every statement in {} is rejected, so the graph keeps its content, since --replace takes \
         all files or none; correct it, or add --accept-loss",
        printable_name(.name)
    )]
    OnlyRejects { name: String },
}

impl Refusal {
    pub fn verdict(&self) -> Verdict {
        if matches!(self, Self::OnlyRejects { .. }) { Verdict::Rejected } else { Verdict::Failed }
    }
}

/// Dropping it leaves the graph as it was.
pub struct Replacement<'a> {
    store: &'a Store,
    staged: Staged,
    guard: LossGuard,
    has_failed_input: bool,
}

/// The uncommitted result of the inputs so far. The committer of each input adds to it.
#[derive(Default)]
pub(super) struct Staged {
    pub is_dry_run: bool,
    pub transaction: Option<Transaction>,
    pub write: Write,
    pub rejects: RejectBuffer,
    /// The path that the inputs so far share. They are one write, which names it as its file.
    pub shared_path: Option<String>,
    /// The keys of their progress, which that write names too.
    pub progress: Vec<[u8; 16]>,
    /// The last input that was read to its end, and its target graph.
    pub last: Option<(Input, Target)>,
}

impl Staged {
    /// Adds the path of an input, and returns the folder that it shares with those before it.
    pub fn share_path(&mut self, path: &str) -> String {
        let earlier = self.shared_path.as_deref().unwrap_or(path);
        let shared = earlier.split('/').zip(path.split('/')).take_while(|(a, b)| a == b);
        self.shared_path.insert(Vec::from_iter(shared.map(|(part, _)| part)).join("/")).clone()
    }
}

/// Keeps input that is probably not what the user meant from deleting the graph.
#[derive(Default)]
struct LossGuard {
    accepts_loss: bool,
    has_rejects: bool,
    /// The name of an input that has rejects and no statement.
    only_rejects: Option<String>,
}

impl LossGuard {
    fn refusal(self, input: &Input, Sizes { before, after }: Sizes) -> Option<Refusal> {
        let iri = input.graph().ok().flatten();
        let graph =
            iri.map_or("the default graph".to_owned(), |iri| format!("<{}>", printable_name(iri)));
        if self.accepts_loss {
            None
        } else if after == 0 {
            Some(Refusal::NoStatement { graph })
        } else if self.has_rejects && 10 * before.saturating_sub(after) > before {
            Some(Refusal::Shrinks { graph, before, after })
        } else {
            self.only_rejects.map(|name| Refusal::OnlyRejects { name })
        }
    }
}

impl<'a> Replacement<'a> {
    pub fn new(store: &'a Store, options: ReplaceOptions) -> Self {
        let staged = Staged { is_dry_run: options.dry_run, ..Staged::default() };
        let guard = LossGuard { accepts_loss: options.accept_loss, ..LossGuard::default() };
        Self { store, staged, guard, has_failed_input: false }
    }

    /// Reads the next input, which has the options of the others. What its report counts is
    /// stored only by [`Self::commit`].
    pub fn add(&mut self, input: &Input, bytes: impl Read) -> Result<Report, Error> {
        let report = load(self.store, input, bytes, Some(&mut self.staged));
        self.has_failed_input |= !report.as_ref().is_ok_and(|report| match report.outcome {
            Outcome::Finished => true,
            Outcome::NotRdf(_) => input.in_folder,
            _ => false,
        });
        if let Ok(Report { rejected: 1.., statements, .. }) = &report {
            self.guard.has_rejects = true;
            if *statements == 0 {
                self.guard.only_rejects.get_or_insert_with(|| input.name.clone());
            }
        }
        report
    }

    /// Whether an input was not taken whole, so that the graph keeps its content.
    pub fn has_failed_input(&self) -> bool {
        self.has_failed_input
    }

    /// Swaps the graph's content, and gives the number of statements that were deleted.
    pub fn commit(self) -> Result<Result<u64, Refusal>, Error> {
        let Staged { transaction, mut write, rejects, last, .. } = self.staged;
        let Some((input, graph)) = last.filter(|_| !self.has_failed_input) else {
            return Ok(Err(Refusal::NoRdf));
        };
        rejects.write(self.store, SOURCE, &mut write)?;
        let mut transaction = transaction.unwrap_or_else(|| Transaction::begin(self.store));
        let file_progress = FileProgress::new(self.store, &input)?;
        let upi = graph.upi(transaction.lock()?.encoder());
        let sizes = transaction.replace(Some(vec![upi]), Batch::default())?;
        if let Some(refusal) = self.guard.refusal(&input, sizes) {
            return Ok(Err(refusal));
        }
        let mut deleted = 0;
        file_progress.commit_with_provenance(&graph, write, true, |write| {
            let outcome = transaction.commit(write)?;
            deleted = outcome.deleted;
            Ok(outcome.generation)
        })?;
        Ok(Ok(deleted))
    }

    /// Hands `show` the rows that would change the store, and says whether they would be refused.
    pub fn preview<E: From<storage::Error>>(
        self,
        current: &Snapshot,
        show: impl FnMut(Batch) -> Result<(), E>,
    ) -> Result<Option<Refusal>, E> {
        let Some((input, graph)) = self.staged.last.filter(|_| !self.has_failed_input) else {
            return Ok(Some(Refusal::NoRdf));
        };
        let transaction = self.staged.transaction.unwrap_or_else(|| Transaction::begin(self.store));
        let pattern = in_graph(graph.upi(current.encoder()));
        let sizes = transaction.preview_replace(current, pattern, show)?;
        Ok(self.guard.refusal(&input, sizes))
    }
}
