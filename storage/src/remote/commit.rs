//! A commit as the next manifest: its chunks go last, and take their ids from the ledger.

use std::sync::Arc;

use super::{Link, Step};
use crate::chunk::Chunk;
use crate::disk::Draft;
use crate::log::Commit;
use crate::records::{self, RecordFile};
use crate::store::{Shared, State};
use crate::{Generation, Result};

/// The record files with a commit's records folded in. They serve while `inputs` stay the same.
struct Folded {
    inputs: (Vec<String>, Option<u64>, usize),
    files: Vec<RecordFile>,
    _drafts: Vec<Draft>,
}

impl Link {
    /// `gather` gives a commit without batches that follows the state, and the chunks of its rows.
    /// It is called for each attempt, and may leave out writes but never add one.
    pub fn commit(
        &self,
        shared: &Shared,
        mut gather: impl FnMut(&Arc<State>) -> Result<(Commit, Vec<Chunk>)>,
    ) -> Result<Generation> {
        self.check_writable()?;
        let _timer = shared.files.disk.metrics().commit_duration.start_timer();
        let mut folded: Option<Folded> = None;
        self.amend(shared, |state, next| {
            self.check_reads(state)?;
            let (commit, chunks) = gather(state)?;
            if commit.is_empty() && chunks.is_empty() {
                return Ok(Step::Skip);
            }
            if !self.pass_turn(&mut next.stamp) {
                return Ok(Step::Wait);
            }
            next.covered.apply(&commit);
            for mut chunk in chunks {
                chunk.meta.first_id = next.covered.next_id;
                next.covered.next_id += chunk.meta.span;
                next.chunks.push(Arc::new(chunk));
            }
            let inputs = (
                state.records.iter().map(|file| file.meta.file_name()).collect(),
                // Rejects lie under their numbers.
                (commit.rejects > 0).then_some(state.ledger.rejected),
                commit.records.len(),
            );
            let fold = match folded.take().filter(|earlier| earlier.inputs == inputs) {
                Some(earlier) => earlier,
                None => {
                    let mut drafts = Vec::new();
                    let files =
                        records::fold(&shared.files, &state.records, commit.records, &mut drafts)?;
                    Folded { inputs, files, _drafts: drafts }
                }
            };
            next.records = folded.insert(fold).files.clone();
            Ok(Step::Propose)
        })
    }

    /// Commits a spilled transaction. `commit` follows the ledger as the turn found it.
    pub fn attach(
        &self,
        shared: &Shared,
        spilled: &[(Chunk, Draft)],
        commit: &Commit,
    ) -> Result<Generation> {
        self.read_everything();
        self.commit(shared, |_| {
            let mut copy = Commit::new();
            (copy.positions, copy.records) = (commit.positions.clone(), commit.records.clone());
            copy.rejects = commit.rejects;
            Ok((copy, spilled.iter().map(|(chunk, _)| chunk.clone()).collect()))
        })
    }
}
