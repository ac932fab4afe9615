//! Writes a period of history, from what resolving has found or from other periods.

use std::sync::Arc;

use roaring::RoaringBitmap;

use crate::chunk::origins::{Entries, joined};
use crate::chunk::{Chunk, Files, Input, Merge, OriginFile, TermFile};
use crate::disk::Draft;
use crate::folder::HISTORY;
use crate::origin::{Entry, now};
use crate::period::{Period, PeriodMeta};
use crate::read::Spent;
use crate::table::Caching;
use crate::{Cancel, Flavour, Flavours, Generation, Result, Store};

pub(in crate::compaction) struct PeriodWriter<'a> {
    files: &'a Files,
    is_wanted: bool,
    /// The commits up to this one are lost or kept whole, so only their deletes are of use.
    settled_to: Generation,
    /// The chunks that are being resolved, each with its deletes and repeats.
    inputs: Vec<Input>,
    /// The id of each delete that ended an add, and the id of that add.
    ends: Vec<[u64; 2]>,
    /// The ids of all rows that are newly dead.
    dead_ids: Vec<u64>,
    deletes_below: u64,
    flavours: Flavours,
    live_bytes: u64,
}

impl<'a> PeriodWriter<'a> {
    pub fn new(store: &'a Store, is_wanted: bool) -> Self {
        let (files, state) = (&store.core().files, store.core().state());
        let whole = state.periods.iter().filter(|period| period.meta.whole);
        let settled_to =
            whole.map(|period| period.meta.generation).fold(state.manifest.history.from, Ord::max);
        let (inputs, ends, dead_ids, deletes_below) = Default::default();
        let (flavours, live_bytes) = (state.manifest.flavours, state.manifest.chunk_bytes());
        Self {
            files,
            is_wanted,
            settled_to,
            inputs,
            ends,
            dead_ids,
            deletes_below,
            flavours,
            live_bytes,
        }
    }

    /// Returns the function that takes the deletes and repeats of this chunk, in their order.
    pub fn begin_chunk(&mut self, chunk: &Arc<Chunk>) -> impl FnMut(Spent) {
        let (first_id, is_followed) =
            (chunk.meta.first_id, chunk.meta.generation > self.settled_to);
        self.inputs.push(Input { chunk: chunk.clone(), only: Some(RoaringBitmap::new()) });
        move |Spent { position, row, met }| {
            let ended = met.filter(|_| row.is_delete());
            let id = first_id + u64::from(row.id());
            if row.is_delete() {
                self.deletes_below = self.deletes_below.max(id + 1);
            }
            let taken = self.inputs.last_mut().and_then(|input| input.only.as_mut());
            if let Some(taken) =
                taken.filter(|_| self.is_wanted && (is_followed || row.is_delete()))
            {
                taken.insert(position);
            }
            if self.is_wanted && is_followed {
                self.ends.extend(ended.map(|add| [id, add]));
                self.dead_ids.extend(ended.into_iter().chain([id]));
            }
        }
    }

    /// The id after that of the last delete, or 0.
    pub fn deletes_below(&self) -> u64 {
        self.deletes_below
    }

    /// The generation up to which nobody can follow, if the commits up to `newest` get no period.
    pub fn lost_without_period(&self, newest: Generation) -> Generation {
        if newest > self.settled_to { newest } else { Generation(0) }
    }

    /// `chunks` are those that were resolved, and all before them. A period that does not fit on
    /// the disk is given up, because resolving is what frees room.
    pub fn write(
        mut self,
        chunks: &[Arc<Chunk>],
        generation: Generation,
        drafts: &mut Vec<Draft>,
        cancel: &Cancel,
    ) -> Result<Option<Arc<Period>>> {
        if !self.is_wanted || generation <= self.settled_to && self.deletes_below == 0 {
            return Ok(None);
        }
        let (now, deletes_below) = (now(), self.deletes_below);
        let meta = PeriodMeta {
            generation,
            began: now,
            ended: now,
            deletes_below,
            adds_from: self.ends.iter().map(|[_, add]| *add).min().unwrap_or(0),
            live_bytes: self.live_bytes,
            ..PeriodMeta::default()
        };
        let mut own = Vec::new();
        match self.write_files(meta, chunks, &mut own, cancel) {
            Err(full) if full.is_disk_full() => {
                tracing::warn!("the history up to generation {generation} is given up: {full}");
                Ok(None)
            }
            period => {
                drafts.append(&mut own);
                period.map(Some)
            }
        }
    }

