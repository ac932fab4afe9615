//! What all Parquet files of one store share, and the small files that lie outside any chunk.

use std::any::Any;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::disk::{Disk, Draft};
use crate::table::{Cache, SortKey, TableMeta, TableReader, TableSchema, TableWriter};
use crate::tail_budget::TailBudget;
use crate::{Memory, Result};

/// The disk, memory limits and caches through which one store's Parquet files are accessed.
#[derive(Clone)]
pub(crate) struct Files {
    pub disk: Disk,
    pub memory: Memory,
    /// Held by the scan that is making a pass over the term tables.
    pub scan_pass: Arc<Mutex<()>>,
    pub tail_budget: Arc<TailBudget>,
    /// Values that readers have computed from this store and cached, one of each type.
    pub derived: Arc<Mutex<Vec<Arc<dyn Any + Send + Sync>>>>,
    pub cache: Arc<Cache>,
}

/// A file that is written later than the chunk which it describes. It has a name of its own,
/// because a cluster derives the age of a file from its name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct LooseFile {
    /// Its path within the store.
    pub file: String,
    pub table: TableMeta,
}

impl LooseFile {
    pub fn listed(&self) -> (String, TableMeta) {
        (self.file.clone(), self.table)
    }
}

impl Files {
    pub fn new(disk: Disk, memory: Memory) -> Self {
        let cache = Arc::new(Cache::new(memory.cache(), memory.merge()));
        let tail_budget = Arc::new(TailBudget::new(memory.tail()));
        Self {
            disk,
            memory,
            scan_pass: Arc::default(),
            derived: Arc::default(),
            tail_budget,
            cache,
        }
    }

    /// Returns the same for another store, which shares this one's memory.
    pub fn beside(&self, disk: Disk) -> Self {
        Self { disk, derived: Arc::default(), ..self.clone() }
    }

    pub fn open<K: SortKey>(
        &self,
        name: &str,
        columns: TableSchema,
        meta: TableMeta,
    ) -> Result<Arc<TableReader<K>>> {
        TableReader::open(&self.disk, &self.cache, name, columns, meta).map(Arc::new)
    }

    /// Writes a new file into `folder`, durably, and adds its draft.
    pub(super) fn write_loose(
        &self,
        folder: &str,
        columns: TableSchema,
        drafts: &mut Vec<Draft>,
        fill: impl FnOnce(&mut TableWriter<u128>) -> Result<()>,
    ) -> Result<LooseFile> {
        self.disk.create_folder(folder)?;
        let file = format!("{folder}/{}.parquet", self.disk.fresh_name()?);
        drafts.push(Draft::new(&self.disk, file.clone()));
        let mut writer = TableWriter::new(self.disk.edit(&file)?, columns)?;
        fill(&mut writer)?;
        let table = writer.finish()?;
        self.disk.sync_folder(folder)?;
        Ok(LooseFile { file, table })
    }
}
