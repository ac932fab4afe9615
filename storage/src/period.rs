//! The history that a manifest lists: the rows and origins that are no longer live, by period.
//!
//! Resolving writes one period for the chunks that it takes. The period has their deletes and
//! repeats, and with each delete the id of the add that it ended. So all rows of a period stopped
//! being live at about the same time, and they expire together. No read of the present opens them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::chunk::numbers::{NumberFile, column};
use crate::chunk::{Chunk, ChunkMeta, Files, LooseFile, OriginFile, OriginsMeta};
use crate::disk::Draft;
use crate::folder::HISTORY;
use crate::table::{TableMeta, TableSchema};
use crate::{Error, Generation, Result};

static ENDS: TableSchema = &[column("delete_id"), column("add_id")];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct HistoryMeta {
    /// How long history is kept, in milliseconds.
    pub keep: u64,
    /// The store has every row and origin of the commits after this one.
    pub from: Generation,
    /// Oldest first.
    pub periods: Vec<PeriodMeta>,
}

/// A period expires with its last commit. It is at most one part in so many of the time kept.
const PERIODS_KEPT: u64 = 16;

impl HistoryMeta {
    /// How many of the oldest periods are past their time at `now`, in milliseconds since 1970.
    pub fn aged(&self, now: u64) -> usize {
        let is_aged =
            |it: &&PeriodMeta| self.keep == 0 || it.ended.saturating_add(self.keep) <= now;
        self.periods.iter().take_while(is_aged).count()
    }

    /// How many milliseconds one period may cover.
    pub fn longest_period(&self) -> u64 {
        if self.keep == 0 { u64::MAX } else { self.keep / PERIODS_KEPT }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct PeriodMeta {
    /// The last of its commits.
    pub generation: Generation,
    /// When its first and its last commits were resolved, in milliseconds since 1970.
    pub began: u64,
    pub ended: u64,
    /// The id after that of its last delete, or 0.
    pub deletes_below: u64,
    /// Whether its chunk has every row of its commits, under ids that mean nothing outside it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub whole: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chunk: Option<ChunkMeta>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ends: Option<LooseFile>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origins: Option<OriginsMeta>,
}

impl PeriodMeta {
    pub fn tables(&self) -> impl Iterator<Item = (String, TableMeta)> {
        let loose = self.ends.iter().chain(self.origins.iter().map(|origins| &origins.loose));
        self.chunk.iter().flat_map(ChunkMeta::tables).chain(loose.map(LooseFile::listed))
    }

    /// Its files, and the folder of its chunk.
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.chunk.iter().map(ChunkMeta::folder).chain(self.tables().map(|(name, _)| name))
    }

    pub fn bytes(&self) -> u64 {
        self.tables().map(|(_, table)| table.bytes).sum()
    }

    /// The rows of all its tables, by which periods are compared.
    pub fn weight(&self) -> u64 {
        let origins = self.origins.iter().map(|origins| origins.loose.table.rows);
        self.chunk.iter().map(|chunk| chunk.rows).chain(origins).sum()
    }
}

#[derive(Default)]
pub(crate) struct Period {
    pub meta: PeriodMeta,
    pub chunk: Option<Arc<Chunk>>,
    /// The id of each delete that ended an add, and the id of that add.
    pub ends: Option<NumberFile<2>>,
    pub origins: Option<OriginFile>,
}

impl Period {
    pub fn open(files: &Files, meta: PeriodMeta) -> Result<Self> {
        let PeriodMeta { chunk, ends, origins, .. } = meta.clone();
        Ok(Self {
            chunk: chunk.map(|meta| Chunk::open(files, meta).map(Arc::new)).transpose()?,
            ends: ends.map(|meta| NumberFile::open(files, ENDS, meta)).transpose()?,
            origins: origins.map(|meta| OriginFile::open(files, meta)).transpose()?,
            meta,
        })
    }

    /// Makes `meta` list the files that the period has been given.
    pub fn listing_files(mut self) -> Arc<Self> {
        self.meta.chunk = self.chunk.as_ref().map(|chunk| chunk.meta.clone());
        self.meta.ends = self.ends.as_ref().map(|ends| ends.meta.clone());
        self.meta.origins = self.origins.as_ref().map(|origins| origins.meta.clone());
        Arc::new(self)
    }

    /// Returns `None` if there is no row.
    pub fn write_ends(
        files: &Files,
        ends: impl Iterator<Item = Result<[u64; 2]>>,
        drafts: &mut Vec<Draft>,
    ) -> Result<Option<NumberFile<2>>> {
        let mut ends = ends.peekable();
        let has_rows = ends.peek().is_some();
        has_rows.then(|| NumberFile::write(files, (HISTORY, ENDS), ends, drafts)).transpose()
    }

    pub fn damage(&self) -> impl Iterator<Item = &Error> {
        (self.chunk.iter().flat_map(|chunk| chunk.damage()))
            .chain(self.ends.iter().filter_map(NumberFile::damage))
            .chain(self.origins.iter().filter_map(OriginFile::damage))
    }
}
