//! The jobs that reshape a store without changing what it holds. The indexer decides when.
//!
//! Jobs may run side by side, as long as no two take the same chunk.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use roaring::RoaringBitmap;

use crate::chunk::{self, Chunk, Input};
use crate::read::{Cursor, Located, Run};
use crate::row::Essence;
use crate::{Error, Flavours, Pattern, Result, Store};

/// Asks running jobs to end early, with [`Error::Cancelled`] and nothing changed.
#[derive(Clone, Debug, Default)]
pub struct Cancel {
    own: Arc<AtomicBool>,
    parent: Option<Arc<Self>>,
}

impl Cancel {
    /// One that is cancelled with this one, and can also be cancelled alone.
    pub fn child(&self) -> Self {
        Self { own: Arc::default(), parent: Some(Arc::new(self.clone())) }
    }

    pub fn cancel(&self) {
        self.own.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        let mut lineage = std::iter::successors(Some(self), |each| each.parent.as_deref());
        if lineage.any(|each| each.own.load(Ordering::Relaxed)) {
            return Err(Error::Cancelled);
        }
        Ok(())
    }
}

impl Store {
    /// Turns the whole tail into a chunk, and frees its log and its memory.
    pub fn build_chunk(&self) -> Result<()> {
        self.shared().index_tail()
    }

    /// Replaces neighbouring chunks by one. If the oldest chunk is among them, no marker remains.
    pub fn merge_chunks(&self, names: &[String], cancel: &Cancel) -> Result<()> {
        let (inputs, are_oldest) = self.neighbours(names)?;
        let (dead, deletes_kept_from) = match inputs.iter().any(|chunk| chunk.meta.deletes > 0) {
            true => dead_rows(&inputs, are_oldest, cancel)?,
            false => (vec![RoaringBitmap::new(); inputs.len()], 0),
        };
        let inputs = inputs.into_iter().zip(dead).map(|(chunk, dead)| Input { chunk, dead });
        self.rewrite(inputs.collect(), deletes_kept_from, cancel)
    }

    /// Rewrites each of the oldest chunks without delete markers, deleted rows and repeated adds.
    pub fn sweep_chunks(&self, names: &[String], cancel: &Cancel) -> Result<()> {
        let (inputs, are_oldest) = self.neighbours(names)?;
        let (dead, deletes_kept_from) = dead_rows(&inputs, are_oldest, cancel)?;
        // Oldest first, so that a marker goes only after the rows that it hides.
        for (chunk, dead) in inputs.into_iter().zip(dead) {
            if !dead.is_empty() {
                self.rewrite(vec![Input { chunk, dead }], deletes_kept_from, cancel)?;
            }
        }
        Ok(())
    }

    /// Writes the flavours that the store keeps and this chunk lacks.
    pub fn complete_chunk(&self, name: &str, cancel: &Cancel) -> Result<()> {
        let (shared, names) = (self.shared(), [name.to_owned()]);
        let before = self.neighbours(&names)?.0.remove(0);
        let flavours = shared.state().manifest.flavours;
        if self.is_remote() {
            // A collector judges a file by the age of its chunk's name.
            return self.renew_chunk(before.meta.clone(), flavours, cancel);
        }
        let (after, drafts) = chunk::add_flavours(&shared.files, &before, flavours, cancel)?;
        shared.publish(drafts, |next| {
            let at = locate(&next.chunks, &names)?.start;
            next.chunks[at] = Arc::new(next.chunks[at].with_gains(&before, &after));
            Ok(())
        })
    }

    /// Dropped flavours go at once. Chunks gain new ones through [`Self::complete_chunk`].
    pub fn set_flavours(&self, flavours: Flavours) -> Result<()> {
        if flavours.check()? == self.shared().state().manifest.flavours {
            return Ok(());
        }
        self.shared().publish(Vec::new(), |next| {
            next.flavours = flavours;
            Ok(())
        })
    }

    /// Notes that `index all` has merged the rows below this id.
    pub fn set_merged_below(&self, id: u64) -> Result<()> {
        if id == self.shared().state().manifest.merged_below {
            return Ok(());
        }
        self.shared().publish(Vec::new(), |next| {
            next.merged_below = id;
            Ok(())
        })
    }

    /// The named chunks, and whether there is none before them.
    fn neighbours(&self, names: &[String]) -> Result<(Vec<Arc<Chunk>>, bool)> {
        let chunks = self.shared().state().chunks.clone();
        let range = locate(&chunks, names)?;
        Ok((chunks[range.clone()].to_vec(), range.start == 0))
    }

    fn rewrite(&self, inputs: Vec<Input>, deletes_kept_from: u64, cancel: &Cancel) -> Result<()> {
        let shared = self.shared();
        let flavours = shared.state().manifest.flavours;
        let (merged, draft) = chunk::merge(&shared.files, &inputs, flavours, cancel)?.unzip();
        let names: Vec<_> = inputs.iter().map(|input| input.chunk.meta.name.clone()).collect();
        let merged = merged.map(Arc::new);
        shared.publish(draft.into_iter().collect(), |next| {
            next.deletes_kept_from = next.deletes_kept_from.max(deletes_kept_from);
            next.replace(&names, merged.clone())
        })
    }
}

pub(super) fn locate(chunks: &[Arc<Chunk>], names: &[String]) -> Result<Range<usize>> {
    let are_named = |run: &[Arc<Chunk>]| run.iter().map(|chunk| &chunk.meta.name).eq(names);
    let start = chunks.windows(names.len().max(1)).position(are_named);
    let gone =
        || Error::Overtaken(format!("the chunks {names:?} are no longer neighbours in the store"));
    start.map(|start| start..start + names.len()).ok_or_else(gone)
}

/// For each chunk, the ids of the rows that make no difference to any reader. Also the id
/// that follows the newest marker which goes although its statement stays deleted, or 0.
fn dead_rows(
    chunks: &[Arc<Chunk>],
    are_oldest: bool,
    cancel: &Cancel,
) -> Result<(Vec<RoaringBitmap>, u64)> {
    let runs = chunks.iter().cloned().map(Run::Chunk).collect();
    let mut cursor = Cursor::new(runs, Flavours::default(), Pattern::default())?;
    let mut dead = vec![RoaringBitmap::new(); chunks.len()];
    let mut deletes_kept_from = 0;
    while let Some(history) = cursor.next_history()? {
        cancel.check()?;
        let essence = Essence::of(history, |located| &located.row);
        let marker = essence.last_delete.filter(|_| !are_oldest);
        if let (true, Some(at), None) = (are_oldest, essence.last_delete, essence.add) {
            let Located { run, row } = history[at];
            let id = chunks[run as usize].meta.first_id + u64::from(row.id());
            deletes_kept_from = deletes_kept_from.max(id + 1);
        }
        for (at, located) in history.iter().enumerate() {
            if Some(at) != essence.add && Some(at) != marker {
                dead[located.run as usize].insert(located.row.id());
            }
        }
    }
    Ok((dead, deletes_kept_from))
}
