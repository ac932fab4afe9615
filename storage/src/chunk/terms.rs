//! `terms.parquet`: a chunk's distinct UPIs in order, each with its text. A row number is an ordinal.

use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::{ArrayRef, FixedSizeBinaryArray};
use arrow_schema::DataType;
use parquet::basic::Encoding;
use quadmill_upi::Upi;

use super::Files;
use crate::row::gallop;
use crate::table::{
    Caching, Column, ColumnReader, GroupEncoder, RowGroup, TableMeta, TableReader, TableSchema,
    Texts,
};
use crate::{Error, Result};

pub(super) const GROUP_TERMS: usize = 16 << 10;
const GROUP_TEXT_BYTES: usize = 4 << 20;

pub(super) static COLUMNS: TableSchema = &[
    Column {
        name: "upi",
        kind: DataType::FixedSizeBinary(12),
        encoding: Encoding::PLAIN,
        dictionary: false,
        compressed: false,
        page_rows: 512,
    },
    Column {
        name: "text",
        kind: DataType::Utf8,
        encoding: Encoding::DELTA_LENGTH_BYTE_ARRAY,
        dictionary: false,
        compressed: true,
        page_rows: 512,
    },
];
const UPI: usize = 0;
const TEXT: usize = 1;

#[derive(Clone)]
pub(crate) struct TermFile(Arc<TableReader<u128>>);

impl TermFile {
    pub(super) fn open(files: &Files, name: &str, meta: TableMeta) -> Result<Self> {
        files.open(name, COLUMNS, meta).map(Self)
    }

    pub fn damage(&self) -> Option<&Error> {
        self.0.damage()
    }

    pub fn len(&self) -> u32 {
        self.0.rows() as u32
    }

    pub fn reader(&self, caching: Caching) -> TermReader {
        TermReader {
            upis: ColumnReader::new(&self.0, UPI, caching),
            texts: ColumnReader::new(&self.0, TEXT, caching),
            last: 0,
        }
    }
}

/// Reads terms by ordinal, fastest when they ascend.
pub(crate) struct TermReader {
    upis: ColumnReader<u128, Vec<Upi>>,
    texts: ColumnReader<u128, Texts>,
    /// Where the last search ended.
    last: u64,
}

impl TermReader {
    /// Returns what a binary search of all the terms would.
    #[inline]
    pub fn search(&mut self, upi: Upi) -> Result<Result<usize, usize>> {
        let spans = |upis: &[Upi]| upis.first() <= Some(&upi) && Some(&upi) <= upis.last();
        let start = match self.upis.page.as_ref().filter(|page| spans(&page.values)) {
            Some(page) => page.rows.start,
            None => match self.upis.table.seek(|first| *first <= upi.to_u128())? {
                Some(start) => start,
                None => return Ok(Err(0)),
            },
        };
        let (last, upis) = (self.last.wrapping_sub(start) as usize, self.upis.at(start)?.0);
        let at = match upis.get(last).is_some_and(|known| *known <= upi) {
            true => last + gallop(&upis[last..], |other| *other < upi),
            false => upis.partition_point(|other| *other < upi),
        };
        let (is_found, ordinal) = (upis.get(at) == Some(&upi), start as usize + at);
        self.last = ordinal as u64;
        Ok(if is_found { Ok(ordinal) } else { Err(ordinal) })
    }

    #[inline]
    pub fn upi(&mut self, ordinal: u32) -> Result<Upi> {
        let (upis, at) = self.upis.at(ordinal.into())?;
        Ok(upis[at])
    }

    #[inline]
    pub fn text(&mut self, ordinal: u32) -> Result<&str> {
        let (texts, at) = self.texts.at(ordinal.into())?;
        Ok(texts.get(at))
    }
}

/// The terms of one row group, pushed in order.
#[derive(Default)]
pub(super) struct TermGroup {
    upis: Vec<[u8; 12]>,
    texts: StringBuilder,
}

impl TermGroup {
    #[inline]
    pub fn push(&mut self, upi: Upi, text: &str) {
        self.upis.push(upi.to_bytes());
        self.texts.append_value(text);
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.upis.len() >= GROUP_TERMS || self.texts.values_slice().len() >= GROUP_TEXT_BYTES
    }

    /// Encodes the terms, if there are any, and starts afresh.
    pub fn take(&mut self, encoder: &GroupEncoder) -> Result<Option<RowGroup<u128>>> {
        let upis = std::mem::take(&mut self.upis);
        if upis.is_empty() {
            return Ok(None);
        }
        let column = FixedSizeBinaryArray::try_new(12, upis.as_flattened().into(), None);
        let column = column.map_err(Error::internal)?;
        let arrays: [ArrayRef; 2] = [Arc::new(column), Arc::new(self.texts.finish())];
        let key = |at: usize| Upi::from_bytes(upis[at]).to_u128();
        encoder.encode(&arrays, key).map(Some)
    }
}
