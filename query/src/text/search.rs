//! A freetext pattern on slots. With constant arguments it is searched during planning, and
//! otherwise once for each combination of values that its variables take.

use oxrdf::Variable;

use super::{Search, TextCall, TextPattern};
use crate::Result;
use crate::rows::{Rows, UNBOUND};
use crate::slots::{Operand, Slot, SlotSet};
use crate::source::Graphs;
use crate::terms::Terms;

pub(crate) struct TextSearch {
    pub call: TextCall,
    /// The variables among its arguments.
    pub inputs: Vec<(Variable, Slot)>,
    /// What each column of the hits is matched with.
    pub columns: Vec<Operand>,
    pub graphs: Graphs,
}

impl TextSearch {
    pub fn input_slots(&self) -> SlotSet {
        self.inputs.iter().map(|(_, slot)| *slot).collect()
    }

    pub fn output_slots(&self) -> SlotSet {
        self.columns.iter().filter_map(|column| column.slot()).collect()
    }

    /// The search with the values that the one solution of `seed` gives its variables.
    pub fn pattern(&self, seed: &Rows, terms: &Terms) -> Result<TextPattern> {
        self.call.resolve(|variable| {
            let input = self.inputs.iter().find(|(known, _)| known == variable);
            let value = input.map(|(_, slot)| seed.get(0, *slot)).filter(|upi| *upi != UNBOUND);
            value.map(|value| terms.term(value)).transpose()
        })
    }

    pub fn hits(&self, pattern: &TextPattern, search: &Search, terms: &Terms) -> Result<Rows> {
        let columns = pattern.run(search, terms, &self.graphs)?;
        let mut rows = Rows::new(columns.first().map_or(0, Vec::len));
        let mut is_match = vec![true; rows.len()];
        for (operand, column) in self.columns.iter().zip(columns) {
            rows.unify(*operand, column, &mut is_match);
        }
        Ok(rows.filtered(&is_match))
    }
}
