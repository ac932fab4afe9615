//! Finds and reads the pages of a table.

use std::any::Any;
use std::sync::{Arc, OnceLock};

use parquet::arrow::ArrowSchemaConverter;
use parquet::errors::ParquetError;
use parquet::schema::types::SchemaDescriptor;
use serde::de::DeserializeOwned;

use super::cache::{Cache, CacheKey, Caching};
use super::{
    Decode, Directory, EncodedPage, GroupEntry, Page, PageEntry, SortKey, TableMeta, TableSchema,
    arrow_schema,
};
use crate::disk::{Disk, Extent, File};
use crate::{Error, Result};

pub(crate) struct TableReader<K> {
    /// A file that is missing fails the reads that need it, not the opening of the store.
    file: Result<File>,
    meta: TableMeta,
    columns: TableSchema,
    schema: SchemaDescriptor,
    root: OnceLock<Vec<GroupEntry<K>>>,
    cache: Arc<Cache>,
    number: u64,
    /// The first thing that was found wrong with the file.
    damage: OnceLock<Error>,
}

impl<K: SortKey> TableReader<K> {
    pub fn open(
        disk: &Disk,
        cache: &Arc<Cache>,
        name: &str,
        columns: TableSchema,
        meta: TableMeta,
    ) -> Result<Self> {
        let file = disk.open_listed(name)?;
        let schema = ArrowSchemaConverter::new().convert(&arrow_schema(columns));
        let damage = match &file {
            Ok(file) if file.size()? == meta.bytes => OnceLock::new(),
            Ok(file) => file.damaged(format!("it is not {} bytes long", meta.bytes)).into(),
            Err(missing) => missing.clone().into(),
        };
        Ok(Self {
            damage,
            file,
            meta,
            columns,
            schema: schema.map_err(Error::internal)?,
            root: OnceLock::new(),
            cache: cache.clone(),
            number: cache.next_file_number(),
        })
    }

    pub fn rows(&self) -> u64 {
        self.meta.rows
    }

    fn file(&self) -> Result<&File> {
        self.file.as_ref().map_err(Error::clone)
    }

    pub fn damage(&self) -> Option<&Error> {
        self.damage.get()
    }

    fn damaged(&self, what: impl ToString) -> Error {
        self.record_damage(self.file().map_or_else(|missing| missing, |file| file.damaged(what)))
    }

    fn record_damage(&self, error: Error) -> Error {
        if matches!(error, Error::Damaged { .. }) && self.damage.set(error.clone()).is_ok() {
            tracing::error!("{error}");
        }
        error
    }

    fn read(&self, extent: Extent) -> Result<Vec<u8>> {
        self.file()?.read_checked(extent).map_err(|error| self.record_damage(error))
    }

    fn read_index<T: DeserializeOwned>(&self, extent: Extent) -> Result<T> {
        postcard::from_bytes(&self.read(extent)?).map_err(|e| self.damaged(e))
    }

    fn root(&self) -> Result<&[GroupEntry<K>]> {
        if let Some(root) = self.root.get() {
            return Ok(root);
        }
        let root = self.read_index(self.meta.root)?;
        Ok(self.root.get_or_init(|| root))
    }

    fn directory(&self, group: &GroupEntry<K>) -> Result<Arc<Directory<K>>> {
        let key = CacheKey { file: self.number, column: None, first_row: group.first_row };
        self.cache.get_or_load(key, Caching::Keep, || {
            let bytes = group.directory.length as usize * 3;
            Ok((self.read_index(group.directory)?, bytes))
        })
    }

    pub fn first_key(&self) -> Result<Option<&K>> {
        Ok(self.root()?.first().map(|group| &group.first_key))
    }

    /// The first row of the last page whose first key is `before`, or `None` if no key is.
    pub fn seek(&self, before: impl Fn(&K) -> bool) -> Result<Option<u64>> {
        let root = self.root()?;
        let Some(group) = last_where(root, |group| before(&group.first_key)) else {
            return Ok(None);
        };
        let directory = self.directory(group)?;
        let page = directory.keys.partition_point(before).saturating_sub(1);
        let entry = directory.columns.first().and_then(|column| column.pages.get(page));
        Ok(Some(entry.ok_or_else(|| self.no_page())?.first_row))
    }

