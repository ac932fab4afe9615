//! Finds mutually recursive rules, and moves their recursive calls out of `or`.

use hashbrown::{HashMap, HashSet};

use super::program::{Functor, Goal, RuleCall, Rules};
use crate::{Error, Result};

/// How many goals a select and the rules that it calls may come to.
pub(super) const MAX_GOALS: usize = 10_000;

pub(super) fn too_many_goals() -> Error {
    Error::Limit("the select and its rules pass the limit of 10,000 goals; simplify them".into())
}

/// The calls of rules among some goals, however deep.
pub(super) fn calls(goals: &[Goal]) -> Vec<&RuleCall> {
    let (mut open, mut calls) = (Vec::from_iter(goals), Vec::new());
    while let Some(goal) = open.pop() {
        match goal {
            Goal::Or(alternatives) => open.extend(alternatives.iter().flatten()),
            Goal::Not(goals) => open.extend(goals),
            Goal::Rule(call) => calls.push(call),
            Goal::Pattern { .. } | Goal::Test(_) => {}
        }
    }
    calls
}

/// A rule and all rules that are mutually recursive with it.
pub(super) struct RecursiveGroup<'a>(HashSet<&'a Functor>);

impl<'a> RecursiveGroup<'a> {
    pub fn of(root: &'a Functor, rules: &'a Rules) -> Self {
        let (mut callers, mut open) =
            (HashMap::<_, Vec<_>>::from([(root, Vec::new())]), vec![root]);
        while let Some(caller) = open.pop() {
            for call in rules.0.get(caller).into_iter().flatten().flat_map(|it| calls(&it.body)) {
                if !callers.contains_key(&call.functor) {
                    open.push(&call.functor);
                }
                callers.entry(&call.functor).or_default().push(caller);
            }
        }
        let (mut members, mut open) = (HashSet::from([root]), vec![root]);
        while let Some(called) = open.pop() {
            open.extend(callers[called].iter().filter(|caller| members.insert(**caller)));
        }
        Self(members)
    }

    pub fn holds(&self, call: &RuleCall) -> bool {
        self.0.contains(&call.functor)
    }

    /// Rewrites `goals` as alternative bodies in which no `or` contains a call into this group.
    pub fn bodies(&self, goals: &'a [Goal]) -> Result<Vec<Vec<&'a Goal>>> {
        let mut bodies = vec![Vec::new()];
        for goal in goals {
            let inner = calls(std::slice::from_ref(goal)).into_iter().find(|call| self.holds(call));
            match (goal, inner) {
                (Goal::Not(_), Some(call)) => {
                    let name = quadmill_formats::syntax::excerpt(&call.functor.0);
                    let problem =
                        format!("`{name}` depends on its own negation, so it has no meaning");
                    return Err(call.location.error(problem).into());
                }
                (Goal::Or(alternatives), Some(_)) => {
                    let (starts, mut size) = (std::mem::take(&mut bodies), 0);
                    for alternative in alternatives {
                        for end in self.bodies(alternative)? {
                            for start in &starts {
                                size += 1 + start.len() + end.len();
                                if size > MAX_GOALS {
                                    return Err(too_many_goals());
                                }
                                bodies.push([&start[..], &end].concat());
                            }
                        }
                    }
                }
                _ if bodies.len() * (1 + bodies[0].len()) > MAX_GOALS => {
                    return Err(too_many_goals());
                }
                _ => bodies.iter_mut().for_each(|body| body.push(goal)),
            }
        }
        Ok(bodies)
    }
}
