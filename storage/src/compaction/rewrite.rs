//! The jobs that put a new chunk in the place of others: merges, sweeps and new flavours.

use std::ops::Range;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::resolve::mark_dead;
use crate::chunk::{self, Chunk, ChunkMeta, Files, Input, Merge, Merged, OriginFile};
use crate::disk::Draft;
use crate::folder::ORIGINS;
use crate::origin::Entry;
use crate::read::{Finder, Run, Translator};
use crate::table::Caching;
use crate::{Cancel, Error, Flavour, Flavours, Result, Store};

/// Replaces neighbouring resolved chunks by one without their dead rows. A sweep is a merge of one.
pub fn merge_chunks(store: &Store, names: &[String], cancel: &Cancel) -> Result<()> {
    write_merged(store, names, cancel)?.publish(store, cancel)
}

/// A merged chunk that no manifest lists yet.
pub(crate) struct PendingMerge {
    /// The inputs, as they were when the merge began.
    known: Vec<Arc<Chunk>>,
    chunk: Chunk,
    drafts: Vec<Draft>,
}

pub(crate) fn write_merged(
    store: &Store,
    names: &[String],
    cancel: &Cancel,
) -> Result<PendingMerge> {
    let (files, known) = (&store.core().files, neighbours(store, names)?);
    if known.iter().any(|chunk| !chunk.meta.resolved) {
        return Err(Error::internal("a chunk is to be merged before it is resolved"));
    }
    let inputs =
        Vec::from_iter(known.iter().map(|chunk| Input { chunk: chunk.clone(), only: None }));
    let flavours = store.core().state().manifest.flavours;
    let merge = Merge { inputs: &inputs, flavours, is_history: false, lenders: &[] };
    let merged = merge.run(files, cancel)?;
    let merged = merged.ok_or_else(|| Error::internal("a resolved chunk has no live row"))?;
    let mut drafts = Vec::new();
    let origins = OriginFile::write(files, ORIGINS, live_entries(&known, &merged), &mut drafts)?;
    let Merged { mut chunk, draft, .. } = merged;
    drafts.push(draft);
    chunk.set_origins(origins);
    chunk.add_filter(files, &mut drafts, cancel)?;
    Ok(PendingMerge { known, chunk, drafts })
}

impl PendingMerge {
    pub fn publish(self, store: &Store, cancel: &Cancel) -> Result<()> {
        let (files, Self { known, chunk, drafts }) = (&store.core().files, self);
        install(store, &known, drafts, |current, drafts| {
            let dead = take_over(files, &known, current, &chunk, cancel)?;
            let mut chunk = chunk.clone();
            if dead.len() == chunk.meta.rows {
                return Ok(None);
            }
            mark_dead(files, &mut chunk, &dead, drafts, cancel).map(|()| Some(chunk))
        })
    }
}

/// The entries of the writes of which the merge took a row.
fn live_entries(inputs: &[Arc<Chunk>], merged: &Merged) -> impl Iterator<Item = Result<Entry>> {
    inputs.iter().enumerate().flat_map(move |(input, chunk)| {
        let ids =
            |entry: &Entry| entry.first_id - chunk.meta.first_id..entry.end() - chunk.meta.first_id;
        let is_taken = move |entry: &Entry| merged.took_any(input, ids(entry));
        chunk.origins().into_iter().flat_map(move |origins| origins.entries_where(is_taken))
    })
}

/// The positions in `merged` of the rows that have died in its inputs since it was begun.
fn take_over(
    files: &Files,
    known: &[Arc<Chunk>],
    current: &[Arc<Chunk>],
    merged: &Chunk,
    cancel: &Cancel,
) -> Result<RoaringBitmap> {
    let (merged, mut dead) = (Run::with_dead_rows(merged), RoaringBitmap::new());
    for input in known {
        let now = match current.iter().find(|now| now.meta.name == input.meta.name) {
            Some(now) if now.meta.deletions == input.meta.deletions => continue,
            Some(now) => dead_in_spogi(now)?,
            // A chunk is dropped once all its rows are dead.
            None => RoaringBitmap::from_iter(0..input.meta.rows as u32),
        };
        let (run, mut positions) =
            (Run::with_dead_rows(input), (now - dead_in_spogi(input)?).into_iter());
        let mut finder = Finder::new(&run, Flavour::Spogi, Caching::Bypass);
        let mut translator = Translator::new(&run, Caching::Bypass);
        while positions.len() > 0 {
            cancel.check()?;
            let some = positions.by_ref().take(files.memory.resolved_at_once());
            let rows =
                some.map(|position| finder.row(position.into())).collect::<Result<Vec<_>>>()?;
            translator.find(&rows, &Vec::from_iter(0..rows.len()), &merged, |_, position, _| {
                dead.insert(position as u32);
                Ok(())
            })?;
        }
    }
    Ok(dead)
}

fn dead_in_spogi(chunk: &Chunk) -> Result<RoaringBitmap> {
    chunk.deletions().map_or(Ok(RoaringBitmap::new()), |it| it.bitmap(Flavour::Spogi))
}