    fn no_page(&self) -> Error {
        self.damaged("its directory lacks a page")
    }

    fn entry(&self, directory: &Directory<K>, column: usize, row: u64) -> Result<PageEntry> {
        (directory.columns.get(column))
            .and_then(|column| last_where(&column.pages, |page| page.first_row <= row))
            .filter(|page| row < page.first_row + u64::from(page.rows))
            .copied()
            .ok_or_else(|| self.no_page())
    }

    /// Decodes the pages that hold `row`, and caches the result under `column`.
    ///
    /// `decode` reads the columns that it needs and returns the value with its size.
    pub fn page<T: Any + Send + Sync>(
        &self,
        column: usize,
        row: u64,
        caching: Caching,
        decode: impl FnOnce(&dyn Fn(usize) -> Result<EncodedPage>) -> Result<(T, usize), PageError>,
    ) -> Result<Arc<Page<T>>> {
        let group = last_where(self.root()?, |group| group.first_row <= row);
        let group = group.ok_or_else(|| self.no_page())?;
        let key = |first_row| CacheKey { file: self.number, column: Some(column as u8), first_row };
        // Most pages are full, so most are found in the cache without their directory.
        let likely = key(row - (row - group.first_row) % self.columns[column].page_rows as u64);
        if let Some(page) =
            self.cache.get::<Page<T>>(likely).filter(|page| page.rows.contains(&row))
        {
            return Ok(page);
        }
        let directory = self.directory(group)?;
        let entry = self.entry(&directory, column, row)?;
        let key = key(entry.first_row);
        let read = |column: usize| {
            let page = self.entry(&directory, column, row)?;
            if (page.first_row, page.rows) != (entry.first_row, entry.rows) {
                return Err(self.damaged("its columns have different pages"));
            }
            let mut bytes = self.read(page.extent)?;
            let dictionary = &directory.columns[column].dictionary;
            if !dictionary.is_empty() {
                bytes = [dictionary.as_slice(), &bytes].concat();
            }
            Ok(EncodedPage {
                bytes: bytes.into(),
                rows: page.rows as usize,
                column: self.schema.column(column),
                compression: self.columns[column].compression(),
            })
        };
        self.cache.get_or_load(key, caching, || {
            let (values, bytes) = decode(&read).map_err(|failure| match failure {
                PageError::Unread(error) => error,
                PageError::Malformed(cause) => self.damaged(cause),
            })?;
            let rows = entry.first_row..entry.first_row + u64::from(entry.rows);
            Ok((Page { rows, values }, bytes))
        })
    }
}

/// Why a page gave no values. The table adds its path to a Parquet error.
#[derive(Debug, thiserror::Error)]
pub(crate) enum PageError {
    #[error(transparent)]
    Unread(#[from] Error),
    #[error(transparent)]
    Malformed(#[from] ParquetError),
}

fn last_where<T>(sorted: &[T], holds: impl Fn(&T) -> bool) -> Option<&T> {
    sorted[..sorted.partition_point(holds)].last()
}

/// Reads one column by row number, and holds on to the page that it read last.
pub(crate) struct ColumnReader<K, T> {
    pub table: Arc<TableReader<K>>,
    column: usize,
    caching: Caching,
    pub page: Option<Arc<Page<T>>>,
}

impl<K: SortKey, T: Decode> ColumnReader<K, T> {
    pub fn new(table: &Arc<TableReader<K>>, column: usize, caching: Caching) -> Self {
        Self { table: table.clone(), column, caching, page: None }
    }

    /// The values of the page that holds `row`, and the row's index among them.
    #[inline]
    pub fn at(&mut self, row: u64) -> Result<(&T, usize)> {
        let page = match self.page.take_if(|page| page.rows.contains(&row)) {
            Some(page) => page,
            None => self.load(row)?,
        };
        let page = self.page.insert(page);
        Ok((&page.values, (row - page.rows.start) as usize))
    }

    fn load(&self, row: u64) -> Result<Arc<Page<T>>> {
        self.table.page(self.column, row, self.caching, |read| {
            let values = T::decode(read(self.column)?)?;
            let bytes = values.bytes();
            Ok((values, bytes))
        })
    }
}
