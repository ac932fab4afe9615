//! The file of one flavour: rows of ordinals, delta-packed, in small pages.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, UInt32Array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use parquet::basic::Encoding;
use parquet::data_type::{BoolType, Int32Type};

use super::Files;
use crate::disk::File;
use crate::row::Row;
use crate::table::{
    Caching, Column, EncodedPage, GroupEncoder, Page, PageError, RowGroup, TableMeta, TableReader,
    TableSchema, TableWriter,
};
use crate::{Change, Error, Flavour, Result};

pub(crate) const PAGE_ROWS: usize = 1024;
pub(super) const GROUP_ROWS: usize = 64 * PAGE_ROWS;

const fn column(name: &'static str, kind: DataType, encoding: Encoding) -> Column {
    Column { name, kind, encoding, dictionary: false, compressed: false, page_rows: PAGE_ROWS }
}

const fn number(name: &'static str) -> Column {
    column(name, DataType::UInt32, Encoding::DELTA_BINARY_PACKED)
}

/// Predicates, and often graphs, are few, but their ordinals lie far apart.
const fn repetitive(name: &'static str) -> Column {
    let mut column = number(name);
    column.dictionary = true;
    column
}

pub(super) static COLUMNS: TableSchema = &[
    number("s"),
    repetitive("p"),
    number("o"),
    repetitive("g"),
    number("id"),
    column("deleted", DataType::Boolean, Encoding::RLE),
];
const ID: usize = 4;
const DELETED: usize = 5;

pub(crate) type RowPage = Arc<Page<Vec<Row>>>;

#[derive(Clone)]
pub(crate) struct RowFile {
    table: Arc<TableReader<u128>>,
    /// The order that the file is in.
    pub flavour: Flavour,
    has_deletes: bool,
}

impl RowFile {
    pub(super) fn open(
        files: &Files,
        name: &str,
        flavour: Flavour,
        meta: TableMeta,
        has_deletes: bool,
    ) -> Result<Self> {
        Ok(Self { table: files.open(name, COLUMNS, meta)?, flavour, has_deletes })
    }

    pub fn damage(&self) -> Option<&Error> {
        self.table.damage()
    }

    pub fn len(&self) -> u64 {
        self.table.rows()
    }

    /// The start of the first page that can hold a key of `least` or more.
    pub fn seek(&self, least: u128) -> Result<u64> {
        Ok(self.table.seek(|first| *first < least)?.unwrap_or(0))
    }

    pub fn first_key(&self) -> Result<Option<u128>> {
        Ok(self.table.first_key()?.copied())
    }

    /// How many rows have a key that is `before`.
    pub fn rank(&self, before: impl Fn(u128) -> bool) -> Result<u64> {
        let Some(start) = self.table.seek(|first| before(*first))? else {
            return Ok(0);
        };
        let rows = &self.page(start, Caching::Keep)?.values;
        Ok(start + rows.partition_point(|row| before(self.flavour.key(row))) as u64)
    }

    pub fn page(&self, row: u64, caching: Caching) -> Result<RowPage> {
        self.table.page(0, row, caching, |read| {
            let rows = self.decode(read)?;
            let bytes = size_of_val(rows.as_slice());
            Ok((rows, bytes))
        })
    }

    fn decode(&self, read: &dyn Fn(usize) -> Result<EncodedPage>) -> Result<Vec<Row>, PageError> {
        let numbers = |column| Ok::<_, PageError>(read(column)?.values::<Int32Type>()?);
        let [s, p, o, g, id] = [numbers(0)?, numbers(1)?, numbers(2)?, numbers(3)?, numbers(ID)?];
        let deleted = match self.has_deletes {
            true => read(DELETED)?.values::<BoolType>()?,
            false => vec![false; id.len()],
        };
        let terms = s.iter().zip(p).zip(o).zip(g);
        let rows = terms.zip(id).zip(deleted).map(|(((((s, p), o), g), id), deleted)| {
            let change = if deleted { Change::Delete } else { Change::Add };
            Row::new([*s, p, o, g].map(i32::cast_unsigned), id as u32, change)
        });
        Ok(rows.collect())
    }

    /// Reads every page in order, bypassing the cache.
    pub fn pages(&self) -> impl Iterator<Item = Result<RowPage>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let page = (next < self.len()).then(|| self.page(next, Caching::Bypass))?;
            next = page.as_ref().map_or(u64::MAX, |page| page.rows.end);
            Some(page)
        })
    }
}

pub(super) fn encode(
    encoder: &GroupEncoder,
    flavour: Flavour,
    rows: &[Row],
) -> Result<RowGroup<u128>> {
    let terms = |place: usize| -> ArrayRef {
        Arc::new(UInt32Array::from_iter_values(rows.iter().map(|row| row.terms[place])))
    };
    let ids = UInt32Array::from_iter_values(rows.iter().map(Row::id));
    let deleted = BooleanBuffer::collect_bool(rows.len(), |at| rows[at].is_delete());
    let deleted = BooleanArray::new(deleted, None);
    let arrays = [terms(0), terms(1), terms(2), terms(3), Arc::new(ids), Arc::new(deleted)];
    encoder.encode(&arrays, |at| flavour.key(&rows[at]))
}

/// Writes rows that arrive one by one, in order.
pub(super) struct RowWriter {
    table: TableWriter<u128>,
    flavour: Flavour,
    group: Vec<Row>,
}

impl RowWriter {
    pub fn new(file: File, flavour: Flavour) -> Result<Self> {
        let table = TableWriter::new(file, COLUMNS)?;
        Ok(Self { table, flavour, group: Vec::with_capacity(GROUP_ROWS) })
    }

    #[inline]
    pub fn push(&mut self, row: Row) -> Result<()> {
        self.group.push(row);
        if self.group.len() == GROUP_ROWS {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<()> {
        if !self.group.is_empty() {
            let group = encode(self.table.encoder(), self.flavour, &self.group)?;
            self.table.append(group)?;
            self.group.clear();
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<TableMeta> {
        self.flush()?;
        self.table.finish()
    }
}
