//! A store as it stood after one commit.

use std::collections::BTreeMap;
use std::sync::Arc;

use quadmill_upi::Upi;

use super::scan::{Detail, Scan};
use super::{Cursor, Layout, Located, Part, PartRef, Pattern, Run, Selection, State, Statements};
use crate::chunk::Files;
use crate::manifest::Manifest;
use crate::records::{self, Record, Stream};
use crate::table::Caching;
use crate::tail::Tail;
use crate::{Batch, Flavour, Generation, Partition, Position, Result, StatementId, Table};

/// Up to this many unresolved rows are resolved in memory for the sake of an exact count.
const MOST_COUNTED: u64 = 1 << 20;

/// Never changes, whatever is committed, built or merged meanwhile. Cheap to take and to clone.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) files: Files,
    pub(crate) state: Arc<State>,
}

impl Snapshot {
    pub fn generation(&self) -> Generation {
        self.state.meta.generation
    }

    /// The newest manifest of that moment. The tail holds the commits after it.
    pub fn manifest(&self) -> &Manifest {
        &self.state.manifest
    }

    pub fn positions(&self) -> &BTreeMap<Partition, Position> {
        &self.state.meta.positions
    }

    /// How many rejects there have ever been, cleared ones included.
    pub fn rejected_total(&self) -> u64 {
        self.state.meta.rejected
    }

    pub fn layout(&self) -> Layout {
        Layout::of(&self.state, self.files.memory)
    }

    /// The id that the next row will take.
    pub fn next_id(&self) -> StatementId {
        StatementId(self.state.meta.next_id)
    }

    /// Whether it is a transaction's view, or of the past. What a reader learns from it must then
    /// not be cached for others.
    pub fn is_private(&self) -> bool {
        self.state.first_private_id().is_some() || self.is_past()
    }

    /// Rows from this id on are a transaction's own. In the store, other rows may have their ids.
    pub fn committed_below(&self) -> StatementId {
        self.state.first_private_id().map_or(self.next_id(), StatementId)
    }

    /// Adds a pattern to a transaction's read set, for a reader that finds its matches elsewhere.
    pub fn note_read(&self, pattern: Pattern) {
        self.state.read_set().inspect(|read_set| read_set.add(&pattern.into()));
    }

