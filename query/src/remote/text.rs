//! The body of a `SERVICE` as SPARQL again.
//!
//! spargebra's own printing leaves out braces and brackets, which widens filters and regroups
//! operators. Here an operand keeps its own group, unless it continues a chain from the left:
//! nesting is limited, and a blank node cannot be shared across groups.

use std::fmt::{self, Display, Formatter};

use oxrdf::Variable;
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, GraphPattern, OrderExpression,
    PropertyPathExpression,
};

/// A query for these variables of a pattern.
pub(super) fn select(variables: &[Variable], pattern: &GraphPattern, base: Option<&str>) -> String {
    let query = format!("SELECT{} WHERE {}", Projection(variables), Group(pattern));
    match base {
        // All written IRIs are absolute by now, so only this function needs it.
        Some(base) if query.contains("IRI(") => format!("BASE <{base}> {query}"),
        _ => query,
    }
}

/// SPARQL cannot select nothing, and `*` could select too much.
struct Projection<'a>(&'a [Variable]);

impl Display for Projection<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return out.write_str(" ?quadmill_unbound");
        }
        self.0.iter().try_for_each(|variable| write!(out, " {variable}"))
    }
}

struct Group<'a>(&'a GraphPattern);

impl Display for Group<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str("{ ")?;
        content(self.0, out)?;
        out.write_str(" }")
    }
}

/// The start of a group, to which all that follows in it applies.
struct Leading<'a>(&'a GraphPattern);

impl Display for Leading<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        use GraphPattern as P;
        match self.0 {
            P::Join { .. }
            | P::LeftJoin { .. }
            | P::Lateral { .. }
            | P::Minus { .. }
            | P::Extend { .. } => content(self.0, out),
            other => Joined(other).fmt(out),
        }
    }
}

/// A part of a group that must apply to nothing else in it.
struct Joined<'a>(&'a GraphPattern);

impl Display for Joined<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        use GraphPattern as P;
        match self.0 {
            P::Join { left, right } => write!(out, "{} {}", Joined(left), Joined(right)),
            P::Bgp { .. }
            | P::Path { .. }
            | P::Values { .. }
            | P::Union { .. }
            | P::Graph { .. }
            | P::Service { .. } => content(self.0, out),
            other => Group(other).fmt(out),
        }
    }
}

struct Path<'a>(&'a PropertyPathExpression);

impl Display for Path<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        use PropertyPathExpression as P;
        match self.0 {
            P::Alternative(left, right) => write!(out, "{} | {}", Path(left), Path(right)),
            P::Sequence(left, right) if matches!(**left, P::Sequence(..)) => {
                write!(out, "{} / ({})", Path(left), Path(right))
            }
            P::Sequence(left, right) => write!(out, "({}) / ({})", Path(left), Path(right)),
            P::Reverse(inner) => write!(out, "^({})", Path(inner)),
            P::ZeroOrMore(inner) => write!(out, "({})*", Path(inner)),
            P::OneOrMore(inner) => write!(out, "({})+", Path(inner)),
            P::ZeroOrOne(inner) => write!(out, "({})?", Path(inner)),
            P::NamedNode(_) | P::NegatedPropertySet(_) => self.0.fmt(out),
        }
    }
}

fn content(pattern: &GraphPattern, out: &mut Formatter<'_>) -> fmt::Result {
    use GraphPattern as P;
    match pattern {
        P::Bgp { patterns } => patterns.iter().try_for_each(|triple| write!(out, "{triple} . ")),
        P::Path { subject, path, object } => write!(out, "{subject} {} {object} . ", Path(path)),
        P::Values { .. } => write!(out, "{pattern} "),
        P::Join { left, right } => write!(out, "{} {}", Leading(left), Joined(right)),
        P::LeftJoin { left, right, expression } => {
            write!(out, "{} OPTIONAL {{ {}", Leading(left), Group(right))?;
            expression.iter().try_for_each(|test| write!(out, " FILTER({})", Operand(test)))?;
            out.write_str(" }")
        }
        P::Lateral { left, right } => write!(out, "{} LATERAL {}", Leading(left), Group(right)),
        P::Union { left, right } => {
            match **left {
                P::Union { .. } => content(left, out)?,
                _ => Group(left).fmt(out)?,
            }
            write!(out, " UNION {}", Group(right))
        }
        P::Minus { left, right } => write!(out, "{} MINUS {}", Leading(left), Group(right)),
        P::Filter { expr, inner } => write!(out, "{} FILTER({})", Leading(inner), Operand(expr)),
        P::Graph { name, inner } => write!(out, "GRAPH {name} {}", Group(inner)),
        P::Extend { inner, variable, expression } => {
            write!(out, "{} BIND({} AS {variable})", Leading(inner), Operand(expression))
        }
        P::Service { name, inner, silent } => {
            write!(out, "SERVICE {}{name} {}", if *silent { "SILENT " } else { "" }, Group(inner))
        }
        P::Group { inner, variables, aggregates } => {
            out.write_str("SELECT")?;
            variables.iter().try_for_each(|key| write!(out, " {key}"))?;
            for (variable, aggregate) in aggregates {
                write!(out, " ({} AS {variable})", Aggregate(aggregate))?;
            }
            write!(out, " WHERE {}", Group(inner))?;
            if !variables.is_empty() {
                write!(out, " GROUP BY{}", Projection(variables))?;
            }
            Ok(())
        }
        P::Slice { .. }
        | P::Distinct { .. }
        | P::Reduced { .. }
        | P::Project { .. }
        | P::OrderBy { .. } => subquery(pattern, out),
    }
}

