//! The file of one flavour: rows of ordinals, delta-packed, in small pages.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, UInt32Array};
use arrow_buffer::BooleanBuffer;
use arrow_schema::DataType;
use parquet::basic::Encoding;
use parquet::data_type::{BoolType, Int32Type};

use super::{Files, Lifetime};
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

const fn deleted() -> Column {
    column("deleted", DataType::Boolean, Encoding::RLE)
}

static WITH_IDS: TableSchema =
    &[number("s"), repetitive("p"), number("o"), repetitive("g"), number("id"), deleted()];
static WITHOUT_IDS: TableSchema =
    &[number("s"), repetitive("p"), number("o"), repetitive("g"), deleted()];
const ID: usize = 4;

/// The order and the columns of a file. Rows of one statement lie in the order of their ids.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub flavour: Flavour,
    pub has_ids: bool,
}

impl Shape {
    pub fn columns(self) -> TableSchema {
        if self.has_ids { WITH_IDS } else { WITHOUT_IDS }
    }
}

pub(crate) type RowPage = Arc<Page<Vec<Row>>>;

#[derive(Clone)]
pub(crate) struct RowFile {
    table: Arc<TableReader<u128>>,
    /// The order that the file is in.
    pub flavour: Flavour,
    has_ids: bool,
    has_deletes: bool,
    /// The column under which the cache keeps its decoded pages.
    cached_as: usize,
}

impl RowFile {
    pub(super) fn open(
        files: &Files,
        name: &str,
        shape: Shape,
        meta: TableMeta,
        has_deletes: bool,
    ) -> Result<Self> {
        let Shape { flavour, has_ids } = shape;
        let table = files.open(name, shape.columns(), meta)?;
        Ok(Self { table, flavour, has_ids, has_deletes, cached_as: 0 })
    }

    pub(super) fn read_deletes_as_adds(&mut self) {
        (self.has_deletes, self.cached_as) = (false, 1);
    }

    pub fn damage(&self) -> Option<&Error> {
        self.table.damage()
    }

    pub fn len(&self) -> u64 {
        self.table.rows()
    }

    /// The start of the first page that can hold a key of `least` or more.
    pub fn seek(&self, least: u128) -> Result<u64> {
        Ok(self.last_page_before(least)?.unwrap_or(0))
    }

    /// The start of the last page whose first key is below `key`.
    pub fn last_page_before(&self, key: u128) -> Result<Option<u64>> {
        self.table.seek(|first| *first < key)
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
        self.table.page(self.cached_as, row, caching, |read| {
            let rows = self.decode(read)?;
            let bytes = size_of_val(rows.as_slice());
            Ok((rows, bytes))
        })
    }

    /// The lifetimes of the rows of a page. `find` works them out for its positions, if they are
    /// not in the cache.
    pub fn lifetimes(
        &self,
        row: u64,
        find: impl FnOnce(Range<u64>) -> Result<Vec<Lifetime>>,
    ) -> Result<Arc<Page<Vec<Lifetime>>>> {
        let positions = self.page(row, Caching::Keep)?.rows.clone();
        self.table.page(self.cached_as + 2, row, Caching::Keep, |_| {
            let lifetimes = find(positions)?;
            let bytes = size_of_val(lifetimes.as_slice());
            Ok((lifetimes, bytes))
        })
    }

    fn decode(&self, read: &dyn Fn(usize) -> Result<EncodedPage>) -> Result<Vec<Row>, PageError> {
        let numbers = |column| Ok::<_, PageError>(read(column)?.values::<Int32Type>()?);
        let [s, p, o, g] = [numbers(0)?, numbers(1)?, numbers(2)?, numbers(3)?];
        let id = if self.has_ids { numbers(ID)? } else { vec![0; s.len()] };
        let deleted = match self.has_deletes {
            true => read(ID + usize::from(self.has_ids))?.values::<BoolType>()?,
            false => vec![false; id.len()],
        };
        let terms = s.iter().zip(p).zip(o).zip(g);
        let rows = terms.zip(id).zip(deleted).map(|(((((s, p), o), g), id), deleted)| {
            let change = if deleted { Change::Delete } else { Change::Add };
            Row::new([*s, p, o, g].map(i32::cast_unsigned), id as u32, change)
        });
        Ok(rows.collect())
    }

    /// Visits each distinct term of the file's leading place. It decodes no other column.
    pub fn visit_distinct(
        &self,
        place: usize,
        mut visit: impl FnMut(u32) -> Result<()>,
    ) -> Result<()> {
        let (mut next, mut previous) = (0, None);
        while next < self.len() {
            let page = self.table.page(place, next, Caching::Bypass, |read| {
                Ok((read(place)?.values::<Int32Type>()?, 0))
            })?;
            for term in page.values.iter().filter(|term| previous.replace(**term) != Some(**term)) {
                visit(term.cast_unsigned())?;
            }
            next = page.rows.end;
        }
        Ok(())
    }

    /// Reads the pages that have a row whose id is `wanted`. Of the others it decodes only the ids.
    pub fn pages_with_ids(
        &self,
        wanted: impl Fn(u32) -> bool,
    ) -> impl Iterator<Item = Result<RowPage>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            while next < self.len() {
                let ids = self.table.page(ID, next, Caching::Bypass, |read| {
                    Ok((read(ID)?.values::<Int32Type>()?, 0))
                });
                next = ids.as_ref().map_or(u64::MAX, |ids| ids.rows.end);
                match ids {
                    Ok(ids) if ids.values.iter().any(|id| wanted(id.cast_unsigned())) => {
                        return Some(self.page(ids.rows.start, Caching::Keep));
                    }
                    Ok(_) => {}
                    Err(error) => return Some(Err(error)),
                }
            }
            None
        })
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

pub(super) fn encode(encoder: &GroupEncoder, shape: Shape, rows: &[Row]) -> Result<RowGroup<u128>> {
    let terms = |place: usize| -> ArrayRef {
        Arc::new(UInt32Array::from_iter_values(rows.iter().map(|row| row.terms[place])))
    };
    let mut arrays = Vec::from_iter((0..4).map(terms));
    if shape.has_ids {
        arrays.push(Arc::new(UInt32Array::from_iter_values(rows.iter().map(Row::id))));
    }
    let deleted = BooleanBuffer::collect_bool(rows.len(), |at| rows[at].is_delete());
    arrays.push(Arc::new(BooleanArray::new(deleted, None)));
    encoder.encode(&arrays, |at| shape.flavour.key(&rows[at]))
}

/// Writes rows that arrive one by one, in order.
pub(super) struct RowWriter {
    table: TableWriter<u128>,
    shape: Shape,
    group: Vec<Row>,
}

impl RowWriter {
    pub fn new(file: File, shape: Shape) -> Result<Self> {
        let table = TableWriter::new(file, shape.columns())?;
        Ok(Self { table, shape, group: Vec::with_capacity(GROUP_ROWS) })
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
            let group = encode(self.table.encoder(), self.shape, &self.group)?;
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
