//! `get` with inference, reasons or literal matching.

use std::io::Write;

use quadmill_query::limits::Budget;
use quadmill_query::reason::Explainer;
use quadmill_query::walk::{LiteralFilter, Match};
use quadmill_storage::{Batch, Snapshot, StatementId, Statements, When};
use quadmill_upi::{Encoder, Upi};
use serde::{Deserialize, Serialize};

use super::reading;
use crate::operations::terms::TermReader;
use crate::operations::{Ends, Operation, Streams, Terms};
use crate::{Database, Error, Result};

/// The id of every inferred statement.
const INFERRED: StatementId = StatementId(0);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum FindOutput {
    Count,
    /// Writes N-Quads. The reasons for an inferred statement follow it as comments.
    Statements {
        ids: bool,
        reasons: bool,
    },
}

/// Answers with the number of statements: the stored ones, and after them the inferred ones.
#[derive(Serialize, Deserialize)]
pub struct Find {
    pub terms: Terms,
    pub ends: Ends,
    /// If this is set, the object of `terms` is plain text.
    pub matching: Option<Match>,
    pub language: Option<String>,
    pub infer: bool,
    pub limit: Option<u64>,
    pub as_of: Option<When>,
    pub output_kind: FindOutput,
}

impl Operation for Find {
    type Answer = u64;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<u64> {
        reading(database, self.as_of, streams, |snapshot, budget, output| {
            self.write(snapshot, budget, output)
        })
    }
}

impl Find {
    fn literal_filter(&mut self) -> Result<Option<LiteralFilter>> {
        let text = self.terms.object.take_if(|_| self.matching.is_some());
        let (text, language) = (self.matching.zip(text.as_deref()), self.language.as_deref());
        let is_wanted = text.is_some() || language.is_some();
        is_wanted.then(|| LiteralFilter::new(text, language)).transpose().map_err(Error::usage)
    }

    fn write(
        mut self,
        snapshot: &Snapshot,
        budget: &Budget,
        output: &mut dyn Write,
    ) -> Result<u64> {
        let (filter, encoder) = (self.literal_filter()?, snapshot.encoder());
        let selection = TermReader::of(snapshot)?.ranged(snapshot, &self.terms, &self.ends)?;
        let (most, mut count) = (self.limit.unwrap_or(u64::MAX), 0);
        let stored_limit = match (self.output_kind, &filter) {
            // Counting needs no statement to be read.
            (FindOutput::Count, None) => {
                count = selection.count()?.min(most);
                Some(0)
            }
            (_, None) => self.limit,
            (_, Some(_)) => None,
        };
        let mut all =
            Database::matching(&selection, filter, stored_limit, self.infer.then_some(budget))?;
        let wants_reasons =
            matches!(self.output_kind, FindOutput::Statements { reasons: true, .. });
        let reasons =
            wants_reasons.then(|| Explainer::new(snapshot.clone(), budget)).transpose()?;
        let mut lines = Lines { encoder, output, line: Vec::new() };
        while count < most
            && let Some(found) = all.next().transpose()?
        {
            budget.check()?;
            let rows = (found.ids.len() as u64).min(most - count);
            count += rows;
            let FindOutput::Statements { ids, .. } = self.output_kind else {
                continue;
            };
            for row in 0..rows as usize {
                lines.write("", &found, row, ids)?;
                if let Some(reasons) = reasons.as_ref().filter(|_| found.ids[row] == INFERRED) {
                    let [triple @ .., graph] = found.batch.row(row).1.map(|it| found.batch.upi(it));
                    let why = reasons.of(triple, self.terms.graph.as_ref().map(|_| graph))?;
                    (0..why.ids.len())
                        .try_for_each(|row| lines.write("#   because ", &why, row, ids))?;
                }
            }
        }
        Ok(count)
    }
}

struct Lines<'a> {
    encoder: Encoder,
    output: &'a mut dyn Write,
    line: Vec<u8>,
}

impl Lines<'_> {
    fn write(&mut self, lead: &str, found: &Statements, row: usize, with_id: bool) -> Result<()> {
        self.line.clear();
        self.line.extend(lead.as_bytes());
        self.quad(&found.batch, row)?;
        match found.ids[row] {
            _ if !with_id => {}
            INFERRED => self.line.extend(b" # inferred"),
            id => write!(self.line, " # {id}")?,
        }
        self.line.push(b'\n');
        Ok(self.output.write_all(&self.line)?)
    }

    fn quad(&mut self, batch: &Batch, row: usize) -> Result<()> {
        for term in batch.row(row).1.into_iter().filter(|it| batch.upi(*it) != Upi::DEFAULT_GRAPH) {
            let written =
                self.encoder.write_term(batch.upi(term), batch.text(term), &mut self.line);
            written.map_err(Error::failed)?;
            self.line.push(b' ');
        }
        self.line.push(b'.');
        Ok(())
    }
}
