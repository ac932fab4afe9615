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
    pub end: SegmentEnd,
}

/// What becomes of the solutions that leave a segment.
pub(crate) enum SegmentEnd {
    /// They are answers to the call that they started from.
    Answer,
    /// A tail call of the same rule: its answers go straight to the original call. This makes right
    /// recursion as cheap as left recursion.
    Forward(Vec<Operand>),
    /// They wait for the answers of a recursive call, keep the `carried` variables, and continue in
    /// the next segment.
    Call { table: usize, arguments: Arguments, carried: Vec<Operand> },
}
