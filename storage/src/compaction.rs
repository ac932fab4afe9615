//! The jobs that reshape a store without changing what it holds. The indexer decides when.
//!
//! Jobs may run side by side, as long as no two take the same chunk.

use std::sync::Arc;

use roaring::RoaringBitmap;

use crate::chunk::{self, Chunk, ChunkMeta, Input};
use crate::disk::Draft;
use crate::read::{Cursor, Located, Run};
use crate::revision::locate;
use crate::row::Visibility;
use crate::{Cancel, Error, Flavours, Pattern, Result, Store};

/// Flushes the whole tail to a chunk, and frees its log segments and its memory.
pub fn build_chunk(store: &Store) -> Result<()> {
    store.core().backend.build_chunk(store.core())
}

/// Makes writers fail instead of waiting for a full tail, since nothing will index it.
pub fn report_indexer_crash(store: &Store) {
    store.core().queue.set_build_failure(Some(Error::internal("the indexer has crashed")));
}

/// Replaces neighbouring chunks by one. If the oldest chunk is among them, no marker remains.
pub fn merge_chunks(store: &Store, names: &[String], cancel: &Cancel) -> Result<()> {
    let (inputs, are_oldest) = neighbours(store, names)?;
    let (dead, deletes_kept_from) = match inputs.iter().any(|chunk| chunk.meta.deletes > 0) {
        true => dead_rows(&inputs, are_oldest, cancel)?,
        false => (vec![RoaringBitmap::new(); inputs.len()], 0),
    };
    let inputs = inputs.into_iter().zip(dead).map(|(chunk, dead)| Input { chunk, dead });
    rewrite(store, inputs.collect(), deletes_kept_from, cancel)
}

/// Rewrites each of the oldest chunks without delete markers, deleted rows and repeated adds.
pub fn sweep_chunks(store: &Store, names: &[String], cancel: &Cancel) -> Result<()> {
    let (inputs, are_oldest) = neighbours(store, names)?;
    let (dead, deletes_kept_from) = dead_rows(&inputs, are_oldest, cancel)?;
    // Oldest first, so that a marker goes only after the rows that it hides.
    for (chunk, dead) in inputs.into_iter().zip(dead) {
        if !dead.is_empty() {
            rewrite(store, vec![Input { chunk, dead }], deletes_kept_from, cancel)?;
        }
    }
    Ok(())
}

/// Writes the flavours that the store keeps and this chunk lacks.
pub fn complete_chunk(store: &Store, name: &str, cancel: &Cancel) -> Result<()> {
    let chunk = neighbours(store, &[name.to_owned()])?.0.remove(0);
    let flavours = || store.core().state().manifest.flavours;
    let wanted = flavours();
    renew_chunk(store, chunk.meta.clone(), wanted, cancel).map_err(|error| match error {
        // Dropping a flavour removes a file that this job links.
        Error::Io { .. } if flavours() != wanted => Error::LostRace("the flavours changed".into()),
        other => other,
    })
}

/// Dropped flavours are removed at once. Chunks gain new ones through [`complete_chunk`].
pub fn set_flavours(store: &Store, flavours: Flavours) -> Result<()> {
    if flavours.check()? == store.core().state().manifest.flavours {
        return Ok(());
    }
    store.core().publish(Vec::new(), |next| {
        next.flavours = flavours;
        Ok(())
    })
}

/// Notes that `index all` has merged the rows below this id.
pub fn set_merged_below(store: &Store, id: u64) -> Result<()> {
    if id == store.core().state().manifest.merged_below {
        return Ok(());
    }
    store.core().publish(Vec::new(), |next| {
        next.merged_below = id;
        Ok(())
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
    let core = store.core();
    let (files, disk) = (&core.files, &core.files.disk);
    let new = ChunkMeta { name: disk.fresh_name()?, ..sound.clone() };
    let draft = Draft::new(disk, new.folder());
    disk.create_folder(&new.folder())?;
    for ((from, _), (to, _)) in sound.tables().zip(new.tables()) {
        disk.link(&from, &to)?;
    }
    disk.sync_folder(&new.folder())?;
    let (repaired, added) = chunk::add_flavours(files, &Chunk::open(files, new)?, wanted, cancel)?;
    added.into_iter().for_each(Draft::keep);
    let repaired = Arc::new(repaired);
    core.publish(vec![draft], |next| {
        next.replace(std::slice::from_ref(&sound.name), Some(repaired.clone()))
    })
}

/// The named chunks, and whether there is none before them.
fn neighbours(store: &Store, names: &[String]) -> Result<(Vec<Arc<Chunk>>, bool)> {
    let chunks = store.core().state().chunks.clone();
    let range = locate(&chunks, names)?;
    Ok((chunks[range.clone()].to_vec(), range.start == 0))
}

fn rewrite(
    store: &Store,
    inputs: Vec<Input>,
    deletes_kept_from: u64,
    cancel: &Cancel,
) -> Result<()> {
    let core = store.core();
    let flavours = core.state().manifest.flavours;
    let (merged, draft) = chunk::merge(&core.files, &inputs, flavours, cancel)?.unzip();
    let names: Vec<_> = inputs.iter().map(|input| input.chunk.meta.name.clone()).collect();
    let merged = merged.map(Arc::new);
    core.publish(draft.into_iter().collect(), |next| {
        next.deletes_kept_from = next.deletes_kept_from.max(deletes_kept_from);
        next.replace(&names, merged.clone())
    })
}

/// Returns, for each chunk, the ids of the rows that no reader needs. The second value is the id
/// after the newest delete marker that is dropped while its statement stays deleted, or 0.
fn dead_rows(
    chunks: &[Arc<Chunk>],
    are_oldest: bool,
    cancel: &Cancel,
) -> Result<(Vec<RoaringBitmap>, u64)> {
    let runs = chunks.iter().cloned().map(Run::Chunk).collect();
    let mut cursor = Cursor::new(runs, Flavours::default(), Pattern::default())?;
    let mut dead = vec![RoaringBitmap::new(); chunks.len()];
    let mut deletes_kept_from = 0;
    while let Some(history) = cursor.next_history()? {
        cancel.check()?;
        let visibility = Visibility::of(history, |located| &located.row);
        let marker = visibility.last_delete.filter(|_| !are_oldest);
        if let (true, Some(at), None) = (are_oldest, visibility.last_delete, visibility.add) {
            let Located { run, row } = history[at];
            let id = chunks[run as usize].meta.first_id + u64::from(row.id());
            deletes_kept_from = deletes_kept_from.max(id + 1);
        }
        for (at, located) in history.iter().enumerate() {
            if Some(at) != visibility.add && Some(at) != marker {
                dead[located.run as usize].insert(located.row.id());
            }
        }
    }
    Ok((dead, deletes_kept_from))
}
