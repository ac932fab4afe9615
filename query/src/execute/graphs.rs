//! Gives `GRAPH ?g` its graphs where no triple pattern finds them.

use std::rc::Rc;

use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::table::{Table, TableJoin};
use super::{Names, Operator};
use crate::Result;
use crate::rows::Rows;
use crate::slots::{Slot, SlotSet};
use crate::source::{Graphs, Lookup, visit_terms};
use crate::terms::Terms;

pub(super) struct NamedGraphs {
    slot: Slot,
    graphs: Graphs,
    keep: SlotSet,
    terms: Rc<Terms>,
    all: Option<Rc<Table>>,
    matcher: Option<TableJoin>,
}

impl NamedGraphs {
    pub fn new(slot: Slot, graphs: Graphs, keep: SlotSet, terms: Rc<Terms>) -> Self {
        Self { slot, graphs, keep, terms, all: None, matcher: None }
    }

    /// The graphs that exist, of the `candidates` or else of all.
    fn existing(&self, candidates: Option<&[Upi]>) -> Result<Rc<Table>> {
        // Reasoning adds no graph.
        let (stored, budget) = (self.terms.source().stored(), self.terms.budget());
        let mut graphs = super::keys::KeySet::new(1, budget);
        let mut add = |found: Vec<Upi>| graphs.number(&[&found], found.len()).map(drop);
        match (&self.graphs, candidates) {
            (Graphs::Listed(listed), _) => add(listed.to_vec())?,
            (_, None) => visit_terms(&self.graphs.lookup(), Place::Graph, &stored, budget, add)?,
            (_, Some(candidates)) => {
                let lookup = Lookup::default().among(Place::Graph, candidates.to_vec());
                visit_terms(&lookup, Place::Graph, &stored, budget, add)?;
            }
        }
        Table::new(graphs.rows(0..graphs.len(), &[self.slot]), self.terms.budget()).map(Rc::new)
    }
}

impl Operator for NamedGraphs {
    fn restart(&mut self, _: &Rows) {
        self.matcher = None;
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let bound = rows.column(self.slot);
        let graphs = match &self.all {
            Some(all) => all.clone(),
            None if bound.is_empty() || bound.contains(&crate::UNBOUND) => {
                let all = self.existing(None)?;
                self.all.insert(all).clone()
            }
            None => self.existing(Some(bound))?,
        };
        self.matcher.insert(TableJoin::new(graphs)).feed(rows);
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        self.matcher.as_mut().map_or(Ok(None), |matcher| matcher.next(&self.keep))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        Ok(format!("named graphs {}", names.slot(self.slot)))
    }
}
