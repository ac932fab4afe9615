//! Filters that equate two variables, and so can join by a lookup. The filter still tests each row.

use quadmill_upi::Upi;
use spargebra::algebra::Expression;

use super::Variables;
use super::node::{Condition, Kind, Node};
use crate::slots::{Slot, SlotSet};

/// Only so many of a group's equations are used, so that planning stays linear.
const MAX_EQUATIONS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Equation {
    sides: [Slot; 2],
    /// `=`, under which two different literals can be equal.
    by_value: bool,
}

impl Equation {
    pub fn of(expression: &Expression, variables: &mut Variables) -> Option<Self> {
        let (Expression::Equal(a, b) | Expression::SameTerm(a, b)) = expression else {
            return None;
        };
        let (Expression::Variable(a), Expression::Variable(b)) = (&**a, &**b) else {
            return None;
        };
        let by_value = matches!(expression, Expression::Equal(..));
        Some(Self { sides: [a, b].map(|name| variables.slot(name)), by_value })
    }

    pub fn all_of(conditions: &[Condition]) -> Vec<Self> {
        conditions.iter().filter_map(|each| each.equation).take(MAX_EQUATIONS).collect()
    }

    /// Returns a bound variable and an unbound one of `member` that must have the same term.
    pub fn copy_for(
        self,
        member: &Node,
        certain: &SlotSet,
        bound: &SlotSet,
        known_resources: &SlotSet,
    ) -> Option<(Slot, Slot)> {
        let [a, b] = self.sides;
        let (from, to) = if certain.contains(a) { (a, b) } else { (b, a) };
        let fits = matches!(member.kind, Kind::Triple(_) | Kind::Path(_) | Kind::Values(..))
            && certain.contains(from)
            && !bound.contains(to)
            && member.certain.contains(to)
            && (!self.by_value
                || known_resources.contains(from)
                || resources(&member.kind).contains(to));
        fits.then_some((from, to))
    }
}

/// The variables that a leaf always binds to an IRI or a blank node, which equals only itself.
pub(super) fn resources(leaf: &Kind) -> SlotSet {
    let is_iri =
        |term: &Upi| *term != crate::UNBOUND && term.tag().kind() == Some(quadmill_upi::Kind::Iri);
    match leaf {
        Kind::Triple(triple) => {
            let places = [triple.terms[0].slot(), triple.terms[1].slot(), triple.graph.slot];
            places.into_iter().flatten().collect()
        }
        Kind::Values(rows, _) => {
            let columns = rows.columns();
            columns.filter(|(_, column)| column.iter().all(is_iri)).map(|(slot, _)| slot).collect()
        }
        _ => SlotSet::default(),
    }
}
