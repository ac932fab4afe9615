//! Fills the template of a `CONSTRUCT`. Its blank nodes are fresh for each solution, and a triple
//! that is unbound or illegal is left out.

use std::rc::Rc;

use quadmill_upi::Upi;

use super::triple_term::{is_legal, pack};
use super::{Names, Operator};
use crate::Result;
use crate::plan::TemplateTerm;
use crate::rows::{BATCH_ROWS, Rows};
use crate::slots::Slot;
use crate::terms::Terms;

pub(super) struct Construct {
    template: Vec<[TemplateTerm; 3]>,
    output: [Slot; 3],
    terms: Rc<Terms>,
    input: Rows,
    /// The rows of the input before this one are done.
    at: usize,
}

impl Construct {
    pub fn new(template: Vec<[TemplateTerm; 3]>, output: [Slot; 3], terms: Rc<Terms>) -> Self {
        Self { template, output, terms, input: Rows::default(), at: 0 }
    }

    fn fill(
        &self,
        parts: &[TemplateTerm; 3],
        rows: &Rows,
        blank_nodes: &mut Vec<Vec<Upi>>,
    ) -> Result<[Vec<Upi>; 3]> {
        let mut fill = |part: &TemplateTerm| match part {
            TemplateTerm::Operand(operand) => Ok(rows.values(*operand)),
            TemplateTerm::BlankNode(number) => {
                while blank_nodes.len() <= *number {
                    blank_nodes
                        .push((0..rows.len()).map(|_| self.terms.fresh_blank_node()).collect());
                }
                Ok(blank_nodes[*number].clone())
            }
            TemplateTerm::Triple(parts) => {
                pack(self.fill(parts, rows, blank_nodes)?, true, &self.terms)
            }
        };
        Ok([fill(&parts[0])?, fill(&parts[1])?, fill(&parts[2])?])
    }
}

impl Operator for Construct {
    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        (self.input, self.at) = (rows, 0);
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        if self.at == self.input.len() {
            return Ok(None);
        }
        let end = self.input.len().min(self.at + BATCH_ROWS.div_ceil(self.template.len().max(1)));
        let rows = self.input.slice(std::mem::replace(&mut self.at, end)..end);
        let mut blank_nodes = Vec::new();
        let filled = self.template.iter().map(|parts| self.fill(parts, &rows, &mut blank_nodes));
        let filled = filled.collect::<Result<Vec<_>>>()?;
        // A solution's triples stay together, which lets Turtle group them.
        let triples = (0..rows.len()).flat_map(|row| {
            filled.iter().map(move |columns| [0, 1, 2].map(|place| columns[place][row]))
        });
        let triples: Vec<[Upi; 3]> = triples.filter(|triple| is_legal(*triple)).collect();
        let mut output = Rows::new(triples.len());
        for (place, slot) in self.output.into_iter().enumerate() {
            output.set(slot, triples.iter().map(|triple| triple[place]).collect());
        }
        Ok(Some(output))
    }

    fn describe(&self, _: &Names<'_>) -> Result<String> {
        Ok("construct".into())
    }
}
