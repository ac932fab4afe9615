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

/// Seven days, in milliseconds.
const DEFAULT_KEEP: u64 = 7 * 24 * 3600 * 1000;

/// The least limit on the size of the history, unless one is set.
const LEAST_DEFAULT_BYTES: u64 = 1 << 30;

/// A period expires with its last commit. It is at most one part in so many of the time kept.
const PERIODS_KEPT: u64 = 16;

/// The settings `history` and `history_size`. `None` stands for the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Retention {
    /// In milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keep: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub most_bytes: Option<u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct HistoryMeta {
    #[serde(flatten)]
    pub retention: Retention,
    /// The store has every row and origin of the commits after this one, unless they were purged.
    pub from: Generation,
    /// A time, in milliseconds since 1970, by which the commits `from` and `past_from` were made.
    pub from_time: u64,
    /// A purge has taken rows out of the commits up to this one, so nobody can follow them.
    #[serde(default)]
    pub follow_from: Generation,
    /// The commits up to this one were stored in format 1, so no earlier state can be read.
    pub past_from: Generation,
    /// Up to this commit no history was kept, so writes did not record all that an undo needs.
    pub undo_from: Generation,
    /// Oldest first.
    pub periods: Vec<PeriodMeta>,
}

impl HistoryMeta {
    /// How long history is kept, in milliseconds.
    pub fn keep(&self) -> u64 {
        self.retention.keep.unwrap_or(DEFAULT_KEEP)
    }

    pub fn is_kept(&self) -> bool {
        self.keep() > 0
    }

    /// How many of the oldest periods are past their time at `now`, in milliseconds since 1970.
    pub fn aged(&self, now: u64) -> usize {
        let keep = self.keep();
        let is_aged = |it: &&PeriodMeta| keep == 0 || it.ended.saturating_add(keep) <= now;
        self.periods.iter().take_while(is_aged).count()
    }

    /// How many milliseconds one period may cover.
    pub fn longest_period(&self) -> u64 {
        if self.is_kept() { self.keep() / PERIODS_KEPT } else { u64::MAX }
    }

    pub fn bytes(&self) -> u64 {
        self.periods.iter().map(PeriodMeta::bytes).sum()
    }

    /// The default remembers how large the store was, so that deleting all of it can be undone.
    pub fn most_bytes(&self, live_bytes: u64) -> u64 {
        let earlier = self.periods.iter().map(|period| period.live_bytes);
        let default = || earlier.chain([live_bytes]).fold(LEAST_DEFAULT_BYTES, u64::max);
        self.retention.most_bytes.unwrap_or_else(default)
    }

    /// A follower that has reached this generation can go on.
    pub fn followed_from(&self) -> Generation {
        self.from.max(self.follow_from)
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
    /// The lowest id of an add that it has ended, or 0.
    pub adds_from: u64,
    /// The most that the chunks took while its commits were resolved.
    pub live_bytes: u64,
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
        let loose = self.ends.iter().chain(self.origins.iter().map(|origins| &origins.loose));
        loose.map(|loose| loose.table.bytes).chain(self.chunk.iter().map(ChunkMeta::bytes)).sum()
    }

    /// The rows of all its tables, by which periods are compared.
    pub fn weight(&self) -> u64 {
        let origins = self.origins.iter().map(|origins| origins.loose.table.rows);
        self.chunk.iter().map(|chunk| chunk.rows).chain(origins).sum()
    }
}

#[derive(Clone, Default)]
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
