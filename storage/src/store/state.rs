//! Everything that a store holds at one moment. A change makes a new state.

use std::sync::{Arc, OnceLock};

use crate::Result;
use crate::chunk::{Chunk, Files};
use crate::ledger::Ledger;
use crate::log::Commit;
use crate::manifest::Manifest;
use crate::read::Run;
use crate::records::RecordFile;
use crate::tail::Tail;

pub(crate) struct State {
    pub manifest: Arc<Manifest>,
    /// The manifest's chunks and record files, opened.
    pub chunks: Arc<[Arc<Chunk>]>,
    pub records: Arc<[RecordFile]>,
    /// The commits after those that the manifest covers.
    pub tail: Tail,
    /// Where the store stands after the last of them.
    pub ledger: Ledger,
    runs: OnceLock<Arc<[Run]>>,
}

impl State {
    pub fn open(files: &Files, manifest: Manifest) -> Result<Self> {
        let chunks = manifest.chunks.iter().cloned();
        let records = manifest.records.iter().cloned();
        Ok(Self {
            chunks: (chunks.map(|meta| Chunk::open(files, meta).map(Arc::new)))
                .collect::<Result<_>>()?,
            records: (records.map(|meta| RecordFile::open(files, meta))).collect::<Result<_>>()?,
            tail: Tail::default(),
            ledger: manifest.covered.clone(),
            manifest: Arc::new(manifest),
            runs: OnceLock::new(),
        })
    }

    /// A copy to be changed.
    pub fn successor(&self) -> Self {
        Self {
            manifest: self.manifest.clone(),
            chunks: self.chunks.clone(),
            records: self.records.clone(),
            tail: self.tail.clone(),
            ledger: self.ledger.clone(),
            runs: OnceLock::new(),
        }
    }

    pub fn apply(&mut self, commit: Commit) {
        let first_id = self.ledger.next_id;
        self.ledger.apply(&commit);
        self.tail.push(first_id, self.ledger.generation, commit);
    }

    /// Chunks and tail in id order. Sorts the runs of the tail that nobody has read yet.
    pub fn runs(&self) -> Result<Arc<[Run]>> {
        if let Some(runs) = self.runs.get() {
            return Ok(runs.clone());
        }
        let mut runs: Vec<_> = self.chunks.iter().cloned().map(Run::Chunk).collect();
        for run in self.tail.runs().iter().filter(|run| run.rows > 0) {
            runs.push(Run::Memory { first_id: run.first_id, run: run.sorted()?.clone() });
        }
        Ok(self.runs.get_or_init(|| runs.into()).clone())
    }
}
