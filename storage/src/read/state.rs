//! Everything that a store holds at one moment. A change makes a new state.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use quadmill_upi::Key;

use crate::Result;
use crate::chunk::{Chunk, Files};
use crate::commit::Commit;
use crate::manifest::Manifest;
use crate::period::{Period, PeriodMeta};
use crate::read::past::PastRows;
use crate::read::unresolved::Resolutions;
use crate::read::{ReadSet, Run};
use crate::records::RecordFile;
use crate::renewals::Renewals;
use crate::settings::Rules;
use crate::store_meta::StoreMeta;
use crate::tail::{Tail, TailRun};

#[derive(Clone)]
pub(crate) struct State {
    pub manifest: Arc<Manifest>,
    /// The manifest's chunks, record files and history, opened.
    pub chunks: Arc<[Arc<Chunk>]>,
    pub records: Arc<[RecordFile]>,
    pub periods: Arc<[Arc<Period>]>,
    pub renewals: Renewals,
    /// The commits after those that the manifest covers.
    pub tail: Tail,
    /// The store's metadata after the last of them.
    pub meta: StoreMeta,
    /// The settings in `meta`, ready to apply.
    pub rules: Arc<Rules>,
    private: Option<Uncommitted>,
    /// For a state of the past: the one that it was made from.
    pub(super) present: Option<Arc<Self>>,
    /// The rows of the last state of the past that was made while the store had these files.
    pub(super) last_past: Arc<Mutex<Option<PastRows>>>,
    runs: OnceLock<Arc<[Run]>>,
    pub(super) resolutions: Arc<Resolutions>,
    pub(super) resolved_runs: OnceLock<Arc<[Run]>>,
}

/// What a transaction's view has beyond the state that it began on.
#[derive(Clone)]
struct Uncommitted {
    first_id: u64,
    parts: Vec<Part<Arc<Chunk>, Arc<TailRun>>>,
    read_set: Arc<ReadSet>,
}

/// Rows with neighbouring ids. Unlike a [`Run`], they may not have been sorted yet.
#[derive(Clone, Copy)]
pub(crate) enum Part<C, T> {
    Chunk(C),
    Tail(T),
}

pub(crate) type PartRef<'a> = Part<&'a Arc<Chunk>, &'a Arc<TailRun>>;

impl<C, T> Part<C, T> {
    pub fn as_ref(&self) -> Part<&C, &T> {
        match self {
            Self::Chunk(chunk) => Part::Chunk(chunk),
            Self::Tail(run) => Part::Tail(run),
        }
    }
}

impl PartRef<'_> {
    pub fn to_owned(self) -> Part<Arc<Chunk>, Arc<TailRun>> {
        match self {
            Self::Chunk(chunk) => Part::Chunk(chunk.clone()),
            Self::Tail(run) => Part::Tail(run.clone()),
        }
    }

    pub fn first_id(self) -> u64 {
        match self {
            Self::Chunk(chunk) => chunk.meta.first_id,
            Self::Tail(run) => run.first_id,
        }
    }

    /// The id after its last.
    pub fn end(self) -> u64 {
        match self {
            Self::Chunk(chunk) => chunk.meta.end(),
            Self::Tail(run) => run.first_id + run.rows,
        }
    }

    pub fn sorted(self) -> Result<Run> {
        Ok(match self {
            Self::Chunk(chunk) => chunk.clone().into(),
            Self::Tail(run) => Run::in_memory(run.first_id, run.sorted()?.clone()),
        })
    }
}

impl State {
    pub fn open(files: &Files, manifest: Manifest) -> Result<Self> {
        let chunks = manifest.chunks.iter().cloned();
        let records = manifest.records.iter().cloned();
        let period = |meta: &PeriodMeta| Period::open(files, meta.clone()).map(Arc::new);
        Ok(Self {
            periods: manifest.history.periods.iter().map(period).collect::<Result<_>>()?,
            chunks: (chunks.map(|meta| Chunk::open(files, meta).map(Arc::new)))
                .collect::<Result<_>>()?,
            records: (records.map(|meta| RecordFile::open(files, meta))).collect::<Result<_>>()?,
            renewals: Renewals::open(files, &manifest.renewals, &Renewals::default())?,
            tail: Tail::default(),
            meta: manifest.covered.clone(),
            rules: Arc::new(Rules::new(Key::from_bytes(manifest.key), &manifest.covered.settings)),
            manifest: Arc::new(manifest),
            private: None,
            present: None,
            last_past: Arc::default(),
            runs: OnceLock::new(),
            resolutions: Arc::default(),
            resolved_runs: OnceLock::new(),
        })
    }

