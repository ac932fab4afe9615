//! Finds the rows about one subject in batches that nobody has sorted.

use std::sync::Arc;

use quadmill_upi::Upi;

use crate::Batch;
use crate::row::S;

/// A subject with more rows than this is better read from a sorted run.
const MOST_ROWS: usize = 256;

pub(crate) struct Subjects {
    /// For each stretch of rows with one subject: part of its UPI, above the first row's number.
    stretches: Vec<u64>,
    /// The number of each batch's first row.
    starts: Vec<u32>,
}

fn digest(subject: Upi) -> u64 {
    let upi = subject.to_u128();
    u64::from(upi as u32 ^ (upi >> 32) as u32 ^ (upi >> 64) as u32)
}

impl Subjects {
    pub fn of(batches: &[Arc<Batch>]) -> Self {
        let (mut stretches, mut starts, mut number) = (Vec::new(), Vec::new(), 0);
        for batch in batches {
            starts.push(number);
            let mut previous = None;
            for (_, terms) in batch.rows() {
                if previous.replace(terms[S]) != Some(terms[S]) {
                    stretches.push(digest(batch.upi(terms[S])) << 32 | u64::from(number));
                }
                number += 1;
            }
        }
        stretches.sort_unstable();
        Self { stretches, starts }
    }

    /// The rows and their numbers, or `None` if they are many.
    pub fn rows_about(&self, subject: Upi, batches: &[Arc<Batch>]) -> Option<(Batch, Vec<u32>)> {
        let (mut found, mut numbers, digest) = (Batch::default(), Vec::new(), digest(subject));
        let stretches = &self.stretches[self.stretches.partition_point(|at| at >> 32 < digest)..];
        for first in stretches.iter().take_while(|at| *at >> 32 == digest).map(|at| *at as u32) {
            let at = self.starts.partition_point(|start| *start <= first) - 1;
            let (batch, start) = (&batches[at], (first - self.starts[at]) as usize);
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
