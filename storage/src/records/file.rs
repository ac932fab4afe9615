//! Records in a Parquet file, sorted by key.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use arrow_array::{ArrayRef, BinaryArray};
use arrow_schema::DataType;
use parquet::basic::Encoding;
use serde::{Deserialize, Serialize};

use super::{Record, Stream, Table, newest_of};
use crate::chunk::Files;
use crate::disk::Draft;
use crate::folder::RECORDS;
use crate::table::{
    Blobs, Caching, Column, ColumnReader, TableMeta, TableReader, TableSchema, TableWriter,
};
use crate::{Error, Result};

const GROUP_BYTES: usize = 4 << 20;

/// The small tables that a status shows, which must not wait for an object store.
const RESIDENT: RangeInclusive<u8> = Table::Sources as u8..=Table::Freetext as u8;

/// The first byte of a stored value. A removal is stored as the empty string.
const PRESENT: u8 = 1;

const fn column(name: &'static str) -> Column {
    Column {
        name,
        kind: DataType::Binary,
        encoding: Encoding::DELTA_LENGTH_BYTE_ARRAY,
        dictionary: false,
        compressed: true,
        page_rows: 128,
    }
}

static COLUMNS: TableSchema = &[column("key"), column("value")];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RecordFileMeta {
    name: String,
    /// The size of the records in memory, by which files are compared.
    footprint: u64,
    pub table: TableMeta,
}

impl RecordFileMeta {
    pub fn file_name(&self) -> String {
        file_name(&self.name)
    }
}

fn file_name(name: &str) -> String {
    format!("{RECORDS}/{name}.parquet")
}

#[derive(Clone)]
pub(crate) struct RecordFile {
    pub meta: RecordFileMeta,
    table: Arc<TableReader<Vec<u8>>>,
    resident: Arc<OnceLock<Arc<[Arc<Record>]>>>,
}

impl RecordFile {
    pub fn open(files: &Files, meta: RecordFileMeta) -> Result<Self> {
        let table = files.open(&meta.file_name(), COLUMNS, meta.table)?;
        Ok(Self { meta, table, resident: Arc::default() })
    }

    /// The same file, where it lies now that it has been uploaded.
    pub fn reopen(&self, files: &Files) -> Result<Self> {
        Ok(Self { resident: self.resident.clone(), ..Self::open(files, self.meta.clone())? })
    }

    /// Keeps the [`RESIDENT`] tables in memory. Damage is left for the reads that meet it.
    pub fn keep_resident(&self) -> Result<()> {
        let is_beyond = |record: &Arc<Record>| record.key.first() > Some(RESIDENT.end());
        let read = || {
            let records = self.stream(&[*RESIDENT.start()])?;
            records.take_while(|record| !record.as_ref().is_ok_and(is_beyond)).collect()
        };
        match self.resident.get().is_none().then(read) {
            Some(Ok(records)) => drop(self.resident.set(records)),
            Some(Err(outage @ Error::Remote(_))) => return Err(outage),
            Some(Err(_)) | None => {}
        }
        Ok(())
    }

    fn resident_from(&self, key: &[u8]) -> Option<impl Iterator<Item = Arc<Record>> + use<>> {
        let is_resident = key.first().is_some_and(|table| RESIDENT.contains(table));
        let records = self.resident.get().filter(|_| is_resident)?.clone();
        let start = records.partition_point(|record| record.key.as_slice() < key);
        Some((start..records.len()).map(move |at| records[at].clone()))
    }

    /// The list of files once all are folded into one, which holds no replaced or removed record.
    pub fn compact(files: &Files, existing: &[Self], drafts: &mut Vec<Draft>) -> Result<Vec<Self>> {
        // The oldest file was written that way.
        if existing.len() < 2 {
            return Ok(existing.to_vec());
        }
        let streams = existing.iter().map(|file| file.stream(&[])).collect::<Result<_>>()?;
        Ok(vec![write(files, streams, true, drafts)?])
    }

    pub fn damage(&self) -> Option<&Error> {
        self.table.damage()
    }

