//! The plans of Prolog rules.
//!
//! A clause is cut at its recursive calls into segments, each with a plan of its own.

use super::Plan;
use crate::slots::{Operand, Slot};

/// The arguments of a call or of a head, by whether the caller knows them.
#[derive(Clone, Default)]
pub(crate) struct Arguments {
    pub given: Vec<Operand>,
    pub open: Vec<Operand>,
}

impl Arguments {
    pub fn slots(&self) -> impl Iterator<Item = Slot> + '_ {
        self.given.iter().chain(&self.open).filter_map(|operand| operand.slot())
    }
}

pub(crate) struct Call {
    pub name: String,
    pub arguments: Arguments,
    /// An index into [`QueryPlan::rules`](super::QueryPlan::rules).
    pub rule: usize,
}

/// A rule, together with the rules that are mutually recursive with it.
pub(crate) struct RulePlan {
    /// For each table of answers, which arguments the caller gives. Outside calls use the first.
    pub tables: Vec<Vec<bool>>,
    pub segments: Vec<(Segment, Plan)>,
}

pub(crate) struct Segment {
    pub table: usize,
    pub head: Arguments,
    /// Whether its clause starts with it.
    pub is_first: bool,
    /// Holds the number of the call that a solution is to answer.
    pub origin: Slot,
    pub end: End,
}

/// What becomes of the solutions that leave a segment.
pub(crate) enum End {
    /// They answer the call that they started from.
    Answer,
    /// The answers of this call of their own rule are theirs too, so it runs on their behalf.
    /// That keeps a recursion to the right as cheap as one to the left.
    Forward(Vec<Operand>),
    /// They wait with these variables, and go on in the segment after this one.
    Call { table: usize, arguments: Arguments, carried: Vec<Operand> },
}
