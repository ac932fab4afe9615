//! A store as it stood after one commit.

use std::collections::BTreeMap;
use std::sync::Arc;

use quadmill_upi::Upi;

use super::scan::Scan;
use super::{Cursor, Layout, Pattern, Run, Statements};
use crate::chunk::Files;
use crate::records::{self, Record, Stream};
use crate::store::State;
use crate::table::Caching;
use crate::{Generation, Partition, Position, Result, StatementId, Table};

/// Never changes, whatever is committed, built or merged meanwhile. Cheap to take and to clone.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) files: Files,
    pub(crate) state: Arc<State>,
}

impl Snapshot {
    pub fn generation(&self) -> Generation {
        self.state.ledger.generation
    }

    pub fn positions(&self) -> &BTreeMap<Partition, Position> {
        &self.state.ledger.positions
    }

    /// How many rejects there have ever been, cleared ones included.
    pub fn rejected_total(&self) -> u64 {
        self.state.ledger.rejected
    }

    pub fn layout(&self) -> Layout {
        Layout::of(&self.state, self.files.memory)
    }

    pub(crate) fn cursor(&self, pattern: Pattern) -> Result<Cursor> {
        Cursor::new(self.state.runs()?, self.state.manifest.flavours, pattern)
    }

    pub fn count(&self, pattern: Pattern) -> Result<u64> {
        let (mut cursor, mut count) = (self.cursor(pattern)?, 0);
        while cursor.next_visible()?.is_some() {
            count += 1;
        }
        Ok(count)
    }

    /// The matching statements with their texts. With no term bound, a subject's come together.
    pub fn statements(
        &self,
        pattern: Pattern,
        limit: Option<u64>,
    ) -> Result<impl Iterator<Item = Result<Statements>> + Send + use<>> {
        Ok(Scan::new(&self.files, self.cursor(pattern)?, limit, true))
    }

    /// The matching statements as UPIs. No text is read.
    pub fn quads(
        &self,
        pattern: Pattern,
    ) -> Result<impl Iterator<Item = Result<([Upi; 4], StatementId)>> + Send + use<>> {
        let mut scan = Scan::new(&self.files, self.cursor(pattern)?, None, false);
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
        let mut cursor = self.cursor(quad.map(Some).into())?;
        Ok(cursor.next_visible()?.map(|found| {
            let first_id = cursor.runs()[found.run as usize].first_id();
            StatementId(first_id + u64::from(found.row.id()))
        }))
    }

    /// The statement that has this id, if one has.
    pub fn statement(&self, id: StatementId) -> Result<Option<Statements>> {
        let runs = self.state.runs()?;
        let Some(run) = runs.iter().rfind(|run| run.first_id() <= id.0) else {
            return Ok(None);
        };
        let Some(quad) = quad_with_id(run, id)? else {
            return Ok(None);
        };
        // The row may repeat an older add, or have been deleted since.
        let found = self.statements(quad.map(Some).into(), None)?.next();
        Ok(found.transpose()?.filter(|found| found.ids == [id]))
    }

    pub fn record(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let key = table.key(key);
        for run in self.state.tail.runs().iter().rev() {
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
        for run in self.state.tail.runs() {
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

fn quad_with_id(run: &Run, id: StatementId) -> Result<Option<[Upi; 4]>> {
    let Ok(relative) = u32::try_from(id.0 - run.first_id()) else {
        return Ok(None);
    };
    let Some(row) = run.row_with_id(relative)? else {
        return Ok(None);
    };
    let mut terms = run.terms(Caching::Keep);
    let [s, p, o, g] = row.terms.map(|ordinal| terms.upi(ordinal));
    Ok(Some([s?, p?, o?, g?]))
}
