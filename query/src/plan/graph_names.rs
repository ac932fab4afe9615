//! Finds a pseudo-graph that reaches `GRAPH ?g` through `VALUES` or `BIND`. A variable ranges over
//! real graphs only, so it would match nothing.

use oxrdf::NamedNode;

use crate::Result;
use crate::catalog::Catalog;
use crate::extensions::may_be_pseudo_graph;
use crate::slots::{Slot, SlotSet};

#[derive(Default)]
pub(crate) struct GraphNames {
    variables: SlotSet,
    suspects: Vec<(Slot, NamedNode)>,
}

impl GraphNames {
    /// Records the variable of a `GRAPH`.
    pub fn note_variable(&mut self, slot: Slot) {
        self.variables.insert(slot);
    }

    /// Records an IRI that the query gives to any variable.
    pub fn note_value(&mut self, slot: Slot, iri: &NamedNode) {
        if may_be_pseudo_graph(iri.as_ref()) {
            self.suspects.push((slot, iri.clone()));
        }
    }

    pub fn check(&self, catalog: &Catalog) -> Result<()> {
        let mut graphs = self.suspects.iter().filter(|(slot, _)| self.variables.contains(*slot));
        graphs.try_for_each(|(_, iri)| catalog.check_graph(iri.as_ref()))
    }
}
