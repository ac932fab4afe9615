//! A run of ids on disk: a folder with `terms.parquet` and one Parquet file for each flavour.
//!
//! Files never change. Of each statement a chunk holds at most its last delete and the first add
//! after that. Every term of an add has its text in the same chunk.

mod build;
mod loser_tree;
mod merge;
mod reorder;
mod rows;
mod terms;
mod union;

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

pub(crate) use build::build;
pub(crate) use merge::{Input, merge};
pub(crate) use reorder::add_flavours;
pub(crate) use rows::{PAGE_ROWS, RowFile};
pub(crate) use terms::{TermFile, TermReader};

use crate::disk::{Disk, Draft};
use crate::folder::CHUNKS;
use crate::table::{Cache, SortKey, TableMeta, TableReader, TableSchema};
use crate::tail_budget::TailBudget;
use crate::{Error, Flavour, Flavours, Memory, Result};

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
    cache: Arc<Cache>,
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
}

/// What the manifest says of one chunk.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ChunkMeta {
    pub name: String,
    pub first_id: u64,
    /// How many ids the chunk covers. It may hold fewer rows.
    pub span: u64,
    pub rows: u64,
    pub deletes: u64,
    pub single_graph: bool,
    pub terms: TableMeta,
    pub flavours: BTreeMap<Flavour, TableMeta>,
}

fn folder(chunk: &str) -> String {
    format!("{CHUNKS}/{chunk}")
}

pub(crate) fn terms_name(chunk: &str) -> String {
    format!("{}/terms.parquet", folder(chunk))
}

pub(crate) fn flavour_name(chunk: &str, flavour: Flavour) -> String {
    format!("{}/{flavour}.parquet", folder(chunk))
}

impl ChunkMeta {
    pub fn folder(&self) -> String {
        folder(&self.name)
    }

    /// Its files, the terms first.
    pub fn tables(&self) -> impl Iterator<Item = (String, TableMeta)> {
        let flavours = self.flavours.iter();
        let flavours = flavours.map(|(flavour, meta)| (flavour_name(&self.name, *flavour), *meta));
        [(terms_name(&self.name), self.terms)].into_iter().chain(flavours)
    }

    /// The folder and its files.
    pub fn names(&self) -> impl Iterator<Item = String> {
        [self.folder()].into_iter().chain(self.tables().map(|(name, _)| name))
    }

    pub fn serves(&self, flavour: Flavour) -> bool {
        (self.flavours).contains_key(&flavour.stored_as(self.single_graph))
    }
}

#[derive(Clone)]
pub(crate) struct Chunk {
    pub meta: ChunkMeta,
    pub terms: TermFile,
    flavours: BTreeMap<Flavour, RowFile>,
}

impl Chunk {
    pub fn open(files: &Files, meta: ChunkMeta) -> Result<Self> {
        let mut chunk = Self {
            terms: TermFile::open(files, &terms_name(&meta.name), meta.terms)?,
            flavours: BTreeMap::new(),
            meta,
        };
        for (flavour, table) in chunk.meta.flavours.clone() {
            chunk.open_flavour(files, flavour, table)?;
        }
        Ok(chunk)
    }

    fn open_flavour(&mut self, files: &Files, flavour: Flavour, table: TableMeta) -> Result<()> {
        let name = flavour_name(&self.meta.name, flavour);
        let file = RowFile::open(files, &name, flavour, table, self.meta.deletes > 0)?;
        self.meta.flavours.insert(flavour, table);
        self.flavours.insert(flavour, file);
        Ok(())
    }

    /// The file that holds the rows in this order.
    pub fn rows(&self, flavour: Flavour) -> Result<&RowFile> {
        let file = self.flavours.get(&flavour.stored_as(self.meta.single_graph));
        file.ok_or_else(|| Error::internal(format!("chunk {} lacks {flavour}", self.meta.name)))
    }

    pub fn damage(&self) -> impl Iterator<Item = &Error> {
        self.terms.damage().into_iter().chain(self.flavours.values().filter_map(RowFile::damage))
    }

    /// The chunk without the files that `wanted` has no use for.
    pub fn limited_to(self: &Arc<Self>, wanted: Flavours) -> Arc<Self> {
        let needed = wanted.stored_as(self.meta.single_graph);
        if self.flavours.keys().all(|flavour| needed.contains(*flavour)) {
            return self.clone();
        }
        let mut chunk = Self::clone(self);
        chunk.flavours.retain(|flavour, _| needed.contains(*flavour));
        (chunk.meta.flavours).retain(|flavour, _| needed.contains(*flavour));
        Arc::new(chunk)
    }
}

/// The folder of a chunk that is being written.
struct NewFolder {
    name: String,
    draft: Draft,
}

impl NewFolder {
    fn create(disk: &Disk) -> Result<Self> {
        let name = disk.fresh_name()?;
        let draft = Draft::new(disk, folder(&name));
        disk.create_folder(&folder(&name))?;
        Ok(Self { name, draft })
    }

    fn finish(self, files: &Files, meta: ChunkMeta) -> Result<(Chunk, Draft)> {
        files.disk.sync_folder(&meta.folder())?;
        Ok((Chunk::open(files, meta)?, self.draft))
    }
}
