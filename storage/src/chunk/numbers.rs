//! A Parquet file of rows of whole numbers, sorted by the first and delta-packed.

use std::sync::Arc;

use arrow_array::{ArrayRef, UInt64Array};
use arrow_schema::DataType;
use parquet::basic::Encoding;
use parquet::data_type::Int64Type;

use super::{Files, LooseFile};
use crate::disk::Draft;
use crate::row::gallop;
use crate::table::{Caching, Column, EncodedPage, Page, PageError, TableReader, TableSchema};
use crate::{Error, Result};

const PAGE_ROWS: usize = 1024;
const GROUP_ROWS: usize = 256 * PAGE_ROWS;

pub(crate) const fn column(name: &'static str) -> Column {
    column_of(name, DataType::UInt64)
}

pub(super) const fn column_of(name: &'static str, kind: DataType) -> Column {
    Column {
        name,
        kind,
        encoding: Encoding::DELTA_BINARY_PACKED,
        dictionary: false,
        compressed: false,
        page_rows: PAGE_ROWS,
    }
}

type NumberPage<const N: usize> = Arc<Page<Vec<[u64; N]>>>;

#[derive(Clone)]
pub(crate) struct NumberFile<const N: usize> {
    pub meta: LooseFile,
    table: Arc<TableReader<u128>>,
}

impl<const N: usize> NumberFile<N> {
    pub fn open(files: &Files, columns: TableSchema, meta: LooseFile) -> Result<Self> {
        Ok(Self { table: files.open(&meta.file, columns, meta.table)?, meta })
    }

    pub fn write(
        files: &Files,
        (folder, columns): (&str, TableSchema),
        mut rows: impl Iterator<Item = Result<[u64; N]>>,
        drafts: &mut Vec<Draft>,
    ) -> Result<Self> {
        let meta = files.write_loose(folder, columns, drafts, |writer| {
            loop {
                let group = rows.by_ref().take(GROUP_ROWS).collect::<Result<Vec<_>>>()?;
                if group.is_empty() {
                    return Ok(());
                }
                let arrays: [ArrayRef; N] = std::array::from_fn(|at| {
                    Arc::new(UInt64Array::from_iter_values(group.iter().map(|row| row[at]))) as _
                });
                writer.append(writer.encoder().encode(&arrays, |at| group[at][0].into())?)?;
            }
        })?;
        Self::open(files, columns, meta)
    }

    pub fn damage(&self) -> Option<&Error> {
        self.table.damage()
    }

    /// Reads every row in order, bypassing the cache.
    pub fn rows(&self) -> impl Iterator<Item = Result<[u64; N]>> + Send + use<N> {
        let (mut reader, mut next) = (self.reader(Caching::Bypass), 0);
        std::iter::from_fn(move || {
            let row = reader.row(next).transpose()?;
            next = if row.is_ok() { next + 1 } else { u64::MAX };
            Some(row)
        })
    }

    pub fn reader(&self, caching: Caching) -> NumberReader<N> {
        NumberReader { table: self.table.clone(), caching, page: None, last: (u64::MAX, 0) }
    }
}

/// Holds on to the page that it read last, so it is quickest when the numbers sought rise.
pub(crate) struct NumberReader<const N: usize> {
    table: Arc<TableReader<u128>>,
    caching: Caching,
    page: Option<NumberPage<N>>,
    /// The last number that was sought, and its rank.
    last: (u64, u64),
}

impl<const N: usize> NumberReader<N> {
    #[inline]
    pub fn row(&mut self, rank: u64) -> Result<Option<[u64; N]>> {
        if rank >= self.table.rows() {
            return Ok(None);
        }
        let page = self.page_of(rank)?;
        Ok(Some(page.values[(rank - page.rows.start) as usize]))
    }

    /// The rows from this one, which must exist, to the end of its page.
    pub fn rest_of_page(&mut self, rank: u64) -> Result<&[[u64; N]]> {
        let page = self.page_of(rank)?;
        Ok(&page.values[(rank - page.rows.start) as usize..])
    }

    #[inline]
    fn page_of(&mut self, rank: u64) -> Result<&NumberPage<N>> {
        let page = match self.page.take_if(|page| page.rows.contains(&rank)) {
            Some(page) => page,
            None => self.table.page(0, rank, self.caching, decode)?,
        };
        Ok(self.page.insert(page))
    }

    /// How many rows start with a lower number.
    #[inline]
    pub fn rank(&mut self, number: u64) -> Result<u64> {
        let (sought, rank) = self.last;
        let is_near = |page: &&NumberPage<N>| {
            sought <= number
                && page.rows.contains(&rank)
                && page.values.last().is_some_and(|last| number <= last[0])
        };
        let rank = if let Some(page) = self.page.as_ref().filter(is_near) {
            let rest = &page.values[(rank - page.rows.start) as usize..];
            rank + gallop(rest, |row| row[0] < number) as u64
        } else if sought <= number && rank == self.table.rows() {
            rank
        } else if let Some(start) = self.table.seek(|first| *first < number.into())? {
            start + self.page_of(start)?.values.partition_point(|row| row[0] < number) as u64
        } else {
            0
        };
        self.last = (number, rank);
        Ok(rank)
    }

    /// The row that starts with this number, if there is one.
    #[inline]
    pub fn find(&mut self, number: u64) -> Result<Option<[u64; N]>> {
        let rank = self.rank(number)?;
        Ok(self.row(rank)?.filter(|row| row[0] == number))
    }
}

/// Decodes the first `N` columns of a page.
pub(super) fn decode<const N: usize>(
    read: &dyn Fn(usize) -> Result<EncodedPage>,
) -> Result<(Vec<[u64; N]>, usize), PageError> {
    let mut rows = Vec::new();
    for at in 0..N {
        let values = read(at)?.values::<Int64Type>()?;
        rows.resize(values.len(), [0; N]);
        rows.iter_mut().zip(values).for_each(|(row, value)| row[at] = value.cast_unsigned());
    }
    let bytes = size_of_val(rows.as_slice());
    Ok((rows, bytes))
}