    /// The first row whose key is not below `key`, and whether it has that key.
    fn find(&self, key: &[u8]) -> Result<(u64, bool)> {
        let Some(start) = self.table.seek(|first| first.as_slice() <= key)? else {
            return Ok((0, false));
        };
        let mut keys = ColumnReader::<_, Blobs>::new(&self.table, 0, Caching::Keep);
        let (page, _) = keys.at(start)?;
        let below = (0..page.len()).take_while(|at| page.get(*at) < key).count();
        let found = below < page.len() && page.get(below) == key;
        Ok((start + below as u64, found))
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Arc<Record>>> {
        if let Some(mut records) = self.resident_from(key) {
            return Ok(records.next().filter(|record| record.key == key));
        }
        let (row, found) = self.find(key)?;
        let mut records = self.records_from(row, Caching::Keep);
        found.then(|| records.next()).flatten().transpose()
    }

    /// Streams the records from a key on, at least to the end of its table. The empty key gives
    /// all.
    pub fn stream(&self, from: &[u8]) -> Result<Stream> {
        if let Some(records) = self.resident_from(from) {
            return Ok(Box::new(records.map(Ok)));
        }
        Ok(Box::new(self.records_from(self.find(from)?.0, Caching::Bypass)))
    }

    fn records_from(
        &self,
        row: u64,
        caching: Caching,
    ) -> impl Iterator<Item = Result<Arc<Record>>> + use<> {
        let reader = |column| ColumnReader::<_, Blobs>::new(&self.table, column, caching);
        let (mut keys, mut values) = (reader(0), reader(1));
        (row..self.table.rows()).map(move |row| {
            let ((keys, key), (values, value)) = (keys.at(row)?, values.at(row)?);
            Ok(Arc::new(Record {
                key: keys.get(key).to_vec(),
                value: values.get(value).get(1..).map(<[u8]>::to_vec),
            }))
        })
    }
}

/// The list of files once `changes`, oldest first, have been folded into `existing`.
pub(crate) fn fold(
    files: &Files,
    existing: &[RecordFile],
    changes: Vec<Arc<Record>>,
    drafts: &mut Vec<Draft>,
) -> Result<Vec<RecordFile>> {
    let changes = super::latest(changes);
    let mut kept = existing.to_vec();
    if changes.is_empty() {
        return Ok(kept);
    }
    let mut size: u64 = changes.iter().map(|record| record.footprint() as u64).sum();
    let mut streams: Vec<Stream> = vec![Box::new(changes.into_iter().map(Ok))];
    while let Some(file) = kept.pop_if(|file| file.meta.footprint <= 2 * size) {
        size += file.meta.footprint;
        streams.insert(0, file.stream(&[])?);
    }
    kept.push(write(files, streams, kept.is_empty(), drafts)?);
    Ok(kept)
}

/// Writes the newest record under each key of `streams`, which are given oldest first.
fn write(
    files: &Files,
    streams: Vec<Stream>,
    is_oldest: bool,
    drafts: &mut Vec<Draft>,
) -> Result<RecordFile> {
    // With no older file left, a removal has nothing to hide.
    let is_spent = |record: &Arc<Record>| is_oldest && record.value.is_none();
    let records = newest_of(streams).filter(|record| !record.as_ref().is_ok_and(is_spent));

    let name = files.disk.fresh_name()?;
    drafts.push(Draft::new(&files.disk, file_name(&name)));
    let mut writer = TableWriter::new(files.disk.create(&file_name(&name))?, COLUMNS)?;
    let (mut group, mut group_bytes, mut footprint) = (Vec::new(), 0, 0);
    let mut records = records.peekable();
    while let Some(record) = records.next().transpose()? {
        group_bytes += record.footprint();
        group.push(record);
        if group_bytes >= GROUP_BYTES || records.peek().is_none() {
            append(&mut writer, &std::mem::take(&mut group))?;
            footprint += std::mem::take(&mut group_bytes) as u64;
        }
    }
    let meta = RecordFileMeta { name, footprint, table: writer.finish()? };
    files.disk.sync_folder(RECORDS)?;
    RecordFile::open(files, meta)
}

fn append(writer: &mut TableWriter<Vec<u8>>, records: &[Arc<Record>]) -> Result<()> {
    let stored = |record: &Arc<Record>| match &record.value {
        Some(value) => [&[PRESENT], value.as_slice()].concat(),
        None => Vec::new(),
    };
    let keys = BinaryArray::from_iter_values(records.iter().map(|record| &record.key));
    let values = BinaryArray::from_iter_values(records.iter().map(stored));
    let arrays: [ArrayRef; 2] = [Arc::new(keys), Arc::new(values)];
    let group = (writer.encoder()).encode(&arrays, |row| records[row].key.clone())?;
    writer.append(group)
}