/// Writes the flavours that the store keeps and this chunk lacks.
pub fn complete_chunk(store: &Store, name: &str, cancel: &Cancel) -> Result<()> {
    let chunk = neighbours(store, &[name.to_owned()])?.remove(0);
    let flavours = || store.core().state().manifest.flavours;
    let wanted = flavours();
    renew_chunk(store, chunk.meta.clone(), wanted, cancel).map_err(|error| match error {
        // Dropping a flavour removes a file that this job links, and so does dropping the chunk.
        Error::Io { .. } if flavours() != wanted => Error::LostRace("the flavours changed".into()),
        Error::Io { .. } => neighbours(store, &[name.to_owned()]).err().unwrap_or(error),
        other => other,
    })
}

/// Replaces a chunk by one that has the files of `sound` and all `wanted` flavours. It gets a new
/// name, because a cluster derives the age of a file from the name of its chunk.
pub(crate) fn renew_chunk(
    store: &Store,
    sound: ChunkMeta,
    wanted: Flavours,
    cancel: &Cancel,
) -> Result<()> {
    let known = neighbours(store, std::slice::from_ref(&sound.name))?;
    let (files, disk) = (&store.core().files, &store.core().files.disk);
    let name = disk.fresh_name()?;
    let new = ChunkMeta { name, filter: None, deletions: None, origins: None, ..sound.clone() };
    let draft = Draft::new(disk, new.folder());
    disk.create_folder(&new.folder())?;
    for ((from, _), (to, _)) in sound.own_tables().zip(new.own_tables()) {
        disk.link(&from, &to)?;
    }
    disk.sync_folder(&new.folder())?;
    let (renewed, added) = chunk::add_flavours(files, &Chunk::open(files, new)?, wanted, cancel)?;
    added.into_iter().for_each(Draft::keep);
    install(store, &known, vec![draft], |current, drafts| {
        let Some(current) = current.first() else { return Ok(None) };
        let mut chunk = renewed.clone();
        chunk.take_loose_files(current);
        chunk.meta.resolved = current.meta.resolved;
        // The rows have the same positions in `spogi`, and the new files need bitmaps too.
        chunk.set_deletions(None, 0);
        mark_dead(files, &mut chunk, &dead_in_spogi(current)?, drafts, cancel).map(|()| Some(chunk))
    })
}

/// Publishes what `complete` makes in the place of `known`. It is given those of them that are
/// left, as they are now, and is called again if another node changes them before this one wins.
fn install(
    store: &Store,
    known: &[Arc<Chunk>],
    mut drafts: Vec<Draft>,
    complete: impl Fn(&[Arc<Chunk>], &mut Vec<Draft>) -> Result<Option<Chunk>>,
) -> Result<()> {
    let (core, _marking) = (store.core(), store.core().marking.lock());
    let chunks = core.state().chunks.clone();
    let mut seen = chunks[place_of(known, &chunks)?].to_vec();
    let mut chunk = complete(&seen, &mut drafts)?.map(Arc::new);
    let (listed, mut later_drafts) =
        (if chunk.is_some() { drafts } else { Vec::new() }, Vec::new());
    core.publish(listed, |next| {
        let place = place_of(known, &next.chunks)?;
        let current = &next.chunks[place.clone()];
        let is_unchanged = current.len() == seen.len()
            && current.iter().zip(&seen).all(|(now, then)| now.meta.is_unchanged_from(&then.meta));
        if !is_unchanged {
            (chunk, seen) = (complete(current, &mut later_drafts)?.map(Arc::new), current.to_vec());
        }
        next.replace(place, chunk.clone());
        Ok(())
    })
}

/// The indexes of those of `known` that are still among `chunks`. The others must have died.
fn place_of(known: &[Arc<Chunk>], chunks: &[Arc<Chunk>]) -> Result<Range<usize>> {
    let is_known = |chunk: &Arc<Chunk>| known.iter().any(|it| it.meta.name == chunk.meta.name);
    let overlaps = |chunk: &Arc<Chunk>| {
        known
            .iter()
            .any(|it| it.meta.first_id < chunk.meta.end() && chunk.meta.first_id < it.meta.end())
    };
    let is_replaced = chunks.iter().any(|chunk| overlaps(chunk) && !is_known(chunk));
    match chunks.iter().position(is_known).zip(chunks.iter().rposition(is_known)) {
        Some((first, last)) if !is_replaced => Ok(first..last + 1),
        _ => Err(Error::LostRace("the chunks of a job have left the store".into())),
    }
}

/// The named chunks, which must be adjacent.
fn neighbours(store: &Store, names: &[String]) -> Result<Vec<Arc<Chunk>>> {
    let chunks = store.core().state().chunks.clone();
    let are_named = |run: &&[Arc<Chunk>]| run.iter().map(|chunk| &chunk.meta.name).eq(names);
    let gone =
        || Error::LostRace(format!("the chunks {names:?} are no longer neighbours in the store"));
    chunks.windows(names.len().max(1)).find(are_named).map(<[_]>::to_vec).ok_or_else(gone)
}
