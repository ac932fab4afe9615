//! The index ranges in which a filter can be true.

use std::ops::{Bound, RangeInclusive};

use oxrdf::Variable;
use quadmill_upi::{Family, Tag, Upi, ValueRange};
use spargebra::algebra::{Expression, Function};

use super::Evaluation;
use super::compare::{Comparison, equals_only_itself};
use super::compile::{Compiler, Constant, Expr};
use super::term::Value;

/// Each range of numbers takes some searching, so a longer list is left to the filter.
const MAX_VALUES: usize = 64;

type Ranges = Vec<RangeInclusive<Upi>>;

/// If a condition is on one variable: ranges that hold every term for which it can be true. They
/// may hold others, so the filter must still run.
pub(crate) fn ranges(
    condition: &Expression,
    evaluation: &Evaluation,
) -> Option<(Variable, Ranges)> {
    let mut variables = Vec::new();
    let mut slot = |variable: &Variable| {
        variables.iter().position(|known| known == variable).unwrap_or_else(|| {
            variables.push(variable.clone());
            variables.len() - 1
        })
    };
    // Whatever fails here fails again, and is reported, when the filter itself is compiled.
    let node =
        Compiler { evaluation, slot: &mut slot, inputs: Vec::new() }.compile(condition).ok()?;
    let [variable] = variables.try_into().ok()?;
    Some((variable, of_node(&node)?))
}

fn of_node(node: &Expr) -> Option<Ranges> {
    match node {
        Expr::Compare(comparison, operands) => match &**operands {
            [Expr::Input(_), Expr::Constant(constant)] => of_comparison(*comparison, constant),
            _ => None,
        },
        Expr::SameTerm(operands) => match &**operands {
            [Expr::Input(_), Expr::Constant(term)] | [Expr::Constant(term), Expr::Input(_)] => {
                Some(vec![term.upi..=term.upi])
            }
            _ => None,
        },
        Expr::Among(operand, members) if matches!(**operand, Expr::Input(_)) => {
            Some(members.0.iter().map(|upi| *upi..=*upi).collect())
        }
        Expr::In(operand, list) if matches!(**operand, Expr::Input(_)) => {
            union(list, |member| match member {
                Expr::Constant(constant) => of_comparison(Comparison::Equal, constant),
                _ => None,
            })
        }
        Expr::Any { operands, negated: false } => union(operands, of_node),
        Expr::Any { operands, negated: true } => {
            operands.iter().take(MAX_VALUES).filter_map(of_node).reduce(|a, b| intersection(&a, &b))
        }
        Expr::Call(Function::IsTriple, operands) if matches!(operands[..], [Expr::Input(_)]) => {
            Some(vec![Tag::TRIPLE_TERM.upis()])
        }
        _ => None,
    }
}

fn union(nodes: &[Expr], ranges: impl Fn(&Expr) -> Option<Ranges>) -> Option<Ranges> {
    let nodes = Some(nodes).filter(|nodes| nodes.len() <= MAX_VALUES)?;
    Some(nodes.iter().map(ranges).collect::<Option<Vec<_>>>()?.concat())
}

fn intersection(a: &Ranges, b: &Ranges) -> Ranges {
    if a.len() * b.len() > MAX_VALUES * MAX_VALUES {
        return a.clone();
    }
    let pairs = a.iter().flat_map(|a| b.iter().map(move |b| (a, b)));
    let shared = pairs.map(|(a, b)| *a.start().max(b.start())..=*a.end().min(b.end()));
    shared.filter(|range| !range.is_empty()).collect()
}

fn of_comparison(comparison: Comparison, constant: &Constant) -> Option<Ranges> {
    let Constant { upi, text } = constant;
    if comparison == Comparison::Equal && equals_only_itself(*upi) {
        return Some(vec![*upi..=*upi]);
    }
    match constant.value() {
        Value::Number(_) | Value::Moment(_) | Value::Boolean(_) => {}
        Value::String(string) if string.tag.is_empty() => {}
        _ => return None,
    }
    let end = (*upi, if upi.has_text() { &**text } else { "" });
    let (low, high) = match comparison {
        Comparison::Less => (Bound::Unbounded, Bound::Excluded(end)),
        Comparison::LessOrEqual => (Bound::Unbounded, Bound::Included(end)),
        Comparison::Equal => (Bound::Included(end), Bound::Included(end)),
        Comparison::GreaterOrEqual => (Bound::Included(end), Bound::Unbounded),
        Comparison::Greater => (Bound::Excluded(end), Bound::Unbounded),
    };
    // Such an end would make a range of its own family alone, though it compares with any number.
    let like_numbers = [Family::Latitude, Family::Longitude, Family::TripleId];
    if upi.tag().family().is_some_and(|family| like_numbers.contains(&family)) {
        return None;
    }
    let range = ValueRange::new(low, high).ok()?;
    Some(like_numbers.into_iter().fold(range, ValueRange::including).upis())
}
