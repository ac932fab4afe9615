//! Finds the rows about one subject in batches that nobody has sorted.

use std::sync::Arc;

use quadmill_upi::Upi;

use crate::chunk::Probes;
use crate::row::{S, gallop, subject_hash};
use crate::{Batch, Result};

/// A subject with more rows than this is better read from a sorted run.
const MOST_ROWS: usize = 256;

pub(crate) struct SubjectIndex {
    /// For each sequence of rows with one subject: a hash of its UPI, then the first row's number.
    sequences: Vec<u64>,
    /// The number of each batch's first row.
    starts: Vec<u32>,
}

impl SubjectIndex {
    pub fn of(batches: &[Arc<Batch>]) -> Self {
        let (mut sequences, mut starts, mut number) = (Vec::new(), Vec::new(), 0);
        for batch in batches {
            starts.push(number);
            let mut previous = None;
            for (_, terms) in batch.rows() {
                if previous.replace(terms[S]) != Some(terms[S]) {
                    sequences.push(
                        u64::from(subject_hash(batch.upi(terms[S]))) << 32 | u64::from(number),
                    );
                }
                number += 1;
            }
        }
        sequences.sort_unstable();
        Self { sequences, starts }
    }

    /// The indexes of the subjects that it may have, in no set order.
    pub fn candidates(&self, probes: &Probes) -> Result<Vec<u32>> {
        let mut rest = self.sequences.as_slice();
        if let Some(mut sieve) = probes.sieve_for(rest.len() as u64) {
            sieve.sift(rest.iter().map(|sequence| (sequence >> 32) as u32));
            return Ok(sieve.passed);
        }
        probes.passing(|hash| {
            rest = &rest[gallop(rest, |sequence| sequence >> 32 < hash.into())..];
            Ok(rest.first().is_some_and(|sequence| sequence >> 32 == u64::from(hash)))
        })
    }

    /// The rows and their numbers, or `None` if they are many. `batches` may be the first ones only.
    pub fn rows_about(&self, subject: Upi, batches: &[Arc<Batch>]) -> Option<(Batch, Vec<u32>)> {
        let (mut found, mut numbers, short_hash) =
            (Batch::default(), Vec::new(), u64::from(subject_hash(subject)));
        let sequences =
            &self.sequences[self.sequences.partition_point(|at| at >> 32 < short_hash)..];
        for first in sequences.iter().take_while(|at| *at >> 32 == short_hash).map(|at| *at as u32)
        {
            let at = self.starts.partition_point(|start| *start <= first) - 1;
            let Some(batch) = batches.get(at) else { break };
            let start = (first - self.starts[at]) as usize;
            let term = batch.row(start).1[S];
            let rows = (start..batch.len()).map(|row| batch.row(row));
            let rows = rows.take_while(|(_, terms)| terms[S] == term && batch.upi(term) == subject);
            for (number, (change, terms)) in (first..).zip(rows) {
                if numbers.len() == MOST_ROWS {
                    return None;
                }
                let terms = terms.map(|term| found.push_term(batch.upi(term), batch.text(term)));
                found.push(change, terms);
                numbers.push(number);
            }
        }
        Some((found, numbers))
    }
}
