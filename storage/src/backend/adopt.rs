//! Moves a store that has no tail to a manifest which its backend has written or found.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Core, Manifest, Revision};
use crate::chunk::{Chunk, ChunkMeta};
use crate::history::warn_of_gap;
use crate::records::{RecordFile, RecordFileMeta};
use crate::{Error, Result};

impl Core {
    /// Makes `manifest` the state, unless that has passed it. Files that stay keep their caches.
    ///
    /// `make_readable` is called before the manifest's files are opened, and its result is kept
    /// until they are. With the revision that the manifest came from, no file needs to be fetched.
    pub fn adopt<T>(
        &self,
        manifest: Manifest,
        own: Option<&Revision>,
        make_readable: impl FnOnce(&Manifest) -> T,
    ) -> Result<()> {
        let publishing = self.publishing.lock();
        let before = self.snapshot();
        let (files, old) = (&self.files, &before.state);
        if manifest.number <= old.manifest.number {
            return Ok(());
        }
        if manifest.key != old.manifest.key {
            let url = self.backend.url().unwrap_or_default();
            return Err(Error::Remote(format!("{url} now holds another store; restart quadmill")));
        }
        let _readable = make_readable(&manifest);
        let open: HashMap<_, _> = old.chunks.iter().map(|it| (&it.meta.name, it)).collect();
        let chunk = |meta: &ChunkMeta| match open.get(&meta.name) {
            Some(chunk) if chunk.meta.flavours == meta.flavours => Ok(Arc::clone(chunk)),
            _ => Chunk::open(files, meta.clone()).map(Arc::new),
        };
        let written = own.map_or(&[][..], |revision| &revision.records);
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
        let promise = (first <= last).then(|| self.history.hand_over(first, last)).flatten();
        let promise = promise.filter(|_| manifest.number == old.manifest.number + 1);
        self.change_state(|state| {
            (state.chunks, state.records) = (chunks, records);
            state.ledger = manifest.covered.clone();
            state.follow_settings();
            state.manifest = Arc::new(manifest);
        });
        let after = self.snapshot();
        drop(publishing);
        self.notify();
        if let Some(promise) = promise {
            warn_of_gap(promise.keep_step(&before, &after));
            self.history.expire();
        }
        Ok(())
    }
}
