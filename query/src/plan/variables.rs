//! Gives each variable of a query its slot.

use hashbrown::HashMap;
use oxrdf::{BlankNode, Variable};

use super::graph_names::GraphNames;
use crate::slots::Slot;

/// One name has one slot in the whole query. A subquery runs apart from its surroundings and ends
/// by dropping what it does not project, so its variables need no renaming.
#[derive(Default)]
pub(crate) struct Variables {
    slots: HashMap<Variable, Slot>,
    blank_nodes: HashMap<BlankNode, Slot>,
    /// `None` for a slot that the query's text cannot name.
    names: Vec<Option<Variable>>,
    /// How to show the variables that the parser generated for aggregates.
    labels: HashMap<Slot, String>,
    pub graph_names: GraphNames,
}

impl Variables {
    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn slot(&mut self, variable: &Variable) -> Slot {
        if let Some(slot) = self.slots.get(variable) {
            return *slot;
        }
        let slot = self.hidden();
        self.names[slot] = Some(variable.clone());
        self.slots.insert(variable.clone(), slot);
        slot
    }

    /// A blank node in a pattern is a variable that cannot be selected.
    pub fn blank_node(&mut self, node: &BlankNode) -> Slot {
        if let Some(slot) = self.blank_nodes.get(node) {
            return *slot;
        }
        let slot = self.hidden();
        self.blank_nodes.insert(node.clone(), slot);
        slot
    }

    pub fn hidden(&mut self) -> Slot {
        self.names.push(None);
        self.names.len() - 1
    }

    /// A hidden slot, and a variable by which an expression can read it.
    pub fn hidden_variable(&mut self) -> (Slot, Variable) {
        let slot = self.hidden();
        let variable = Variable::new_unchecked(format!("#{slot}"));
        self.slots.insert(variable.clone(), slot);
        (slot, variable)
    }

    pub fn variable(&self, slot: Slot) -> Option<&Variable> {
        self.names[slot].as_ref()
    }

    pub fn label(&self, slot: Slot) -> Option<&str> {
        self.labels.get(&slot).map(String::as_str)
    }

    pub fn set_label(&mut self, slot: Slot, label: String) {
        self.labels.insert(slot, label);
    }
}
