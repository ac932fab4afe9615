//! Follows the manifests of other nodes, and adds the next.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::stamp::birth;
use super::{Inventory, Link};
use crate::chunk::{Chunk, ChunkMeta};
use crate::manifest::Manifest;
use crate::records::{RecordFile, RecordFileMeta};
use crate::store::{Revision, Shared, State, warn_of_gap};
use crate::{Error, Generation, Result, Snapshot};

/// The pause after a lost race grows by this much, for as many losses as [`MOST_BACKOFFS`].
const BACKOFF: Duration = Duration::from_millis(10);
const MOST_BACKOFFS: u32 = 25;
/// How often a node looks whether another's turn has ended.
pub(super) const TURN_CHECK: Duration = Duration::from_millis(20);

/// What a change makes of the manifest that it is shown.
pub(crate) enum Step {
    Propose,
    /// Another node has the turn.
    Wait,
    /// There is nothing to change.
    Skip,
}

impl Link {
    pub(super) fn follow(&self, shared: &Shared) -> Result<()> {
        let known = shared.state().manifest.number;
        let decode = |bytes: Bytes| Manifest::decode(&bytes, Path::new(self.remote.url()));
        let Some(newest) = self.remote.newest(known)?.map(decode).transpose()? else {
            return Ok(());
        };
        // Followers need each commit's chunks as they were before any merge.
        for number in (known + 1..newest.number).take_while(|_| shared.history.is_wanted()) {
            let Some(bytes) = self.remote.manifest(number)? else { break };
            self.adopt(shared, decode(bytes)?, &[])?;
        }
        self.adopt(shared, newest, &[])
    }

    /// Makes a manifest the state, unless that has passed it. Files that stay keep their caches.
    /// With `written`, the record files of this node's own manifest, it asks the object store nothing.
    fn adopt(&self, shared: &Shared, manifest: Manifest, written: &[RecordFile]) -> Result<()> {
        let adopting = self.adopting.lock();
        let (files, old) = (&shared.files, shared.state());
        if manifest.number <= old.manifest.number {
            return Ok(());
        }
        if manifest.key != old.manifest.key {
            let url = self.remote.url();
            return Err(Error::Remote(format!("{url} now holds another store; restart quadmill")));
        }
        let _listed = self.device.list_objects(&manifest);
        let open: HashMap<_, _> = old.chunks.iter().map(|it| (&it.meta.name, it)).collect();
        let chunk = |meta: &ChunkMeta| match open.get(&meta.name) {
            Some(chunk) if chunk.meta.flavours == meta.flavours => Ok(Arc::clone(chunk)),
            _ => Chunk::open(files, meta.clone()).map(Arc::new),
        };
        let record_file = |meta: &RecordFileMeta| {
            let is_it = |file: &&RecordFile| file.meta.file_name() == meta.file_name();
            match (old.records.iter().find(is_it), written.iter().find(is_it)) {
                (Some(open), _) => Ok(open.clone()),
                (None, Some(draft)) => draft.reopen(files),
                (None, None) => {
                    let file = RecordFile::open(files, meta.clone())?;
                    file.keep_resident().map(|()| file)
                }
            }
        };
        let chunks = manifest.chunks.iter().map(chunk).collect::<Result<_>>()?;
        let records = manifest.records.iter().map(record_file).collect::<Result<_>>()?;
        let (first, last) = (old.ledger.generation.next(), manifest.covered.generation);
        let promise = (first <= last).then(|| shared.history.hand_over(first, last)).flatten();
        let promise = promise.filter(|_| manifest.number == old.manifest.number + 1);
        shared.change_state(|state| {
            (state.chunks, state.records) = (chunks, records);
            state.ledger = manifest.covered.clone();
            state.follow_settings();
            state.manifest = Arc::new(manifest);
        });
        let after = Snapshot { files: files.clone(), state: shared.state() };
        drop(adopting);
        shared.announce();
        if let Some(promise) = promise {
            let before = Snapshot { files: files.clone(), state: old.clone() };
            warn_of_gap(promise.keep_step(&before, &after));
            shared.history.expire();
        }
        Ok(())
    }

    /// Has `revise` change the newest manifest, again after each lost race, and uploads the files
    /// that it adds. Gives the generation of the manifest that it made or skipped.
    pub fn amend(
        &self,
        shared: &Shared,
        mut revise: impl FnMut(&Arc<State>, &mut Revision) -> Result<Step>,
    ) -> Result<Generation> {
        let (mut uploaded, mut has_followed, mut losses) = (BTreeSet::new(), false, 0);
        loop {
            let state = shared.state();
            let mut next = Revision::of(&state);
            match revise(&state, &mut next)? {
                Step::Skip if has_followed => return Ok(state.ledger.generation),
                Step::Skip => {}
                Step::Wait => {
                    shared.queue.refusal().map_or(Ok(()), Err)?;
                    self.remote.pause(TURN_CHECK);
                }
                Step::Propose => {
                    next.stamp.id = getrandom::u64().map_err(Error::internal)?;
                    let manifest = next.manifest_after(&state.manifest);
                    let mut absent = new_files(&state.manifest, &manifest)?;
                    absent.retain(|name| !uploaded.contains(name));
                    if !absent.is_empty() {
                        next.records.iter().try_for_each(RecordFile::keep_resident)?;
                        self.remote.upload(&shared.files.disk.root(), &absent)?;
                        uploaded.extend(absent);
                    } else if has_followed {
                        if self.remote.propose(manifest.number, manifest.encode()?.into())? {
                            let generation = manifest.covered.generation;
                            return self
                                .adopt(shared, manifest, &next.records)
                                .map(|()| generation);
                        }
                        shared.files.disk.metrics().manifest_races.inc();
                        losses = MOST_BACKOFFS.min(losses + 1);
                        self.remote.pause(BACKOFF * losses);
                    }
                }
            }
            drop((state, next));
            self.follow(shared)?;
            has_followed = true;
        }
    }
}

/// Refuses files that are so old that a collector may remove them.
fn new_files(previous: &Manifest, next: &Manifest) -> Result<Vec<String>> {
    let known = Inventory::of(previous);
    let new =
        Vec::from_iter(Inventory::of(next).files.into_iter().filter(|name| known.lacks(name)));
    if new.iter().any(|name| birth(name) < previous.cluster.unwrap_or_default().floor) {
        return Err(Error::Overtaken("this node's lease ran out while it wrote".into()));
    }
    Ok(new)
}
