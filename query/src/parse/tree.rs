//! Small operations on the algebra.

use std::mem;

use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};

/// A variable for a value that the query does not name. `SERVICE` can send its name.
pub(super) fn fresh_variable() -> Variable {
    Variable::new_unchecked(format!("{:032x}", fastrand::u128(..)))
}

/// Leaves out an empty pattern, and makes one basic graph pattern of two.
pub(super) fn join(left: GraphPattern, right: GraphPattern) -> GraphPattern {
    use GraphPattern::{Bgp, Join};
    match (left, right) {
        (Bgp { patterns }, other) | (other, Bgp { patterns }) if patterns.is_empty() => other,
        (Bgp { mut patterns }, Bgp { patterns: later }) => {
            patterns.extend(later);
            Bgp { patterns }
        }
        (left, right) => Join { left: left.into(), right: right.into() },
    }
}

pub(super) fn filter(inner: GraphPattern, conditions: Vec<Expression>) -> GraphPattern {
    match balanced(conditions, Expression::And) {
        Some(expr) => GraphPattern::Filter { expr, inner: inner.into() },
        None => inner,
    }
}

pub(crate) fn operands(expression: &mut Expression) -> Vec<&mut Expression> {
    use Expression as E;
    match expression {
        E::NamedNode(_) | E::Literal(_) | E::Variable(_) | E::Bound(_) | E::Exists(_) => Vec::new(),
        E::UnaryPlus(a) | E::UnaryMinus(a) | E::Not(a) => vec![a],
        E::Or(a, b)
        | E::And(a, b)
        | E::Equal(a, b)
        | E::SameTerm(a, b)
        | E::Greater(a, b)
        | E::GreaterOrEqual(a, b)
        | E::Less(a, b)
        | E::LessOrEqual(a, b)
        | E::Add(a, b)
        | E::Subtract(a, b)
        | E::Multiply(a, b)
        | E::Divide(a, b) => vec![a, b],
        E::If(a, b, c) => vec![a, b, c],
        E::In(a, list) => [&mut **a].into_iter().chain(list).collect(),
        E::Coalesce(list) | E::FunctionCall(_, list) => list.iter_mut().collect(),
    }
}

/// Joins the operands of an associative operator as a balanced tree, which is shallow.
pub(super) fn balanced<T>(mut links: Vec<T>, join: impl Fn(Box<T>, Box<T>) -> T) -> Option<T> {
    while links.len() > 1 {
        let mut rest = mem::take(&mut links).into_iter();
        while let Some(left) = rest.next() {
            links.push(match rest.next() {
                Some(right) => join(Box::new(left), Box::new(right)),
                None => left,
            });
        }
    }
    links.pop()
}
