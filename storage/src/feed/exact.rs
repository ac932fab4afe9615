//! Leaves out the rows that changed nothing, for a follower that wants only what really changed.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use quadmill_upi::Upi;

use crate::{Batch, Change, Generation, Result, Snapshot};

/// Tells which rows of a window change the store, where resolving has not done so yet.
pub(super) struct Idle {
    /// The store just before the window.
    before: Snapshot,
    /// Whether each statement that the window has touched so far is stored.
    is_stored: HashMap<[Upi; 4], bool>,
}

impl Idle {
    pub fn new(before: Snapshot) -> Self {
        Self { before, is_stored: HashMap::default() }
    }

    /// Takes the next rows of the window, and returns those that change something.
    pub fn leave_out(&mut self, batch: Arc<Batch>) -> Result<Arc<Batch>> {
        let quads = batch.quads();
        let new =
            Vec::from_iter(quads.iter().copied().filter(|it| !self.is_stored.contains_key(it)));
        let ids = self.before.ids_of(&new)?;
        self.is_stored.extend(new.into_iter().zip(ids.into_iter().map(|id| id.is_some())));
        let changes = quads.into_iter().zip(batch.rows()).map(|(quad, (change, _))| {
            let is_add = change == Change::Add;
            self.is_stored.insert(quad, is_add) != Some(is_add)
        });
        let changes = Vec::from_iter(changes);
        Ok(keep(batch, &changes))
    }
}

/// Takes the rows of one commit that each change something, and leaves out those that cancel out.
/// Of the others it keeps each statement's first.
pub(super) enum Netting {
    /// The rows so far, and their size.
    Held(Vec<Arc<Batch>>, usize),
    /// The commit is too large to hold, and only adds or only deletes.
    Needless,
    /// It is too large to hold, so the states before and after it decide.
    Compared {
        states: Box<[Snapshot; 2]>,
        /// The statements whose first row has been given, and that have another like it to come.
        repeated: HashSet<[Upi; 4]>,
    },
}

impl Default for Netting {
    fn default() -> Self {
        Self::Held(Vec::new(), 0)
    }
}

impl Netting {
    /// Returns what can be handed out. `store` has the whole commit.
    pub fn push(
        &mut self,
        rows: Arc<Batch>,
        store: &Snapshot,
        commit: Generation,
    ) -> Result<Vec<Arc<Batch>>> {
        let mut batches = vec![rows];
        if let Self::Held(held, bytes) = self {
            *bytes += batches[0].bytes();
            held.append(&mut batches);
            if *bytes < store.files.memory.results() {
                return Ok(Vec::new());
            }
            batches = std::mem::take(held);
            *self = Self::of_large(store, commit)?;
        }
        let Self::Compared { states, repeated } = self else { return Ok(batches) };
        let [before, after] = &**states;
        let compare = |batch: Arc<Batch>| {
            let quads = batch.quads();
            let states = before.ids_of(&quads)?.into_iter().zip(after.ids_of(&quads)?);
            let rows = quads.into_iter().zip(batch.rows()).zip(states);
            let is_kept = Vec::from_iter(rows.map(|((quad, (change, _)), (before, after))| {
                let (has_changed, is_add) =
                    (before.is_some() != after.is_some(), change == Change::Add);
                if has_changed && is_add != after.is_some() {
                    repeated.insert(quad);
                    return false;
                }
                has_changed && !repeated.remove(&quad)
            }));
            Ok(keep(batch, &is_kept))
        };
        batches.into_iter().map(compare).collect()
    }

    fn of_large(store: &Snapshot, commit: Generation) -> Result<Self> {
        let (mut ids, mut deletes) = (None::<std::ops::Range<u64>>, 0);
        for entry in store.state.entries_in(commit)? {
            let entry = entry?;
            let start = ids.map_or(entry.first_id, |ids| ids.start);
            (ids, deletes) = (Some(start..entry.end()), deletes + entry.deletes);
        }
        Ok(match ids.filter(|ids| (1..ids.end - ids.start).contains(&deletes)) {
            Some(ids) => Self::Compared {
                states: Box::new([ids.start, ids.end].map(|id| store.before(id))),
                repeated: HashSet::default(),
            },
            None => Self::Needless,
        })
    }

    /// Returns what was still held at the end of the commit.
    pub fn finish(&mut self) -> Vec<Arc<Batch>> {
        match std::mem::take(self) {
            Self::Held(batches, _) => net(batches),
            Self::Needless | Self::Compared { .. } => Vec::new(),
        }
    }
}

fn net(batches: Vec<Arc<Batch>>) -> Vec<Arc<Batch>> {
    let has = |wanted| batches.iter().any(|batch| batch.rows().any(|(change, _)| change == wanted));
    if !has(Change::Add) || !has(Change::Delete) {
        return batches;
    }
    let mut changed = HashSet::default();
    for quad in batches.iter().flat_map(|batch| batch.quads()) {
        if !changed.remove(&quad) {
            changed.insert(quad);
        }
    }
    // The rows of a statement alternate, so with an odd number the first is like the last.
    let first_rows = |batch: Arc<Batch>| {
        let is_first = Vec::from_iter(batch.quads().iter().map(|quad| changed.remove(quad)));
        keep(batch, &is_first)
    };
    batches.into_iter().map(first_rows).collect()
}

fn keep(batch: Arc<Batch>, is_kept: &[bool]) -> Arc<Batch> {
    if is_kept.contains(&false) { Arc::new(batch.filtered(|row| is_kept[row])) } else { batch }
}
