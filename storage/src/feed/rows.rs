//! The rows of a range of ids, in their order and with all their texts.

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use crate::read::{Located, Run, Scan};
use crate::row::Row;
use crate::{Batch, Change, Error, Flavour, Result, Snapshot};

/// How many rows have their texts looked up at once.
const SLICE_ROWS: usize = 1024;

/// Where the rows of a commit lie.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source {
    Tail,
    /// In the chunks if they are live, and otherwise in the history.
    Files,
    /// In the periods that hold all rows of their commits.
    WholePeriods,
}

pub(super) struct Rows {
    /// The first is being handed out. Each comes with the id of each row, or of its first alone.
    batches: VecDeque<(Arc<Batch>, Ids)>,
    taken: usize,
    /// Gives the batches that follow, as adds, and what their rows really are.
    scan: Option<(Scan, std::vec::IntoIter<(u64, Change)>)>,
    /// In which the texts that deletes lack are looked up.
    texts: Option<Snapshot>,
}

enum Ids {
    From(u64),
    Listed(Vec<(u64, Change)>),
}

impl Rows {
    /// `count` of the `ids` are those of rows, and a restore has skipped the others.
    pub fn read(store: &Snapshot, source: Source, ids: Range<u64>, count: u64) -> Result<Self> {
        if source == Source::Tail {
            let batches = store.state.tail.batches_in(ids);
            let batches =
                VecDeque::from_iter(batches.map(|(id, batch)| (batch.clone(), Ids::From(id))));
            let texts = batches.iter().any(|(batch, _)| lacks_texts(batch)).then(|| store.clone());
            return Ok(Self { batches, taken: 0, scan: None, texts });
        }
        let (runs, mut found) = find(store, source == Source::WholePeriods, &ids)?;
        // Of two copies, that in the history has all its texts, and in a smaller table.
        found.sort_unstable_by_key(|(id, found)| (*id, Reverse(found.run)));
        found.dedup_by_key(|(id, _)| *id);
        if found.len() as u64 != count {
            let what = format!("it lacks rows with ids from {} to {}", ids.start, ids.end);
            return Err(Error::damaged(store.files.disk.path(crate::folder::HISTORY), what));
        }
        let listed = Vec::from_iter(found.iter().map(|(id, found)| (*id, found.row.change())));
        let scan =
            Scan::of_rows(&store.files, runs.into(), found.into_iter().map(|it| it.1).collect());
        let (scan, texts) = (Some((scan, listed.into_iter())), Some(store.without_tail()));
        Ok(Self { batches: VecDeque::new(), taken: 0, scan, texts })
    }

    /// Some more rows with ids below `end`, perhaps none of them, or `None` if none is left.
    pub fn next_below(&mut self, end: u64) -> Result<Option<Arc<Batch>>> {
        if let Some((scan, listed)) = self.scan.as_mut().filter(|_| self.batches.is_empty())
            && let Some(found) = scan.next().transpose()?
        {
            let ids = Ids::Listed(listed.take(found.batch.len()).collect());
            self.batches.push_back((Arc::new(found.batch), ids));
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
        Ok(Some(rows))
    }
}

/// A row, with its id.
type Found = (u64, Located);

/// Finds the rows with these ids in the files. One that is dead may be found twice.
fn find(store: &Snapshot, in_whole: bool, ids: &Range<u64>) -> Result<(Vec<Run>, Vec<Found>)> {
    let (state, mut runs, mut found) = (&store.state, Vec::new(), Vec::new());
    let periods = state.periods.iter().filter(|period| period.meta.whole == in_whole);
    let past = periods.filter_map(|period| Some((period.chunk.as_ref()?, period.ends.as_ref())));
    let live = state.chunks.iter().filter(|_| !in_whole).map(|chunk| (chunk, None));
    for (chunk, ends) in live.chain(past).filter(|(chunk, _)| chunk.meta.end() > ids.start) {
        let ends = ends.into_iter().flat_map(|ends| ends.rows());
        let ends = ends.filter(|end| end.as_ref().map_or(true, |[_, add]| ids.contains(add)));
        let ends = ends.collect::<Result<Vec<_>>>()?;
        if ends.is_empty() && chunk.meta.first_id >= ids.end {
            continue;
        }
        let run = runs.len() as u32;
        for page in chunk.rows(Flavour::Spogi)?.pages() {
            for row in &page?.values {
                let id = chunk.meta.first_id + u64::from(row.id());
                if ids.contains(&id) {
                    found.push((id, Located { run, row: *row }));
                }
                if let Ok(at) = ends.binary_search_by_key(&id, |[delete, _]| *delete) {
                    found.push((
                        ends[at][1],
                        Located { run, row: Row::new(row.terms, 0, Change::Add) },
                    ));
                }
            }
        }
        runs.push(chunk.clone().into());
    }
    Ok((runs, found))
}

fn lacks_texts(batch: &Batch) -> bool {
    let lacks = |term: u32| batch.text(term).is_empty() && batch.upi(term).has_text();
    batch.rows().any(|(_, terms)| terms.into_iter().any(lacks))
}

/// Returns some rows of `batch` with all their texts. A delete with a term that the store does not
/// know has deleted nothing, and is left out.
fn with_texts(batch: &Batch, ids: &Ids, rows: Range<usize>, store: &Snapshot) -> Result<Batch> {
    let mut terms = Vec::from_iter(rows.clone().flat_map(|row| batch.row(row).1));
    terms.sort_unstable();
    terms.dedup();
    let is_whole = |term: &u32| !batch.text(*term).is_empty() || !batch.upi(*term).has_text();
    let (whole, lacking): (Vec<u32>, Vec<u32>) = terms.into_iter().partition(is_whole);
    let (mut slice, mut moved) = (Batch::default(), HashMap::new());
    for term in whole {
        moved.insert(term, slice.push_term(batch.upi(term), batch.text(term)));
    }
    let upis = Vec::from_iter(lacking.iter().map(|term| batch.upi(*term)));
    store.texts(&upis, |at, text| {
        moved.insert(lacking[at], slice.push_term(upis[at], text));
    })?;
    for row in rows {
        let (change, terms) = batch.row(row);
        let change = if let Ids::Listed(listed) = ids { listed[row].1 } else { change };
        if let [Some(s), Some(p), Some(o), Some(g)] = terms.map(|term| moved.get(&term).copied()) {
            slice.push(change, [s, p, o, g]);
        }
    }
    Ok(slice)
}
