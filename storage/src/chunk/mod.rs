//! A run of ids on disk: a folder with `terms.parquet` and one Parquet file for each flavour.
//!
//! Files never change. A chunk is born with every row of its commits, and with a table of their
//! origins. Resolving it adds a filter, and deletion bitmaps for the rows that are not live. Every
//! term of an add has its text in the same chunk.

mod build;
mod cut;
mod deletions;
mod files;
mod filter;
mod hashes;
mod loser_tree;
mod merge;
mod meta;
pub(crate) mod numbers;
pub(crate) mod origins;
mod probes;
mod reorder;
mod rows;
mod terms;
mod union;

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

pub(crate) use build::build;
pub(crate) use cut::{Cut, CutReader, Lifetime};
pub(crate) use deletions::{DeletionReader, Deletions};
pub(crate) use files::{Files, LooseFile};
pub(crate) use filter::{SubjectFilter, UNFILTERED_TERMS};
pub(crate) use hashes::RowHashSet;
use hashes::RowHashes;
pub(crate) use merge::{Input, Merge, Merged};
pub(crate) use meta::ChunkMeta;
use numbers::NumberFile;
pub(crate) use origins::{OriginFile, OriginsMeta};
pub(crate) use probes::Probes;
pub(crate) use reorder::add_flavours;
pub(crate) use rows::{PAGE_ROWS, RowFile, RowPage};
pub(crate) use terms::{TermFile, TermReader};

use crate::disk::{Disk, Draft};
use crate::origin::Base;
use crate::row::{S, subject_hash};
use crate::table::{Caching, TableMeta};
use crate::{Cancel, Error, Flavour, Flavours, Generation, Result};

#[derive(Clone)]
pub(crate) struct Chunk {
    pub meta: ChunkMeta,
    pub terms: TermFile,
    flavours: BTreeMap<Flavour, RowFile>,
    filter: Option<SubjectFilter>,
    deletions: Option<Deletions>,
    origins: Option<OriginFile>,
    hashes: Arc<OnceLock<RowHashes>>,
    /// Only in a snapshot of the past.
    pub cut: Option<Cut>,
}

impl Chunk {
    pub fn open(files: &Files, meta: ChunkMeta) -> Result<Self> {
        Self::reopen(files, meta, None)
    }

    /// Opens the chunk, and takes the files that are the same from `known`, with their caches.
    pub fn reopen(files: &Files, meta: ChunkMeta, known: Option<&Self>) -> Result<Self> {
        let mut chunk = match known.filter(|known| known.meta.flavours == meta.flavours) {
            Some(known) => Self { meta, ..known.clone() },
            None => Self::open_folder(files, meta)?,
        };
        let numbers = |open: Option<NumberFile<1>>, listed: &Option<LooseFile>, columns| {
            let open = open.filter(|file| Some(&file.meta) == listed.as_ref()).map(Ok);
            let opened = || listed.clone().map(|meta| NumberFile::open(files, columns, meta));
            open.or_else(opened).transpose()
        };
        let (filter, deletions) = (chunk.filter.take(), chunk.deletions.take());
        let meta = &chunk.meta;
        chunk.filter =
            numbers(filter.map(|it| it.0), &meta.filter, filter::COLUMNS)?.map(SubjectFilter);
        chunk.deletions =
            numbers(deletions.map(|it| it.0), &meta.deletions, deletions::COLUMNS)?.map(Deletions);
        if chunk.origins.as_ref().map(|file| &file.meta) != meta.origins.as_ref() {
            chunk.origins =
                meta.origins.clone().map(|it| OriginFile::open(files, it)).transpose()?;
        }
        Ok(chunk)
    }

    fn open_folder(files: &Files, meta: ChunkMeta) -> Result<Self> {
        let terms = TermFile::open(files, &meta.terms_name(), meta.terms)?;
        let (flavours, filter, deletions, origins, hashes, cut) = Default::default();
        let mut chunk = Self { meta, terms, flavours, filter, deletions, origins, hashes, cut };
        for (flavour, table) in chunk.meta.flavours.clone() {
            chunk.open_flavour(files, flavour, table)?;
        }
        Ok(chunk)
    }

    fn open_flavour(&mut self, files: &Files, flavour: Flavour, table: TableMeta) -> Result<()> {
        let (name, shape) = (self.meta.flavour_name(flavour), self.meta.shape(flavour));
        let file = RowFile::open(files, &name, shape, table, self.meta.deletes > 0)?;
        self.meta.flavours.insert(flavour, table);
        self.flavours.insert(flavour, file);
        Ok(())
    }

    /// The file that holds the rows in this order.
    pub fn rows(&self, flavour: Flavour) -> Result<&RowFile> {
        let file = self.flavours.get(&flavour.stored_as(self.meta.single_graph));
        file.ok_or_else(|| Error::internal(format!("chunk {} lacks {flavour}", self.meta.name)))
    }

