//! Greedy join ordering: start with a small pattern, then always add the one with the least
//! fan-out.

use super::equation::{Equation, resources};
use super::node::{Condition, Kind, Node};
use super::planner::{FILTER_SELECTIVITY, Planner};
use crate::Result;
use crate::slots::{Operand, SlotSet};

/// At most this many candidates are compared in each round, so that planning stays linear.
const WINDOW: usize = 64;
/// An order that is expected to handle more solutions than this is compared with others.
const COSTLY_ROWS: f64 = 2000.0;
const OTHER_STARTS: usize = 3;
/// A member that shares no variable multiplies the work of all after it.
const PRODUCT_PENALTY: f64 = 8.0;
const RUN_LAST: f64 = 1e30;

struct JoinOrder {
    members: Vec<usize>,
    /// The solutions that all steps together are expected to give.
    cost: f64,
}

impl Planner<'_> {
    pub(super) fn ordered(
        &self,
        members: Vec<Node>,
        conditions: &[Condition],
    ) -> Result<Vec<Node>> {
        if members.len() < 2 {
            return Ok(members);
        }
        let mut best = self.greedy(&members, conditions, None)?;
        if best.cost > COSTLY_ROWS && members.len() <= WINDOW {
            let mut starts = Vec::new();
            for (at, member) in members.iter().enumerate().filter(|(at, _)| *at != best.members[0])
            {
                if penalty(member, &self.stream.certain, &self.stream.possible) == Some(0.0) {
                    let fan_out = self.stream.expected.fan_out(
                        member,
                        &self.stream.possible,
                        self.catalog,
                    )?;
                    starts.push((fan_out * self.stream.expected.rows, at));
                }
            }
            starts.sort_by(|a, b| a.0.total_cmp(&b.0));
            for (rows, start) in starts.into_iter().take(OTHER_STARTS) {
                if rows < best.cost / 2.0 {
                    let other = self.greedy(&members, conditions, Some(start))?;
                    best = if other.cost < best.cost { other } else { best };
                }
            }
        }
        let mut members: Vec<_> = members.into_iter().map(Some).collect();
        Ok(best.members.iter().filter_map(|at| members[*at].take()).collect())
    }

    fn greedy(
        &self,
        members: &[Node],
        conditions: &[Condition],
        mut start: Option<usize>,
    ) -> Result<JoinOrder> {
        let (mut certain, mut bound) = (self.stream.certain.clone(), self.stream.possible.clone());
        let mut expected = self.stream.expected.clone();
        let mut left: Vec<usize> = (0..members.len()).collect();
        let mut order = JoinOrder { members: Vec::new(), cost: 0.0 };
        let guessed = conditions.iter().filter(|condition| !condition.has_ranges).take(WINDOW);
        let (equations, mut known) = (Equation::all_of(conditions), self.stream.resources.clone());
        while !left.is_empty() {
            self.catalog.budget().check()?;
            let selectivity = |member: &Node| {
                let after = certain.or(&member.certain);
                let is_completed = |each: &&Condition| {
                    each.needs.is_subset(&after) && !each.needs.is_subset(&certain)
                };
                FILTER_SELECTIVITY.powi(guessed.clone().filter(is_completed).count() as i32)
            };
            // The estimate and the bound variables after equality filters supply join keys, if any
            // do.
            let equated = |member: &Node| {
                let mut outcome = None;
                for equation in &equations {
                    if let Some((from, to)) = equation.copy_for(member, &certain, &bound, &known) {
                        let (expected, bound) =
                            outcome.get_or_insert_with(|| (expected.clone(), bound.clone()));
                        expected.copy(from, to);
                        bound.insert(to);
                    }
                }
                outcome
            };
            let runnable =
                left.iter().enumerate().filter(|(_, at)| start.is_none_or(|start| start == **at));
            let runnable = runnable
                .filter_map(|(index, at)| Some((index, penalty(&members[*at], &certain, &bound)?)));
            let mut best = (f64::INFINITY, 0);
            for (index, penalty) in runnable.take(WINDOW) {
                let member = &members[left[index]];
                let keyed = equated(member);
                let (expected, bound) = keyed.as_ref().map_or((&expected, &bound), |(a, b)| (a, b));
                let fan_out = expected.fan_out(member, bound, self.catalog)?;
                let is_product = fan_out > 1.0 && !member.possible.intersects(bound);
                let score = penalty
                    + fan_out
                        * selectivity(member)
                        * if is_product { PRODUCT_PENALTY } else { 1.0 };
                if score < best.0 {
                    best = (score, index);
                }
            }
            let at = left.remove(best.1);
            if let Some(keyed) = equated(&members[at]) {
                (expected, bound) = keyed;
            }
            known = known.or(&resources(&members[at].kind));
            let fan_out = expected.join(&members[at], &bound, self.catalog)?;
            expected.multiply(fan_out);
            order.cost += expected.rows;
            expected.multiply(selectivity(&members[at]));
            order.members.push(at);
            (certain, bound) = (certain.or(&members[at].certain), bound.or(&members[at].possible));
            start = None;
        }
        Ok(order)
    }
}

/// A cost that delays a member whatever its size, or `None` if it cannot run yet.
fn penalty(member: &Node, certain: &SlotSet, bound: &SlotSet) -> Option<f64> {
    match &member.kind {
        _ if !member.inputs.is_subset(bound) => Some(2.0 * RUN_LAST),
        Kind::TripleTerm(term) => {
            let can_run = certain.contains(term.whole)
                || term.part_slots().all(|slot| certain.contains(slot));
            can_run.then_some(0.0)
        }
        Kind::Service(service) => match service.endpoint {
            Operand::Variable(slot) if !bound.contains(slot) => Some(2.0 * RUN_LAST),
            _ => Some(RUN_LAST),
        },
        _ => Some(0.0),
    }
}