    /// The store's one value of this type, for a reader's cache. It must hold no snapshot.
    pub fn derived<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let mut all = self.files.derived.lock();
        all.iter().find_map(|value| value.clone().downcast().ok()).unwrap_or_else(|| {
            let value = Arc::<T>::default();
            all.push(value.clone());
            value
        })
    }

    /// The same files without the tail, for a reader that should not keep that in memory.
    pub(crate) fn without_tail(&self) -> Self {
        let mut state = self.state.successor();
        state.tail = Tail::default();
        Self { files: self.files.clone(), state: Arc::new(state) }
    }

    pub fn select(&self, pattern: Pattern) -> Selection {
        Selection::filtered(self.clone(), pattern.into())
    }

    pub fn count(&self, pattern: Pattern) -> Result<u64> {
        self.select(pattern).count()
    }

    /// Visits the index and the stored text of each term that has one, in no set order.
    pub fn texts(&self, upis: &[Upi], mut visit: impl FnMut(usize, &str)) -> Result<()> {
        let stored = upis.iter().enumerate().filter(|(_, upi)| upi.has_text());
        let mut missing: Vec<_> = stored.map(|(index, upi)| (*upi, index)).collect();
        missing.sort_unstable();
        // The tail is sorted only as far as it is needed, and newer terms are likelier to be missing.
        let is_chunk = |part: &PartRef<'_>| matches!(part, Part::Chunk(_));
        let tail = self.state.parts().rev().filter(|part| !is_chunk(part));
        let mut runs = self.state.parts().filter(is_chunk).chain(tail).map(Part::sorted);
        while !missing.is_empty()
            && let Some(run) = runs.next().transpose()?
        {
            let (mut terms, mut still_missing) = (run.terms(Caching::Keep), Vec::new());
            for same in missing.chunk_by(|a, b| a.0 == b.0) {
                let ordinal = terms.find(same[0].0)?.next();
                // A term that only deletes use may have no text in this run.
                match ordinal.map(|ordinal| terms.term(ordinal)).transpose()? {
                    Some((_, text)) if !text.is_empty() => {
                        same.iter().for_each(|(_, index)| visit(*index, text));
                    }
                    _ => still_missing.extend_from_slice(same),
                }
            }
            missing = still_missing;
        }
        Ok(())
    }

    /// The same rows, with the texts that deletes have left out as far as the store has them.
    pub(crate) fn with_known_texts(&self, batch: Batch) -> Result<Batch> {
        if batch.rows().all(|(_, terms)| batch.has_texts(terms)) {
            return Ok(batch);
        }
        let terms = 0..batch.term_count() as u32;
        let lacking = terms.clone().filter(|term| batch.text(*term).is_empty());
        let (lacking, upis): (Vec<_>, Vec<_>) = lacking.map(|term| (term, batch.upi(term))).unzip();
        let (mut whole, mut moved) = (Batch::default(), vec![None; batch.term_count()]);
        self.texts(&upis, |at, text| {
            moved[lacking[at] as usize] = Some(whole.push_term(upis[at], text))
        })?;
        let index = |term| {
            moved[term as usize]
                .unwrap_or_else(|| whole.push_term(batch.upi(term), batch.text(term)))
        };
        let moved = Vec::from_iter(terms.map(index));
        batch
            .rows()
            .for_each(|(change, terms)| whole.push(change, terms.map(|it| moved[it as usize])));
        Ok(whole)
    }

    /// The matching statements with their texts. With no term bound, a subject's come together.
    pub fn statements(
        &self,
        pattern: Pattern,
        limit: Option<u64>,
    ) -> Result<impl Iterator<Item = Result<Statements>> + Send + use<>> {
        self.select(pattern).statements(limit)
    }

    /// The matching statements as UPIs. No text is read.
    pub fn quads(
        &self,
        pattern: Pattern,
    ) -> Result<impl Iterator<Item = Result<([Upi; 4], StatementId)>> + Send + use<>> {
        let detail = Detail { texts: false, ids: true };
        let mut scan = Scan::new(&self.files, self.select(pattern).cursor()?, None, detail);
        let (mut found, mut at) = (Statements::default(), 0);
        Ok(std::iter::from_fn(move || {
            if at == found.ids.len() {
                match scan.next()? {
                    Ok(next) => (found, at) = (next, 0),
                    Err(error) => return Some(Err(error)),
                }
            }
            at += 1;
            let quad = found.batch.row(at - 1).1.map(|term| found.batch.upi(term));
            Some(Ok((quad, found.ids[at - 1])))
        }))
    }

    /// The id of a statement, if it is in the store.
    pub fn id_of(&self, quad: [Upi; 4]) -> Result<Option<StatementId>> {
        // With every place bound, the cursor reads `spogi`, which has the ids.
        let mut cursor = self.select(quad.map(Some).into()).cursor()?;
        let Some(Located { run, row }) = cursor.next_visible()? else { return Ok(None) };
        let run = &cursor.runs()[run as usize];
        run.statement_id(run.id_of(row)).map(Some)
    }

    /// Whether a statement is absent because a row from `since` on deleted it. Once such a delete
    /// of any statement has left the history, every absent one may be.
    pub fn may_be_deleted_since(&self, quad: [Upi; 4], since: StatementId) -> Result<bool> {
        if self.id_of(quad)?.is_some() {
            return Ok(false);
        }
        let periods = self.state.periods.iter().filter(|it| it.meta.deletes_below > since.0);
        let past = periods.filter_map(|period| period.chunk.clone().map(Run::from));
        let runs: Arc<[Run]> = past.chain(self.state.runs()?.iter().cloned()).collect();
        let filter = Pattern::from(quad.map(Some)).into();
        let mut cursor = Cursor::filtered(runs.clone(), Flavour::Spogi, &filter)?;
        let is_later =
            |it: &Located| it.row.is_delete() && since <= runs[it.run as usize].id_of(it.row);
        let is_known = cursor.next_history()?.unwrap_or_default().iter().any(is_later);
        Ok(is_known || since.0 < self.state.manifest.deletes_kept_from)
    }

    /// How many statements the store holds, and whether that is exact. It is not if resolving the
    /// newest rows would take long, and then each of their adds and deletes is taken to count.
    pub fn statement_count(&self) -> (u64, bool) {
        let layout = self.layout();
        // A node of a cluster would have to wait for its bucket.
        let is_quick =
            layout.unresolved_rows() <= MOST_COUNTED && self.manifest().cluster.is_none();
        // Damage is reported by the reads and the jobs that meet it.
        if layout.unresolved_rows() > 0
            && is_quick
            && let Ok(Some(runs)) = self.resolved_runs(u64::MAX)
        {
            return (runs.iter().map(Run::live_rows).sum(), true);
        }
        let (mut rows, mut deletes) = (layout.tail_rows, self.state.tail.deletes());
        for chunk in &layout.chunks {
            rows += chunk.rows - chunk.dead;
            deletes += if chunk.resolved { 0 } else { chunk.deletes };
        }
        (rows.saturating_sub(2 * deletes), layout.unresolved_rows() == 0)
    }

    /// The statement that has this id, if one has.
    pub fn statement(&self, id: StatementId) -> Result<Option<Statements>> {
        let Some(quad) = self.quad_with_id(id)? else {
            return Ok(None);
        };
        // The row may repeat an older add, or have been deleted since.
        let found = self.statements(quad.map(Some).into(), None)?.next();
        Ok(found.transpose()?.filter(|found| found.ids == [id]))
    }

    fn quad_with_id(&self, id: StatementId) -> Result<Option<[Upi; 4]>> {
        if let Some(present) = self.present() {
            return present.quad_ever_with_id(id.0);
        }
        let runs = self.state.runs()?;
        let run = runs.iter().rfind(|run| run.first_id <= id.0);
        run.map_or(Ok(None), |run| quad_in_run(run, id))
    }

    pub fn record(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let key = table.key(key);
        for run in self.state.tail_of_records().runs().iter().rev() {
            let records = run.latest_records();
            if let Ok(at) = records.binary_search_by(|record| record.key.cmp(&key)) {
                return Ok(records[at].value.clone());
            }
        }
        for file in self.state.records.iter().rev() {
            if let Some(record) = file.get(&key)? {
                return Ok(record.value.clone());
            }
        }
        Ok(None)
    }

    /// The keys and values of a table in key order, starting at `from`.
    pub fn records(
        &self,
        table: Table,
        from: &[u8],
    ) -> Result<impl Iterator<Item = Result<(Vec<u8>, Vec<u8>)>> + Send + use<>> {
        let from = table.key(from);
        let files = self.state.records.iter().map(|file| file.stream(&from));
        let mut streams = files.collect::<Result<Vec<Stream>>>()?;
        for run in self.state.tail_of_records().runs() {
            let records = run.latest_records();
            let range = records.partition_point(|record| record.key < from)..records.len();
            let run = run.clone();
            streams.push(Box::new(range.map(move |at| Ok(run.latest_records()[at].clone()))));
        }
        let is_beyond = move |record: &Arc<Record>| record.key[0] != table as u8;
        let entry = |record: Arc<Record>| Some((record.key[1..].to_vec(), record.value.clone()?));
        Ok(records::newest_of(streams)
            .take_while(move |record| !record.as_ref().is_ok_and(is_beyond))
            .filter_map(move |record| record.map(entry).transpose()))
    }
}

fn quad_in_run(run: &Run, id: StatementId) -> Result<Option<[Upi; 4]>> {
    let Ok(relative) = u32::try_from(id.0 - run.first_id) else {
        return Ok(None);
    };
    let Some(row) = run.row_with_id(relative)? else {
        return Ok(None);
    };
    let mut terms = run.terms(Caching::Keep);
    let [s, p, o, g] = row.terms.map(|ordinal| terms.upi(ordinal));
    Ok(Some([s?, p?, o?, g?]))
}
