//! Hits with the texts of their terms, in batches of bounded size.

use quadmill_storage::{Batch, Change, Statements};

use super::{Hit, Hits, Located};
use crate::Result;

/// Row `n` of the statements is hit `n`.
pub struct Found {
    pub hits: Vec<Hit>,
    pub statements: Statements,
}

impl Hits {
    pub fn with_texts(mut self) -> impl Iterator<Item = Result<Found>> + Send {
        // A stack of the groups of hits that were split because their texts were too large.
        let mut parts = Vec::new();
        std::iter::from_fn(move || {
            let next = self.guarded(|hits| hits.next_found(&mut parts));
            if let Some(Err(_)) = next {
                parts.clear();
            }
            next
        })
    }

    fn next_found(&mut self, parts: &mut Vec<Vec<Located>>) -> Result<Option<Found>> {
        loop {
            let next = if parts.is_empty() { self.next_batch()? } else { parts.pop() };
            let Some(mut located) = next else {
                return Ok(None);
            };
            if let Some(batch) = self.fetch(&located)? {
                let hits = Vec::from_iter(located.into_iter().map(|(hit, _)| hit));
                let ids = hits.iter().map(|hit| hit.id).collect();
                return Ok(Some(Found { hits, statements: Statements { batch, ids } }));
            }
            parts.extend([located.split_off(located.len() / 2), located]);
        }
    }

    /// `None` if there are several hits and their texts are too large.
    fn fetch(&self, hits: &[Located]) -> Result<Option<Batch>> {
        let max_bytes = self.shared.store.memory().freetext() / 8;
        let is_too_large = |batch: &Batch| hits.len() > 1 && batch.bytes() > max_bytes;
        let names = hits.iter().flat_map(|(hit, _)| [hit.quad[0], hit.quad[1], hit.quad[3]]);
        let mut names = Vec::from_iter(names);
        names.sort_unstable();
        names.dedup();
        let mut batch = Batch::with_capacity(hits.len(), 4 * hits.len(), 128 * hits.len());
        let mut terms = vec![None; names.len()];
        self.snapshot.texts(&names, |at, text| {
            if !is_too_large(&batch) {
                terms[at] = Some(batch.push_term(names[at], text));
            }
        })?;
        for located in hits {
            let [subject, predicate, object, graph] = located.0.quad;
            let [subject, predicate, graph] = [subject, predicate, graph].map(|name| {
                let fetched = names.binary_search(&name).ok().and_then(|at| terms[at]);
                fetched.unwrap_or_else(|| batch.push_term(name, ""))
            });
            let object = batch.push_term(object, &self.literal(located)?);
            batch.push(Change::Add, [subject, predicate, object, graph]);
            if is_too_large(&batch) {
                return Ok(None);
            }
        }
        Ok(Some(batch))
    }
}