    /// A copy to be changed.
    pub fn successor(&self) -> Self {
        Self { runs: OnceLock::new(), resolved_runs: OnceLock::new(), ..self.clone() }
    }

    /// Replaces the chunks, and forgets what readers have resolved against the earlier ones.
    pub fn set_chunks(&mut self, chunks: Vec<Arc<Chunk>>) {
        let is_same = |(old, new): (&Arc<Chunk>, &Arc<Chunk>)| old.meta == new.meta;
        // In a cluster every commit adds a chunk, which changes nothing for the runs before it.
        let is_appended = self.tail.rows() == 0 && chunks.len() >= self.chunks.len();
        if !(is_appended || chunks.len() == self.chunks.len())
            || !self.chunks.iter().zip(&chunks).all(is_same)
        {
            self.resolutions = Arc::default();
        }
        (self.chunks, self.last_past) = (chunks.into(), Arc::default());
    }

    /// Records have no past, so a state of the past has those of the present.
    pub fn tail_of_records(&self) -> &Tail {
        &self.present.as_deref().unwrap_or(self).tail
    }

    pub fn apply(&mut self, commit: Commit) {
        let base = self.meta.next_base();
        self.meta.apply(&commit);
        self.follow_settings();
        self.tail.push(base, commit);
    }

    /// Rebuilds the rules if the settings have changed.
    pub fn follow_settings(&mut self) {
        if self.meta.settings.version != self.rules.version {
            let key = Key::from_bytes(self.manifest.key);
            self.rules = Arc::new(Rules::new(key, &self.meta.settings));
        }
    }

    /// A copy for one transaction, which records its reads in `read_set` and may append rows.
    pub fn private(&self, read_set: Arc<ReadSet>) -> Self {
        let mut state = self.successor();
        let first_id = state.meta.next_id;
        state.private.get_or_insert(Uncommitted { first_id, parts: Vec::new(), read_set });
        state
    }

    pub fn append_chunk(&mut self, mut chunk: Chunk) {
        chunk.meta.first_id = self.meta.next_id;
        self.meta.next_id += chunk.meta.span;
        if let Some(private) = &mut self.private {
            private.parts.push(Part::Chunk(Arc::new(chunk)));
        }
    }

    /// The ids of `tail` follow those of the state.
    pub fn append_tail(&mut self, tail: &Tail) {
        self.meta.next_id += tail.rows();
        if let Some(private) = &mut self.private {
            private.parts.extend(tail.runs().iter().cloned().map(Part::Tail));
        }
    }

    /// The same content, for one reader, with the rows of the tail in `chunks`.
    pub fn with_tail_as(&self, chunks: Vec<Chunk>) -> Self {
        let mut state = self.successor();
        state.set_chunks(
            self.chunks.iter().cloned().chain(chunks.into_iter().map(Arc::new)).collect(),
        );
        state.tail = self.tail.without_rows(self.meta.next_id, self.meta.generation);
        state
    }

    pub fn read_set(&self) -> Option<&Arc<ReadSet>> {
        self.private.as_ref().map(|private| &private.read_set)
    }

    pub fn first_private_id(&self) -> Option<u64> {
        self.private.as_ref().map(|private| private.first_id)
    }

    /// All rows, in id order. Every read starts here.
    pub fn parts(&self) -> impl DoubleEndedIterator<Item = PartRef<'_>> {
        let tail = self.tail.runs().iter().filter(|run| run.rows > 0).map(Part::Tail);
        let own = self.private.iter().flat_map(|private| &private.parts).map(Part::as_ref);
        self.chunks.iter().map(Part::Chunk).chain(tail).chain(own)
    }

    /// The parts as runs. Sorts those that nobody has read yet.
    pub fn runs(&self) -> Result<Arc<[Run]>> {
        if let Some(runs) = self.runs.get() {
            return Ok(runs.clone());
        }
        let runs = self.parts().map(Part::sorted).collect::<Result<_>>()?;
        Ok(self.runs.get_or_init(|| runs).clone())
    }
}
