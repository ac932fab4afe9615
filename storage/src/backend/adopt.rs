//! Switches a store without a tail to a manifest that its backend has written or fetched.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Core, Manifest, Revision};
use crate::chunk::{Chunk, ChunkMeta};
use crate::period::{Period, PeriodMeta};
use crate::records::{RecordFile, RecordFileMeta};
use crate::renewals::Renewals;
use crate::{Error, Result};

impl Core {
    /// Makes `manifest` current, unless a newer one is. Files that are already open keep their
    /// caches.
    ///
    /// `make_readable` is called before the manifest's files are opened, and its result is kept
    /// until they are open. `own` is the revision of a manifest that this node made, and saves
    /// fetching files.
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
            Some(chunk) if chunk.meta == *meta => Ok(Arc::clone(chunk)),
            known => Chunk::reopen(files, meta.clone(), known.map(|it| it.as_ref())).map(Arc::new),
        };
        let period = |meta: &PeriodMeta| match old.periods.iter().find(|it| it.meta == *meta) {
            Some(period) => Ok(period.clone()),
            None => Period::open(files, meta.clone()).map(Arc::new),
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
        let periods = manifest.history.periods.iter().map(period).collect::<Result<_>>()?;
        let renewals = Renewals::open(files, &manifest.renewals, &old.renewals)?;
        self.followers.hold(old, manifest.history.followed_from());
        self.change_state(|state| {
            state.set_chunks(chunks);
            (state.records, state.periods, state.renewals) = (records, periods, renewals);
            state.meta = manifest.covered.clone();
            state.follow_settings();
            state.manifest = Arc::new(manifest);
        });
        drop(publishing);
        self.notify();
        Ok(())
    }
}