/// Takes off the modifiers in the order in which the parser put them on.
fn subquery(mut pattern: &GraphPattern, out: &mut Formatter<'_>) -> fmt::Result {
    let (mut offset, mut limit) = (0, None);
    if let GraphPattern::Slice { inner, start, length } = pattern {
        (pattern, offset, limit) = (inner, *start, *length);
    }
    out.write_str("SELECT")?;
    if let GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } = pattern {
        let is_distinct = matches!(pattern, GraphPattern::Distinct { .. });
        out.write_str(if is_distinct { " DISTINCT" } else { " REDUCED" })?;
        pattern = inner;
    }
    if let GraphPattern::Project { inner, variables } = pattern {
        Projection(variables).fmt(out)?;
        pattern = inner;
    } else {
        out.write_str(" *")?;
    }
    if let GraphPattern::OrderBy { inner, expression: keys } = pattern {
        write!(out, " WHERE {} ORDER BY", Group(inner))?;
        keys.iter().try_for_each(|key| match key {
            OrderExpression::Asc(key) => write!(out, " ASC({})", Operand(key)),
            OrderExpression::Desc(key) => write!(out, " DESC({})", Operand(key)),
        })?;
    } else {
        write!(out, " WHERE {}", Group(pattern))?;
    }
    if offset > 0 {
        write!(out, " OFFSET {offset}")?;
    }
    limit.map_or(Ok(()), |limit| write!(out, " LIMIT {limit}"))
}

struct Aggregate<'a>(&'a AggregateExpression);

impl Display for Aggregate<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let AggregateExpression::FunctionCall { name, expr, distinct } = self.0 else {
            return self.0.fmt(out);
        };
        write!(out, "{name}({}{}", if *distinct { "DISTINCT " } else { "" }, Operand(expr))?;
        if let AggregateFunction::GroupConcat { separator: Some(separator) } = name {
            write!(out, "; SEPARATOR = {}", oxrdf::LiteralRef::new_simple_literal(separator))?;
        }
        out.write_str(")")
    }
}

struct Operand<'a>(&'a Expression);

impl Display for Operand<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        use Expression as E;
        let mut infix = |left: &E, operator: &str, right: &E| {
            write!(out, "({} {operator} {})", Operand(left), Operand(right))
        };
        match self.0 {
            E::Or(..)
            | E::And(..)
            | E::Add(..)
            | E::Subtract(..)
            | E::Multiply(..)
            | E::Divide(..) => {
                out.write_str("(")?;
                chain(self.0, out)?;
                out.write_str(")")
            }
            E::Equal(left, right) => infix(left, "=", right),
            E::Greater(left, right) => infix(left, ">", right),
            E::GreaterOrEqual(left, right) => infix(left, ">=", right),
            E::Less(left, right) => infix(left, "<", right),
            E::LessOrEqual(left, right) => infix(left, "<=", right),
            E::UnaryPlus(inner) => write!(out, "(+{})", Operand(inner)),
            E::UnaryMinus(inner) => write!(out, "(-{})", Operand(inner)),
            E::Not(inner) => write!(out, "(!{})", Operand(inner)),
            E::Exists(pattern) => write!(out, "(EXISTS {})", Group(pattern)),
            E::In(needle, list) => write!(out, "({} IN {})", Operand(needle), arguments(list)),
            E::SameTerm(left, right) => write!(out, "sameTerm{}", arguments([&**left, &**right])),
            E::If(test, yes, no) => write!(out, "IF{}", arguments([&**test, &**yes, &**no])),
            E::Coalesce(list) => write!(out, "COALESCE{}", arguments(list)),
            E::FunctionCall(function, list) => write!(out, "{function}{}", arguments(list)),
            E::NamedNode(_) | E::Literal(_) | E::Variable(_) | E::Bound(_) => self.0.fmt(out),
        }
    }
}

/// The precedence, operands and sign of an operator that groups from the left.
fn link(expression: &Expression) -> Option<(u8, &Expression, &'static str, &Expression)> {
    Some(match expression {
        Expression::Or(left, right) => (0, left, "||", right),
        Expression::And(left, right) => (1, left, "&&", right),
        Expression::Add(left, right) => (2, left, "+", right),
        Expression::Subtract(left, right) => (2, left, "-", right),
        Expression::Multiply(left, right) => (3, left, "*", right),
        Expression::Divide(left, right) => (3, left, "/", right),
        _ => return None,
    })
}

fn chain(expression: &Expression, out: &mut Formatter<'_>) -> fmt::Result {
    let Some((precedence, left, sign, right)) = link(expression) else {
        return Operand(expression).fmt(out);
    };
    match link(left) {
        Some((same, ..)) if same == precedence => chain(left, out)?,
        _ => Operand(left).fmt(out)?,
    }
    write!(out, " {sign} {}", Operand(right))
}

fn arguments<'a>(list: impl IntoIterator<Item = &'a Expression>) -> String {
    let texts = Vec::from_iter(list.into_iter().map(|argument| Operand(argument).to_string()));
    format!("({})", texts.join(", "))
}
