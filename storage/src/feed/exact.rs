//! Leaves out the rows that changed nothing, for a follower that wants only what really changed.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use quadmill_upi::Upi;

use crate::{Batch, Change, Result, Snapshot};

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

/// Takes rows of one commit that each change something, and leaves out those that cancel out.
pub(super) fn net(batches: Vec<Arc<Batch>>) -> Vec<Arc<Batch>> {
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
