//! Slots and UPIs as the query wrote them, for explaining a plan.

use quadmill_upi::Upi;

use crate::Result;
use crate::plan::{ActiveGraph, ScalarExpression, Variables};
use crate::slots::{Operand, Slot};
use crate::source::Graphs;
use crate::terms::Terms;

pub(crate) struct Names<'a> {
    pub variables: &'a Variables,
    pub terms: &'a Terms,
}

impl Names<'_> {
    pub(super) fn slot(&self, slot: Slot) -> String {
        match (self.variables.label(slot), self.variables.variable(slot)) {
            (Some(label), _) => label.into(),
            (_, Some(variable)) => variable.to_string(),
            _ => format!("?#{slot}"),
        }
    }

    pub(super) fn slots(&self, slots: impl IntoIterator<Item = Slot>) -> String {
        slots.into_iter().map(|slot| self.slot(slot)).collect::<Vec<_>>().join(" ")
    }

    pub(super) fn constant(&self, term: Upi) -> Result<String> {
        Ok(self.terms.texts_ignoring_deadline(&[term])?.get(0).into())
    }

    pub(super) fn operand(&self, operand: Operand) -> Result<String> {
        match operand {
            Operand::Constant(term) => self.constant(term),
            Operand::Variable(slot) => Ok(self.slot(slot)),
        }
    }

    pub(super) fn operands(&self, operands: &[Operand]) -> Result<String> {
        let names = operands.iter().map(|operand| self.operand(*operand));
        Ok(names.collect::<Result<Vec<_>>>()?.join(" "))
    }

    /// What follows a pattern to say where it is matched; nothing for the store's default graph.
    pub(super) fn graph(&self, graph: &ActiveGraph) -> Result<String> {
        Ok(match (graph.slot, &graph.graphs) {
            (Some(slot), _) => format!(" in {}", self.slot(slot)),
            (_, Graphs::One(Upi::DEFAULT_GRAPH)) => String::new(),
            (_, Graphs::One(graph)) => format!(" in {}", self.constant(*graph)?),
            (_, Graphs::Merged(graphs) | Graphs::Listed(graphs)) => {
                format!(" in {} graphs", graphs.len())
            }
            (_, Graphs::AllNamed) => " in all named graphs".into(),
            (_, Graphs::All | Graphs::Named) => " in all graphs".into(),
        })
    }

    pub(super) fn calculation(&self, calculation: &ScalarExpression) -> String {
        let named = calculation
            .inputs
            .iter()
            .filter_map(|slot| Some((self.variables.variable(slot)?, self.variables.label(slot)?)));
        named.fold(calculation.expression.to_string(), |text, (variable, label)| {
            text.replace(&variable.to_string(), label)
        })
    }
}
