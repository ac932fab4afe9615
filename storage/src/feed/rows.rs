//! The rows of a range of ids, in their order and with all their texts.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use rangemap::RangeSet;

use super::exact::Idle;
use crate::read::AllRows;
use crate::{Batch, Change, Error, Result, Snapshot};

/// How many rows have their texts looked up at once.
const SLICE_ROWS: usize = 1024;

/// Where the rows of a commit lie.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Tail,
    /// In chunks that have not been resolved.
    NewChunks,
    /// In the chunks if they are live, and otherwise in the history.
    Resolved,
    /// In the periods that hold all rows of their commits.
    WholePeriods,
}

pub(super) struct Rows {
    /// The first is being handed out. Each comes with the id of each row, or of its first alone.
    batches: VecDeque<(Arc<Batch>, Ids)>,
    taken: usize,
    /// Gives the batches that follow, as adds, and what their rows really are.
    scan: Option<(Batches, std::vec::IntoIter<(u64, Change)>)>,
    /// In which the texts that deletes lack are looked up.
    texts: Option<Snapshot>,
    idle: Option<Idle>,
}

type Batches = Box<dyn Iterator<Item = Result<Batch>> + Send>;

enum Ids {
    From(u64),
    Listed(Vec<(u64, Change)>),
}

impl Rows {
    /// `count` of the `ids` are those of rows, and a restore has skipped the others.
    pub fn read(
        store: &Snapshot,
        source: Source,
        (ids, count): (Range<u64>, u64),
        is_exact: bool,
    ) -> Result<Self> {
        let is_unresolved = matches!(source, Source::Tail | Source::NewChunks);
        let idle = (is_exact && is_unresolved).then(|| Idle::new(store.before(ids.start)));
        if source == Source::Tail || ids.is_empty() {
            let batches = store.state.tail.batches_in(ids);
            let batches =
                VecDeque::from_iter(batches.map(|(id, batch)| (batch.clone(), Ids::From(id))));
            let texts = batches.iter().any(|(batch, _)| lacks_texts(batch)).then(|| store.clone());
            return Ok(Self { batches, taken: 0, scan: None, texts, idle });
        }
        let all = match source {
            Source::WholePeriods => AllRows::of_periods(store, ids.start, true),
            _ => store.rows_in_files(ids.start),
        };
        let mut found = Vec::new();
        all.visit_ids(&RangeSet::from_iter([ids.clone()]), |event| {
            found.push(event);
            Ok(())
        })?;
        if found.len() as u64 != count {
            let what = format!("it lacks rows with ids from {} to {}", ids.start, ids.end);
            return Err(Error::damaged(store.files.disk.path(crate::folder::HISTORY), what));
        }
        found.retain(|event| !(is_exact && event.is_idle));
        found.sort_unstable_by_key(|event| event.id);
        let listed = Vec::from_iter(found.iter().map(|event| (event.id, event.change)));
        let batches: Batches = Box::new(all.batches(found.into_iter().map(|it| it.at).collect()));
        let (scan, texts) = (Some((batches, listed.into_iter())), Some(store.without_tail()));
        Ok(Self { batches: VecDeque::new(), taken: 0, scan, texts, idle })
    }

    /// Some more rows with ids below `end`, perhaps none of them, or `None` if none is left.
    pub fn next_below(&mut self, end: u64) -> Result<Option<Arc<Batch>>> {
        if let Some((scan, listed)) = self.scan.as_mut().filter(|_| self.batches.is_empty())
            && let Some(found) = scan.next().transpose()?
        {
            let ids = Ids::Listed(listed.take(found.len()).collect());
            self.batches.push_back((Arc::new(found), ids));
        }
        let Some((batch, ids)) = self.batches.front() else { return Ok(None) };
        let below = match ids {
            Ids::From(first) => end.saturating_sub(*first).min(batch.len() as u64) as usize,
            Ids::Listed(ids) => ids.partition_point(|(id, _)| *id < end),
        };
        if below <= self.taken {
            return Ok(None);
        }
        let rows = match &self.texts {
            None => {
                self.taken = batch.len();
                batch.clone()
            }
            Some(store) => {
                let some = self.taken..below.min(self.taken + SLICE_ROWS);
                self.taken = some.end;
                Arc::new(with_texts(batch, ids, some, store)?)
            }
        };
        if self.taken == batch.len() {
            self.taken = 0;
            self.batches.pop_front();
        }
        match &mut self.idle {
            Some(idle) => idle.leave_out(rows).map(Some),
            None => Ok(Some(rows)),
        }
    }
}

fn lacks_texts(batch: &Batch) -> bool {
    batch.rows().any(|(_, terms)| !batch.has_texts(terms))
}

/// Returns some rows of `batch` with all their texts. A delete with a term that the store does not
/// know has deleted nothing, and is left out.
fn with_texts(batch: &Batch, ids: &Ids, rows: Range<usize>, store: &Snapshot) -> Result<Batch> {
    let (mut slice, mut moved) = (Batch::default(), HashMap::default());
    for row in rows {
        let (change, terms) = batch.row(row);
        let change = if let Ids::Listed(listed) = ids { listed[row].1 } else { change };
        let terms = terms.map(|term| {
            *moved.entry(term).or_insert_with(|| slice.push_term(batch.upi(term), batch.text(term)))
        });
        slice.push(change, terms);
    }
    let slice = store.with_known_texts(slice)?;
    Ok(if lacks_texts(&slice) {
        slice.filtered(|row| slice.has_texts(slice.row(row).1))
    } else {
        slice
    })
}
