//! Removes dead documents, whose statements are gone, from the index. This only saves space and
//! time, and no answer depends on it.
//!
//! Feeds report the deletes that they read, and searches report the dead documents that they meet.
//! A sweep finds the rest, such as duplicates, by checking every document against the store.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quadmill_storage::Snapshot;

use super::gaps::Gaps;
use crate::Result;
use crate::sidecar::{DeleteSet, Key, Segments, Slot, Tombstone, Writer};

/// A dead document stays this long, since a search on an older snapshot is slow once it is gone.
pub(super) const GRACE_PERIOD: Duration = Duration::from_secs(2);
const STEP_DOCUMENTS: u32 = 4096;

/// Tombstones that wait for their grace period to end.
pub(super) struct PendingDeletes {
    newer: DeleteSet,
    older: DeleteSet,
    /// When `newer` last became `older`.
    rotated_at: Instant,
    max_len: usize,
    gaps: Arc<Gaps>,
}

impl PendingDeletes {
    pub fn new(bytes: usize, gaps: Arc<Gaps>) -> Self {
        let (newer, older) = Default::default();
        Self {
            newer,
            older,
            rotated_at: Instant::now(),
            max_len: bytes / DeleteSet::TOMBSTONE_BYTES,
            gaps,
        }
    }

    pub fn push(&mut self, key: Key, tombstone: Tombstone) {
        self.newer.push(key, tombstone);
    }

    pub fn is_empty(&self) -> bool {
        self.newer.len() + self.older.len() == 0
    }

    /// Applies the tombstones whose grace period is over, or all of them if they take too much
    /// memory. It returns true in that case, and the caller must commit to free the memory.
    pub fn apply_due(&mut self, writer: &mut Writer) -> Result<bool> {
        if self.newer.len() + self.older.len() > self.max_len {
            return self.apply_all(writer).map(|()| true);
        }
        if self.rotated_at.elapsed() >= GRACE_PERIOD {
            self.apply_older(writer)?;
            self.rotated_at = Instant::now();
        }
        Ok(false)
    }

    pub fn apply_all(&mut self, writer: &mut Writer) -> Result<()> {
        self.apply_older(writer)?;
        self.apply_older(writer)
    }

    /// Applies the older tombstones. The newer ones then become the older ones.
    fn apply_older(&mut self, writer: &mut Writer) -> Result<()> {
        let dead = std::mem::replace(&mut self.older, std::mem::take(&mut self.newer));
        self.gaps.note(0, dead.below());
        writer.delete(dead)
    }
}

/// A pass over the documents of one commit.
pub(super) struct Sweep {
    segments: Segments,
    segment: usize,
    next: u32,
}

impl Sweep {
    pub fn new(segments: Segments) -> Self {
        Self { segments, segment: 0, next: 0 }
    }

    /// Whether the index holds clearly more documents than the store can have statements for.
    pub fn is_due(segments: &Segments, slots: &[Slot], snapshot: &Snapshot) -> Result<bool> {
        let most = snapshot.most_statements(&Vec::from_iter(slots.iter().map(Slot::predicate)))?;
        Ok(segments.documents() > most + most / 8)
    }

    /// Checks some more documents, and says whether there may be others.
    pub fn step(
        &mut self,
        snapshot: &Snapshot,
        slots: &[Slot],
        pending_deletes: &mut PendingDeletes,
    ) -> Result<bool> {
        let Some(segment) = self.segments.0.get(self.segment) else {
            return Ok(false);
        };
        let end = segment.reader.max_doc().min(self.next + STEP_DOCUMENTS);
        let (mut documents, mut quads) = (Vec::new(), Vec::new());
        for document in (self.next..end).filter(|document| !segment.reader.is_deleted(*document)) {
            let key = segment.columns.key(document);
            if let Some(slot) = slots.iter().find(|slot| slot.number == key.slot()) {
                documents.push((key, segment.columns.id(document)));
                quads.push(key.quad(slot.predicate()));
            }
        }
        for ((key, id), alive) in documents.into_iter().zip(snapshot.ids_of(&quads)?) {
            let alive = alive.map(|alive| alive.0);
            if alive != Some(id) {
                pending_deletes.push(key, Tombstone { below: snapshot.next_id().0, alive });
            }
        }
        self.next = end;
        if end == segment.reader.max_doc() {
            (self.segment, self.next) = (self.segment + 1, 0);
        }
        Ok(true)
    }
}
