//! Turns the bytes of one Parquet page into values.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::PageReader;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{ByteArrayType, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;
use quadmill_upi::Upi;

/// Decoded values and the rows of the file that they belong to.
pub(crate) struct Page<T> {
    pub rows: Range<u64>,
    pub values: T,
}

/// A page as it lies in the file, its checksum verified.
pub(crate) struct EncodedPage {
    pub(super) bytes: Bytes,
    pub(super) rows: usize,
    pub(super) column: ColumnDescPtr,
    pub(super) compression: Compression,
}

impl EncodedPage {
    /// Presents the page to the parquet crate as a column of its own.
    fn reader(self) -> Result<SerializedPageReader<Bytes>> {
        let meta = ColumnChunkMetaData::builder(self.column)
            .set_compression(self.compression)
            .set_total_compressed_size(self.bytes.len() as i64)
            .build()?;
        SerializedPageReader::new(Arc::new(self.bytes), &meta, self.rows, None)
    }

    pub fn values<T: DataType>(self) -> Result<Vec<T::T>> {
        let (rows, column) = (self.rows, self.column.clone());
        let mut values = Vec::with_capacity(rows);
        ColumnReaderImpl::<T>::new(column, Box::new(self.reader()?)).read_records(
            rows,
            None,
            None,
            &mut values,
        )?;
        if values.len() != rows {
            return Err(unexpected());
        }
        Ok(values)
    }
}

fn unexpected() -> ParquetError {
    ParquetError::General("a page does not match its directory".into())
}

/// The values of one page of one column.
pub(crate) trait Decode: Sized + Send + Sync + 'static {
    fn decode(page: EncodedPage) -> Result<Self>;
    fn bytes(&self) -> usize;
}

impl Decode for Vec<Upi> {
    /// A plain page is the UPIs back to back, which spares a handle for each value.
    fn decode(page: EncodedPage) -> Result<Self> {
        let rows = page.rows;
        let page = page.reader()?.get_next_page()?.ok_or_else(unexpected)?;
        let upis = page.buffer().as_chunks().0;
        if page.encoding() != Encoding::PLAIN || upis.len() != rows {
            return Err(unexpected());
        }
        Ok(upis.iter().map(|upi| Upi::from_bytes(*upi)).collect())
    }

    fn bytes(&self) -> usize {
        size_of_val(self.as_slice())
    }
}

/// Byte strings, back to back.
pub(crate) struct Blobs<T = Vec<u8>> {
    joined: T,
    bounds: Vec<u32>,
}

pub(crate) type Texts = Blobs<String>;

impl<T> Blobs<T> {
    pub fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    #[inline]
    pub fn get(&self, index: usize) -> &T::Output
    where
        T: std::ops::Index<Range<usize>>,
    {
        &self.joined[self.bounds[index] as usize..self.bounds[index + 1] as usize]
    }
}

impl Decode for Blobs {
    fn decode(page: EncodedPage) -> Result<Self> {
        let values = page.values::<ByteArrayType>()?;
        let mut joined = Vec::with_capacity(values.iter().map(|value| value.len()).sum());
        let mut bounds = Vec::with_capacity(values.len() + 1);
        bounds.push(0);
        for value in &values {
            joined.extend_from_slice(value.data());
            bounds.push(joined.len() as u32);
        }
        Ok(Self { joined, bounds })
    }

    fn bytes(&self) -> usize {
        self.joined.len() + self.bounds.len() * 4
    }
}

impl Decode for Texts {
    fn decode(page: EncodedPage) -> Result<Self> {
        let Blobs { joined, bounds } = <Blobs>::decode(page)?;
        let joined = String::from_utf8(joined).map_err(|_| unexpected())?;
        if !(bounds.iter()).all(|at| joined.is_char_boundary(*at as usize)) {
            return Err(unexpected());
        }
        Ok(Self { joined, bounds })
    }

    fn bytes(&self) -> usize {
        self.joined.len() + self.bounds.len() * 4
    }
}
