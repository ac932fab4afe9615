//! The read side of a transaction: its base snapshot, its view, and its read set.

use std::sync::Arc;

use quadmill_upi::Encoder;

use super::rows::WriteSet;
use crate::disk::Draft;
use crate::read::ReadSet;
use crate::tail::Tail;
use crate::{Error, Result, Snapshot};

pub(super) struct Reads {
    pub base: Snapshot,
    /// The files of the base's tail, once that has left memory.
    tail_drafts: Vec<Draft>,
    pub read_set: Arc<ReadSet>,
    /// Every encoder that it may have read with. A newly registered prefix adds one.
    encoders: Vec<Encoder>,
    pub cached: CachedView,
}

/// The last view and its parts, so that the next one sorts only the rows that came since.
#[derive(Clone, Default)]
pub(super) struct CachedView {
    pub view: Option<Snapshot>,
    settings_version: u64,
    batches: usize,
    pending: Tail,
}

impl Reads {
    pub fn new(base: Snapshot) -> Self {
        let own = || Arc::new(ReadSet::new(base.files.memory.transaction() / 8));
        Self {
            tail_drafts: Vec::new(),
            read_set: base.state.read_set().cloned().unwrap_or_else(own),
            encoders: vec![base.encoder()],
            cached: CachedView::default(),
            base,
        }
    }

    /// New prefixes and mappings apply at once, since rows come encoded by the store's encoder.
    pub fn adopt_settings(&mut self, current: &Snapshot) {
        if self.base.state.rules.version >= current.state.rules.version {
            return;
        }
        if current.encoder().prefixes().len() != self.base.encoder().prefixes().len() {
            self.encoders.push(current.encoder());
        }
        let mut state = self.base.state.successor();
        state.meta.settings = current.state.meta.settings.clone();
        state.rules = current.state.rules.clone();
        self.base.state = Arc::new(state);
    }

    pub fn view(&mut self, rows: &mut WriteSet) -> Result<Snapshot> {
        let (cached, settings_version) = (&mut self.cached, self.base.state.rules.version);
        if cached.settings_version != settings_version {
            *cached = CachedView { settings_version, ..CachedView::default() };
        }
        if let Some(view) = &cached.view {
            return Ok(view.clone());
        }
        let (spilled, pending) = rows.mapped(&self.base)?;
        let mut state = self.base.state.private(self.read_set.clone());
        spilled.iter().for_each(|spill| state.append_chunk(spill.0.clone()));
        if cached.batches < pending.len() {
            let first_id = state.meta.next_id + cached.pending.rows();
            cached.pending.push_private(first_id, pending[cached.batches..].to_vec());
            cached.batches = pending.len();
        }
        state.append_tail(&cached.pending);
        let view = Snapshot { files: self.base.files.clone(), state: Arc::new(state) };
        Ok(cached.view.insert(view).clone())
    }

    pub fn outdated_tail(&self, current: &Snapshot) -> Option<(u64, usize)> {
        let tail = &self.base.state.tail;
        let first = tail.runs().iter().find(|run| run.rows > 0)?;
        let is_indexed = first.first_id < current.manifest().covered.next_id;
        is_indexed.then(|| (first.first_id, tail.footprint()))
    }

    pub fn spill_base_tail(&mut self) -> Result<()> {
        let state = &self.base.state;
        let inputs = state.tail.chunk_inputs();
        let built = inputs.map(|input| input.build(&self.base.files, state.manifest.flavours));
        let (chunks, drafts): (Vec<_>, Vec<_>) = built.collect::<Result<_>>()?;
        if !chunks.is_empty() {
            self.base.state = Arc::new(state.with_tail_as(chunks));
            (self.tail_drafts, self.cached.view) = (drafts, None);
        }
        Ok(())
    }

    /// Fails with [`Error::Conflict`] if a commit between the two has changed what was read.
    pub fn check<E: From<Error>>(
        &self,
        snapshots: [&Snapshot; 2],
        check_cancel: &dyn Fn() -> Result<(), E>,
    ) -> Result<(), E> {
        for encoder in &self.encoders {
            if !self.read_set.is_unchanged(*encoder, snapshots, check_cancel)? {
                return Err(Error::Conflict.into());
            }
        }
        Ok(())
    }
}
