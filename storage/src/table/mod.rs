//! Sorted Parquet files that can be read one checked page at a time.
//!
//! Parquet's own page index has no checksums, and its statistics cannot steer a search on several
//! columns. So each row group is followed by a directory of its pages, with their first keys and
//! checksums, and a root lists the directories. Other Parquet readers skip those bytes. The
//! manifest holds the root's checksum, so every byte that a reader uses has been checked.

mod cache;
mod page;
mod reader;
mod writer;

use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema};
use parquet::basic::{Compression, Encoding};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub(crate) use cache::{Cache, Caching};
pub(crate) use page::{Blobs, Decode, EncodedPage, Page, Texts};
pub(crate) use reader::{ColumnReader, PageError, TableReader};
pub(crate) use writer::{GroupEncoder, RowGroup, TableWriter};

use crate::disk::Extent;

/// The columns of one kind of file. The first column's pages carry the keys.
pub(crate) type TableSchema = &'static [Column];

pub(crate) struct Column {
    pub name: &'static str,
    pub kind: DataType,
    pub encoding: Encoding,
    /// Tries a dictionary first, and falls back on `encoding` when there are many values.
    pub dictionary: bool,
    pub compressed: bool,
    pub page_rows: usize,
}

impl Column {
    fn compression(&self) -> Compression {
        if self.compressed {
            Compression::ZSTD(Default::default())
        } else {
            Compression::UNCOMPRESSED
        }
    }
}

fn arrow_schema(columns: TableSchema) -> Arc<Schema> {
    let field = |column: &Column| Field::new(column.name, column.kind.clone(), false);
    Arc::new(Schema::new(columns.iter().map(field).collect::<Vec<_>>()))
}

/// What a table is sorted by.
pub(crate) trait SortKey:
    Ord + Clone + Serialize + DeserializeOwned + Send + Sync + 'static
{
}

impl SortKey for u128 {}
impl SortKey for Vec<u8> {}

/// What the manifest says of one file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct TableMeta {
    pub rows: u64,
    pub bytes: u64,
    /// Of the whole file, Parquet's footer included.
    pub crc32: u32,
    root: Extent,
}

/// One row group, as the root lists it.
#[derive(Serialize, Deserialize)]
struct GroupEntry<K> {
    first_row: u64,
    first_key: K,
    directory: Extent,
}

/// The pages of one row group.
#[derive(Serialize, Deserialize)]
struct Directory<K> {
    /// The first key on each page of the first column.
    keys: Vec<K>,
    columns: Vec<ColumnEntry>,
}

#[derive(Serialize, Deserialize)]
struct ColumnEntry {
    /// The dictionary page itself. It is small, and every lookup would have to read it.
    dictionary: Vec<u8>,
    pages: Vec<PageEntry>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct PageEntry {
    first_row: u64,
    rows: u32,
    extent: Extent,
}