    fn write_files(
        &mut self,
        meta: PeriodMeta,
        chunks: &[Arc<Chunk>],
        drafts: &mut Vec<Draft>,
        cancel: &Cancel,
    ) -> Result<Arc<Period>> {
        // A delete may lack its texts, which the chunk of the add that it ended has.
        let lenders = Vec::from_iter(chunks.iter().map(|chunk| chunk.terms.clone()));
        let flavours = flavours_for(self.flavours, !self.ends.is_empty());
        let chunk = merge_rows(self.files, &self.inputs, flavours, &lenders, drafts, cancel)?;
        self.ends.sort_unstable();
        let ends = Period::write_ends(self.files, self.ends.iter().copied().map(Ok), drafts)?;
        self.dead_ids.sort_unstable();
        let mut tables = Vec::<Entries>::new();
        for (chunk, origins) in chunks.iter().filter_map(|it| Some((&it.meta, it.origins()?))) {
            let below = |end| self.dead_ids.partition_point(|id| *id < end);
            let ids = self.dead_ids[below(chunk.first_id)..below(chunk.end())].to_vec();
            tables.push(Box::new(entries_of(origins, ids)));
            if origins.meta.empty > 0 {
                tables.push(Box::new(origins.entries_where(|entry| entry.share.rows == 0)));
            }
        }
        let origins = OriginFile::write(self.files, HISTORY, joined(tables), drafts)?;
        Ok(Period { meta, chunk, ends, origins }.listing_files())
    }
}

/// The entries that have the rows with these rising ids.
fn entries_of(origins: &OriginFile, ids: Vec<u64>) -> impl Iterator<Item = Result<Entry>> + use<> {
    let (mut reader, mut found_below) = (origins.reader(Caching::Bypass), 0);
    ids.into_iter().filter_map(move |id| {
        let entry = (id >= found_below).then(|| reader.find(id))?.transpose()?;
        found_below = entry.as_ref().map_or(u64::MAX, Entry::end);
        Some(entry)
    })
}

/// Reads of the past look up ended adds as they do live ones. Other rows are found by subject.
pub(super) fn flavours_for(of_store: Flavours, has_ends: bool) -> Flavours {
    if has_ends { of_store.without(Flavour::Ispog) } else { Flavours::from_iter([Flavour::Spogi]) }
}

pub(super) fn merge_rows(
    files: &Files,
    inputs: &[Input],
    flavours: Flavours,
    lenders: &[TermFile],
    drafts: &mut Vec<Draft>,
    cancel: &Cancel,
) -> Result<Option<Arc<Chunk>>> {
    let merged = Merge { inputs, flavours, is_history: true, lenders }.run(files, cancel)?;
    Ok(merged.map(|merged| {
        drafts.push(merged.draft);
        Arc::new(merged.chunk)
    }))
}

/// Writes neighbouring periods as one.
pub(super) fn merge(
    files: &Files,
    periods: &[Arc<Period>],
    flavours: Flavours,
    drafts: &mut Vec<Draft>,
    cancel: &Cancel,
) -> Result<Arc<Period>> {
    let chunks = periods.iter().filter_map(|period| period.chunk.clone());
    let inputs = Vec::from_iter(chunks.map(|chunk| Input { chunk, only: None }));
    let ends = periods.iter().flat_map(|period| &period.ends).flat_map(|ends| ends.rows());
    let tables = periods.iter().flat_map(|period| &period.origins);
    let tables = tables.map(|origins| Box::new(origins.reader(Caching::Bypass)) as Entries);
    let metas = || periods.iter().map(|period| &period.meta);
    let meta = PeriodMeta {
        generation: metas().map(|meta| meta.generation).max().unwrap_or_default(),
        began: metas().map(|meta| meta.began).min().unwrap_or(0),
        ended: metas().map(|meta| meta.ended).max().unwrap_or(0),
        deletes_below: metas().map(|meta| meta.deletes_below).max().unwrap_or(0),
        adds_from: metas().map(|meta| meta.adds_from).filter(|id| *id > 0).min().unwrap_or(0),
        live_bytes: metas().map(|meta| meta.live_bytes).max().unwrap_or(0),
        ..PeriodMeta::default()
    };
    let flavours = flavours_for(flavours, meta.adds_from > 0);
    let period = Period {
        meta,
        chunk: merge_rows(files, &inputs, flavours, &[], drafts, cancel)?,
        ends: Period::write_ends(files, ends, drafts)?,
        origins: OriginFile::write(files, HISTORY, joined(tables.collect()), drafts)?,
    };
    Ok(period.listing_files())
}
