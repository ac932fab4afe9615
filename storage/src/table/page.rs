//! Turns the bytes of one Parquet page into values.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page as ParquetPage, PageMetadata, PageReader};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{DataType, Int32Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor, ColumnPath, Type};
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
        read_values::<T>(column, self.reader()?, rows)
    }
}

fn read_values<T: DataType>(
    column: ColumnDescPtr,
    pages: impl PageReader + 'static,
    rows: usize,
) -> Result<Vec<T::T>> {
    let mut values = Vec::with_capacity(rows);
    let mut reader = ColumnReaderImpl::<T>::new(column, Box::new(pages));
    reader.read_records(rows, None, None, &mut values)?;
    if values.len() != rows {
        return Err(unexpected());
    }
    Ok(values)
}

/// The delta-packed numbers at the start of `bytes`. The parquet crate decodes them only as a page.
fn packed_numbers(bytes: Bytes, count: usize) -> Result<Vec<i32>> {
    let field = Type::primitive_type_builder("length", parquet::basic::Type::INT32).build()?;
    let column = ColumnDescriptor::new(Arc::new(field), 0, 0, ColumnPath::new(Vec::new()));
    let page = ParquetPage::DataPage {
        buf: bytes,
        num_values: count as u32,
        encoding: Encoding::DELTA_BINARY_PACKED,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    };
    read_values::<Int32Type>(Arc::new(column), OnePage(Some(page)), count)
}

struct OnePage(Option<ParquetPage>);

impl Iterator for OnePage {
    type Item = Result<ParquetPage>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageReader for OnePage {
    fn get_next_page(&mut self) -> Result<Option<ParquetPage>> {
        Ok(self.0.take())
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        let metadata = PageMetadata { num_rows: None, num_levels: None, is_dict: false };
        Ok(self.0.as_ref().map(|_| metadata))
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0 = None;
        Ok(())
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
    /// Such a page is the packed lengths and then the values back to back, so one copy takes all.
    fn decode(page: EncodedPage) -> Result<Self> {
        let rows = page.rows;
        let page = page.reader()?.get_next_page()?.ok_or_else(unexpected)?;
        if page.encoding() != Encoding::DELTA_LENGTH_BYTE_ARRAY {
            return Err(unexpected());
        }
        let mut bounds = vec![0_u32];
        for length in packed_numbers(page.buffer().clone(), rows)? {
            let end = bounds[bounds.len() - 1].checked_add(length.cast_unsigned());
            bounds.push(end.ok_or_else(unexpected)?);
        }
        let start = page.buffer().len().checked_sub(bounds[rows] as usize);
        Ok(Self { joined: page.buffer()[start.ok_or_else(unexpected)?..].to_vec(), bounds })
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