    pub fn filter(&self) -> Option<&SubjectFilter> {
        self.filter.as_ref()
    }

    pub fn deletions(&self) -> Option<&Deletions> {
        self.deletions.as_ref()
    }

    pub fn origins(&self) -> Option<&OriginFile> {
        self.origins.as_ref()
    }

    /// The hashes of its rows, which the first call works out. `None` if the disk is too full.
    pub fn row_hashes(&self, files: &Files, cancel: &Cancel) -> Result<Option<&RowHashes>> {
        if self.hashes.get().is_none() {
            match RowHashes::write(files, self, cancel) {
                Ok(Some(hashes)) => drop(self.hashes.set(hashes)),
                Err(error) if !error.is_disk_full() => return Err(error),
                Ok(None) | Err(_) => {}
            }
        }
        Ok(self.hashes.get())
    }

    pub fn set_filter(&mut self, filter: Option<SubjectFilter>) {
        self.meta.filter = filter.as_ref().map(|filter| filter.0.meta.clone());
        self.filter = filter;
    }

    /// `dead` is the number of rows that each of the bitmaps marks.
    pub fn set_deletions(&mut self, deletions: Option<Deletions>, dead: u64) {
        self.meta.deletions = deletions.as_ref().map(|deletions| deletions.0.meta.clone());
        (self.deletions, self.meta.dead) = (deletions, dead);
    }

    pub fn set_origins(&mut self, origins: Option<OriginFile>) {
        self.meta.origins = origins.as_ref().map(|origins| origins.meta.clone());
        self.origins = origins;
    }

    /// Takes the filter, the deletion bitmaps and the origins of a chunk with the same rows.
    pub fn take_loose_files(&mut self, from: &Self) {
        self.set_filter(from.filter.clone());
        self.set_deletions(from.deletions.clone(), from.meta.dead);
        self.set_origins(from.origins.clone());
    }

    /// Gives a chunk whose numbers count from zero its place in the commit that starts at `base`.
    pub fn place(&mut self, base: Base) {
        self.meta.first_id += base.id;
        self.meta.generation = Generation(base.generation);
        let origins = self.origins.take().map(|mut origins| {
            origins.meta.base = base;
            origins
        });
        self.set_origins(origins);
    }

    /// Writes the filter of a chunk that is large enough to need one.
    pub fn add_filter(
        &mut self,
        files: &Files,
        drafts: &mut Vec<Draft>,
        cancel: &Cancel,
    ) -> Result<()> {
        let needs_one = self.terms.len() > UNFILTERED_TERMS;
        let write = || SubjectFilter::write(files, self.subject_hashes(cancel)?, drafts);
        let filter = needs_one.then(write).transpose()?;
        self.set_filter(filter);
        Ok(())
    }

    /// The hash of each distinct subject, dead or live.
    pub fn subject_hashes(&self, cancel: &Cancel) -> Result<Vec<u32>> {
        let (mut terms, mut hashes) = (self.terms.reader(Caching::Bypass), Vec::new());
        self.rows(Flavour::Spogi)?.visit_distinct(S, |subject| {
            hashes.push(subject_hash(terms.upi(subject)?));
            cancel.check()
        })?;
        Ok(hashes)
    }

    pub fn damage(&self) -> impl Iterator<Item = &Error> {
        let numbers =
            self.filter.iter().map(|it| &it.0).chain(self.deletions.iter().map(|it| &it.0));
        (self.terms.damage().into_iter())
            .chain(self.flavours.values().filter_map(RowFile::damage))
            .chain(numbers.filter_map(NumberFile::damage))
            .chain(self.origins.iter().filter_map(OriginFile::damage))
    }

    /// The chunk without the files that `wanted` has no use for.
    pub fn limited_to(self: &Arc<Self>, wanted: Flavours) -> Arc<Self> {
        let needed = wanted.stored_as(self.meta.single_graph);
        if self.flavours.keys().all(|flavour| needed.contains(*flavour)) {
            return self.clone();
        }
        let mut chunk = Self::clone(self);
        chunk.flavours.retain(|flavour, _| needed.contains(*flavour));
        chunk.meta.retain_flavours(|flavour| needed.contains(flavour));
        Arc::new(chunk)
    }
}

/// The folder of a chunk that is being written.
struct NewFolder {
    /// It lists no file yet.
    meta: ChunkMeta,
    draft: Draft,
}

impl NewFolder {
    fn create(disk: &Disk, is_history: bool) -> Result<Self> {
        let meta = ChunkMeta { name: disk.fresh_name()?, is_history, ..ChunkMeta::default() };
        let draft = Draft::new(disk, meta.folder());
        disk.create_folder(&meta.folder())?;
        Ok(Self { meta, draft })
    }

    fn finish(self, files: &Files, meta: ChunkMeta) -> Result<(Chunk, Draft)> {
        files.disk.sync_folder(&meta.folder())?;
        Ok((Chunk::open(files, meta)?, self.draft))
    }
}
