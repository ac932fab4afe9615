//! Writes a table. Row groups can be encoded on any thread and are then appended in order.

use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, Schema};
use parquet::arrow::ArrowSchemaConverter;
use parquet::arrow::arrow_writer::{ArrowColumnChunk, ArrowRowGroupWriterFactory, compute_leaves};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::offset_index::PageLocation;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use serde::Serialize;

use super::{
    ColumnEntry, Directory, GroupEntry, PageEntry, SortKey, TableMeta, TableSchema, arrow_schema,
};
use crate::disk::{Extent, File};
use crate::{Error, Result};

/// Ends a page of long texts early, so that fetching one of them stays cheap.
const PAGE_BYTES: usize = 48 << 10;

const DICTIONARY_BYTES: usize = 1 << 10;

impl From<ParquetError> for Error {
    fn from(cause: ParquetError) -> Self {
        Self::internal(cause)
    }
}

pub(crate) struct GroupEncoder {
    columns: TableSchema,
    schema: Arc<Schema>,
    with_dictionaries: ArrowRowGroupWriterFactory,
    without_dictionaries: ArrowRowGroupWriterFactory,
}

type EncodedColumn = (ArrowColumnChunk, Vec<PageLocation>);

/// An encoded row group that has no place in the file yet.
pub(crate) struct RowGroup<K> {
    rows: u64,
    keys: Vec<K>,
    columns: Vec<EncodedColumn>,
}

impl GroupEncoder {
    /// `arrays` hold at least one row, and `key` gives the sort key of a row.
    pub fn encode<K>(&self, arrays: &[ArrayRef], key: impl Fn(usize) -> K) -> Result<RowGroup<K>> {
        let columns = arrays.iter().enumerate().map(|(at, array)| self.encode_column(at, array));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let first_rows = columns[0].1.iter().map(|page| page.first_row_index);
        Ok(RowGroup {
            rows: arrays[0].len() as u64,
            keys: first_rows.map(|row| key(row as usize)).collect(),
            columns,
        })
    }

    /// Columns of fixed width get full pages, so that a reader finds a row's values side by side.
    fn encode_column(&self, at: usize, array: &ArrayRef) -> Result<EncodedColumn> {
        let column = &self.columns[at];
        let varies = matches!(column.kind, DataType::Utf8 | DataType::Binary);
        // Giving up on a dictionary can cut a page short, and then the column is encoded again.
        for factory in [&self.with_dictionaries, &self.without_dictionaries] {
            let mut writer = factory.create_column_writers(0)?.swap_remove(at);
            for leaf in compute_leaves(self.schema.field(at), array)? {
                writer.write(&leaf)?;
            }
            let mut chunk = writer.close()?;
            // The directory takes the place of Parquet's offset index.
            let index = chunk.close_mut().offset_index.take();
            let pages = index.map(|index| index.page_locations).unwrap_or_default();
            let starts = pages.iter().map(|page| page.first_row_index as usize);
            if varies || starts.eq((0..array.len()).step_by(column.page_rows)) {
                return Ok((chunk, pages));
            }
        }
        Err(Error::internal(format!("the pages of the column {} are uneven", column.name)))
    }
}

pub(crate) struct TableWriter<K> {
    encoder: GroupEncoder,
    /// Writes into memory, where page checksums are taken before the bytes go to the file.
    parquet: SerializedFileWriter<Vec<u8>>,
    file: File,
    written: u64,
    whole_file: crc32fast::Hasher,
    rows: u64,
    root: Vec<GroupEntry<K>>,
}

impl<K: SortKey> TableWriter<K> {
    pub fn new(file: File, columns: TableSchema) -> Result<Self> {
        let schema = arrow_schema(columns);
        let layout = ArrowSchemaConverter::new().convert(&schema)?;
        let start = |dictionaries| {
            let properties = properties(columns, dictionaries);
            SerializedFileWriter::new(Vec::new(), layout.root_schema_ptr(), properties)
        };
        let factory = |writer: &_| ArrowRowGroupWriterFactory::try_new(writer, schema.clone());
        let parquet = start(true)?;
        let (with_dictionaries, without_dictionaries) =
            (factory(&parquet)?, factory(&start(false)?)?);
        Ok(Self {
            encoder: GroupEncoder { columns, schema, with_dictionaries, without_dictionaries },
            parquet,
            file,
            written: 0,
            whole_file: crc32fast::Hasher::new(),
            rows: 0,
            root: Vec::new(),
        })
    }

