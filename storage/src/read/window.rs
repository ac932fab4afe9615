//! Resolves a batch of matching rows to terms, reading each page that it needs once.

use super::{Located, Run};
use crate::table::Caching;
use crate::{Batch, Change, Result, StatementId};

/// Matching statements with their terms. Row `n` of the batch has id `n` of `ids`.
#[derive(Debug, Default)]
pub struct Statements {
    pub batch: Batch,
    pub ids: Vec<StatementId>,
}

/// A batch of matching rows, with the list of terms that must be fetched for them.
pub(crate) struct Window {
    /// For each run that has any: its number, and the ordinals needed from it in rising order.
    pub needs: Vec<(u32, Vec<u32>)>,
    /// Indexes into `needs`, counted across runs.
    pub rows: Vec<[u32; 4]>,
    pub ids: Vec<StatementId>,
}

impl Window {
    pub const MOST_ROWS: usize = 1 << 16;

    pub fn new(runs: &[Run], matches: &[Located]) -> Self {
        // Most repeats are close together. Catching them here leaves far less to sort.
        let mut recent = vec![(u64::MAX, 0); matches.len().next_power_of_two().min(1024) * 4];
        let mut requests: Vec<u128> = Vec::with_capacity(matches.len());
        let mut request = |run: u32, ordinal: u32| {
            let term = u64::from(run) << 32 | u64::from(ordinal);
            let slot = (ordinal as usize).wrapping_add(run as usize * 251) & (recent.len() - 1);
            if recent[slot].0 != term {
                recent[slot] = (term, requests.len() as u32);
                requests.push(u128::from(term) << 32 | requests.len() as u128);
            }
            recent[slot].1
        };
        let mut rows: Vec<[u32; 4]> = (matches.iter())
            .map(|found| found.row.terms.map(|ordinal| request(found.run, ordinal)))
            .collect();
        requests.sort_unstable();

        let mut indexes = vec![0; requests.len()];
        let (mut needs, mut distinct) = (Vec::new(), 0);
        for of_run in requests.chunk_by(|a, b| a >> 64 == b >> 64) {
            let mut ordinals = Vec::with_capacity(of_run.len());
            for same in of_run.chunk_by(|a, b| a >> 32 == b >> 32) {
                ordinals.push((same[0] >> 32) as u32);
                for request in same {
                    indexes[*request as u32 as usize] = distinct;
                }
                distinct += 1;
            }
            needs.push(((of_run[0] >> 64) as u32, ordinals));
        }
        for term in rows.as_flattened_mut() {
            *term = indexes[*term as usize];
        }
        let ids = matches.iter().map(|found| runs[found.run as usize].id_of(found.row)).collect();
        Self { needs, rows, ids }
    }

    pub fn term_count(&self) -> usize {
        self.needs.iter().map(|(_, ordinals)| ordinals.len()).sum()
    }

    /// The statements with UPIs alone.
    pub fn without_texts(self, runs: &[Run]) -> Result<Statements> {
        let mut batch = Batch::with_capacity(self.rows.len(), self.term_count(), 0);
        for (run, ordinals) in &self.needs {
            let mut terms = runs[*run as usize].terms(Caching::Keep);
            for ordinal in ordinals {
                batch.push_term(terms.upi(*ordinal)?, "");
            }
        }
        Ok(self.complete(batch))
    }

    /// The statements with their texts, or `None` once these pass `most_bytes`.
    pub fn with_texts(self, runs: &[Run], most_bytes: usize) -> Result<Option<Statements>> {
        let mut batch = Batch::with_capacity(self.rows.len(), self.term_count(), 0);
        for (run, ordinals) in &self.needs {
            let mut terms = runs[*run as usize].terms(Caching::Keep);
            for ordinal in ordinals {
                let (upi, text) = terms.term(*ordinal)?;
                batch.push_term(upi, text);
                if batch.bytes() > most_bytes {
                    return Ok(None);
                }
            }
        }
        Ok(Some(self.complete(batch)))
    }

    fn complete(self, mut batch: Batch) -> Statements {
        for terms in self.rows {
            batch.push(Change::Add, terms);
        }
        Statements { batch, ids: self.ids }
    }
}