    pub fn encoder(&self) -> &GroupEncoder {
        &self.encoder
    }

    pub fn append(&mut self, group: RowGroup<K>) -> Result<()> {
        let (chunks, locations): (Vec<_>, Vec<_>) = group.columns.into_iter().unzip();
        let mut row_group = self.parquet.next_row_group()?;
        for chunk in chunks {
            chunk.append_to_row_group(&mut row_group)?;
        }
        let placed = row_group.close()?;
        self.parquet.flush().map_err(Error::internal)?;

        let columns = (placed.columns().iter().zip(&locations))
            .map(|(column, pages)| self.column_entry(column, pages, group.rows))
            .collect();
        let keys = group.keys;
        let first_key = keys[0].clone();
        let directory = self.embed(&Directory { keys, columns })?;
        self.root.push(GroupEntry { first_row: self.rows, first_key, directory });
        self.rows += group.rows;
        self.drain()
    }

    fn column_entry(
        &self,
        column: &ColumnChunkMetaData,
        pages: &[PageLocation],
        rows: u64,
    ) -> ColumnEntry {
        let buffered = |offset: u64| &self.parquet.inner()[(offset - self.written) as usize..];
        let (start, first_page) = (column.byte_range().0, column.data_page_offset() as u64);
        let ends = pages.iter().skip(1).map(|page| page.first_row_index as u64);
        // The recorded offsets are from before a dictionary was moved to the front; the sizes hold.
        let mut next = first_page;
        let entry = |(page, end): (&PageLocation, u64)| {
            let offset = next;
            next += page.compressed_page_size as u64;
            PageEntry {
                first_row: self.rows + page.first_row_index as u64,
                rows: (end - page.first_row_index as u64) as u32,
                extent: Extent::of(offset, &buffered(offset)[..page.compressed_page_size as usize]),
            }
        };
        ColumnEntry {
            dictionary: buffered(start)[..(first_page - start) as usize].to_vec(),
            pages: pages.iter().zip(ends.chain([rows])).map(entry).collect(),
        }
    }

    fn embed(&mut self, index: &impl Serialize) -> Result<Extent> {
        let bytes = postcard::to_stdvec(index).map_err(Error::internal)?;
        let extent = Extent::of(self.parquet.bytes_written() as u64, &bytes);
        self.parquet.write_all(&bytes).map_err(Error::internal)?;
        Ok(extent)
    }

    fn drain(&mut self) -> Result<()> {
        self.parquet.flush().map_err(Error::internal)?;
        let buffered = self.parquet.inner_mut();
        self.file.write_at(self.written, buffered)?;
        self.whole_file.update(buffered);
        self.written += buffered.len() as u64;
        buffered.clear();
        Ok(())
    }

    /// Ends the file and syncs it.
    pub fn finish(mut self) -> Result<TableMeta> {
        let root = std::mem::take(&mut self.root);
        let root = self.embed(&root)?;
        self.parquet.finish()?;
        self.drain()?;
        self.file.sync()?;
        let crc32 = self.whole_file.finalize();
        Ok(TableMeta { rows: self.rows, bytes: self.written, crc32, root })
    }
}

fn properties(columns: TableSchema, dictionaries: bool) -> Arc<WriterProperties> {
    // The parquet crate can only end a page between two of its write batches.
    let batch = columns.iter().map(|column| column.page_rows).min();
    let mut properties = WriterProperties::builder()
        .set_dictionary_page_size_limit(DICTIONARY_BYTES)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_data_page_size_limit(PAGE_BYTES)
        .set_write_batch_size(batch.unwrap_or(1));
    for column in columns {
        properties = properties
            .set_column_encoding(column.name.into(), column.encoding)
            .set_column_dictionary_enabled(column.name.into(), dictionaries && column.dictionary)
            .set_column_compression(column.name.into(), column.compression())
            .set_column_data_page_row_count_limit(column.name.into(), column.page_rows);
    }
    Arc::new(properties.build())
}
