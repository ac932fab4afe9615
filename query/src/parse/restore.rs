//! Undoes the rewriting in the tree, and balances its associative chains so that they are shallow.

use std::mem;

use foldhash::HashMap;
use oxiri::Iri;
use oxrdf::{Literal, NamedNode, NamedOrBlankNode, Term};
use spargebra::algebra::{
    AggregateExpression, Expression, Function, GraphPattern, GraphTarget, OrderExpression,
    PropertyPathExpression as Path, QueryDataset,
};
use spargebra::term::{
    GraphName, GraphNamePattern, GroundTerm, GroundTermPattern, NamedNodePattern, TermPattern,
    TriplePattern,
};
use spargebra::{GraphUpdateOperation as Operation, Query, Update};

use super::names::{RESERVED_IRI, RESERVED_LANGUAGE};
use super::tree::{balanced, check_grouping, operands, rejoin};

/// The functions that travel as `COALESCE(<marker>, …)`, with the fewest arguments of each.
pub(super) const MARKED_FUNCTIONS: [(&str, Function, usize); 3] = [
    ("SUBSTR", Function::SubStr, 2),
    ("REGEX", Function::Regex, 2),
    ("REPLACE", Function::Replace, 3),
];
pub(super) const NOT: &str = "NOT";
/// The one variable of the subquery that carries the grouping of ASK, CONSTRUCT or DESCRIBE.
pub(super) const GROUPED: &str = "quadmill·grouped";

pub(super) struct Restorer {
    /// What each stand-in stands for.
    pub originals: Vec<String>,
    pub base: Option<Iri<String>>,
    /// The order of the columns of `SELECT *`, which the library sorts by name.
    pub first_uses: Option<HashMap<String, usize>>,
}

type Outcome = Result<(), String>;

/// Restores whichever of the named variants a term is; the term types differ only in those.
macro_rules! restore_term {
    ($self:ident, $term:expr, $kind:ident $(, $variant:ident => $restore:expr)*) => {
        match $term {
            $kind::NamedNode(iri) => $self.iri(iri),
            $($kind::$variant(inner) => $restore($self, inner),)*
            #[allow(unreachable_patterns, reason = "some term types have no other variant")]
            _ => {}
        }
    };
}

/// Takes a left-leaning chain apart, restores each link, and joins the links as a balanced tree.
macro_rules! balance {
    ($node:ident, $empty:expr, $link:pat => $left:ident, $right:ident, $restore:expr, $join:expr) => {{
        let (mut rest, mut links) = (mem::replace($node, $empty), Vec::new());
        while let $link = rest {
            links.push(*$right);
            rest = *$left;
        }
        links.push(rest);
        links.reverse();
        links.iter_mut().try_for_each($restore)?;
        *$node = balanced(links, $join).unwrap_or($empty);
    }};
}

impl Restorer {
    pub fn query(&self, query: &mut Query) -> Outcome {
        if let Query::Construct { template, .. } = query {
            template.iter_mut().for_each(|triple| self.triple(triple));
        }
        let (Query::Select { dataset, pattern, base_iri }
        | Query::Construct { dataset, pattern, base_iri, .. }
        | Query::Describe { dataset, pattern, base_iri }
        | Query::Ask { dataset, pattern, base_iri }) = query;
        base_iri.clone_from(&self.base);
        self.dataset(dataset);
        self.pattern(pattern)?;
        let mut pattern = pattern;
        while let GraphPattern::Slice { inner, .. }
        | GraphPattern::Distinct { inner }
        | GraphPattern::Reduced { inner } = pattern
        {
            pattern = inner;
        }
        if let (GraphPattern::Project { variables, .. }, Some(first)) = (pattern, &self.first_uses)
        {
            variables.sort_by_key(|variable| first.get(variable.as_str()));
        }
        Ok(())
    }

    pub fn update(&self, update: &mut Update) -> Outcome {
        update.base_iri.clone_from(&self.base);
        update.operations.iter_mut().try_for_each(|operation| self.operation(operation))
    }

    fn operation(&self, operation: &mut Operation) -> Outcome {
        match operation {
            Operation::InsertData { data } => data.iter_mut().for_each(|quad| {
                restore_term!(self, &mut quad.subject, NamedOrBlankNode);
                self.iri(&mut quad.predicate);
                self.term(&mut quad.object);
                restore_term!(self, &mut quad.graph_name, GraphName);
            }),
            Operation::DeleteData { data } => data.iter_mut().for_each(|quad| {
                self.iri(&mut quad.subject);
                self.iri(&mut quad.predicate);
                self.ground_term(&mut quad.object);
                restore_term!(self, &mut quad.graph_name, GraphName);
            }),
            Operation::DeleteInsert { delete, insert, using, pattern } => {
                for quad in delete {
                    self.ground_pattern(&mut quad.subject);
                    restore_term!(self, &mut quad.predicate, NamedNodePattern);
                    self.ground_pattern(&mut quad.object);
                    restore_term!(self, &mut quad.graph_name, GraphNamePattern);
                }
                for quad in insert {
                    self.term_pattern(&mut quad.subject);
                    restore_term!(self, &mut quad.predicate, NamedNodePattern);
                    self.term_pattern(&mut quad.object);
                    restore_term!(self, &mut quad.graph_name, GraphNamePattern);
                }
                self.dataset(using);
                self.pattern(pattern)?;
            }
            Operation::Load { source, destination, .. } => {
                self.iri(source);
                restore_term!(self, destination, GraphName);
            }
            Operation::Clear { graph, .. } | Operation::Drop { graph, .. } => {
                restore_term!(self, graph, GraphTarget);
            }
            Operation::Create { graph, .. } => self.iri(graph),
        }
        Ok(())
    }

    fn pattern(&self, pattern: &mut GraphPattern) -> Outcome {
        let empty = || GraphPattern::Bgp { patterns: Vec::new() };
        match pattern {
            GraphPattern::Bgp { patterns } => patterns.iter_mut().for_each(|t| self.triple(t)),
            GraphPattern::Path { subject, path, object } => {
                self.term_pattern(subject);
                self.term_pattern(object);
                self.path(path)?;
            }
            GraphPattern::Union { .. } => balance!(
                pattern, empty(), GraphPattern::Union { left, right } => left, right,
                |link| self.pattern(link), |left, right| GraphPattern::Union { left, right }
            ),
            GraphPattern::Join { left, right } => {
                self.pattern(left)?;
                self.pattern(right)?;
                if rejoin(left, right) {
                    *pattern = mem::take(left);
                }
            }
            GraphPattern::Lateral { left, right } | GraphPattern::Minus { left, right } => {
                self.pattern(left)?;
                self.pattern(right)?;
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                self.pattern(left)?;
                self.pattern(right)?;
                expression.iter_mut().try_for_each(|condition| self.expression(condition))?;
            }
            GraphPattern::Filter { inner, expr: expression }
            | GraphPattern::Extend { inner, expression, .. } => {
                self.pattern(inner)?;
                self.expression(expression)?;
            }
            GraphPattern::Graph { name, inner } | GraphPattern::Service { name, inner, .. } => {
                restore_term!(self, name, NamedNodePattern);
                self.pattern(inner)?;
            }
            GraphPattern::Values { bindings, .. } => {
                bindings.iter_mut().flatten().flatten().for_each(|term| self.ground_term(term));
            }
            GraphPattern::OrderBy { inner, expression } => {
                self.pattern(inner)?;
                for OrderExpression::Asc(key) | OrderExpression::Desc(key) in expression {
                    self.expression(key)?;
                }
            }
            GraphPattern::Project { inner, variables } => {
                self.pattern(inner)?;
                check_grouping(inner)?;
                if matches!(&variables[..], [only] if only.as_str() == GROUPED) {
                    let mut all = Vec::new();
                    inner.on_in_scope_variable(|variable| all.push(variable.clone()));
                    all.sort();
                    all.dedup();
                    *variables = all;
                }
            }
            GraphPattern::Distinct { inner }
            | GraphPattern::Reduced { inner }
            | GraphPattern::Slice { inner, .. } => self.pattern(inner)?,
            GraphPattern::Group { inner, aggregates, .. } => {
                self.pattern(inner)?;
                for (_, aggregate) in aggregates {
                    if let AggregateExpression::FunctionCall { expr, .. } = aggregate {
                        self.expression(expr)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn path(&self, path: &mut Path) -> Outcome {
        let empty = || Path::NegatedPropertySet(Vec::new());
        match path {
            Path::NamedNode(iri) => self.iri(iri),
            Path::NegatedPropertySet(iris) => iris.iter_mut().for_each(|iri| self.iri(iri)),
            Path::Alternative(..) => balance!(
                path, empty(), Path::Alternative(left, right) => left, right,
                |link| self.path(link), Path::Alternative
            ),
            Path::Sequence(left, right) => {
                self.path(left)?;
                self.path(right)?;
            }
            Path::Reverse(inner)
            | Path::ZeroOrMore(inner)
            | Path::OneOrMore(inner)
            | Path::ZeroOrOne(inner) => self.path(inner)?,
        }
        Ok(())
    }

    fn expression(&self, expression: &mut Expression) -> Outcome {
        let empty = || Expression::Coalesce(Vec::new());
        unmark(expression);
        match expression {
            Expression::NamedNode(iri) => self.iri(iri),
            Expression::Literal(literal) => self.literal(literal),
            Expression::Exists(pattern) => self.pattern(pattern)?,
            Expression::Or(..) => balance!(
                expression, empty(), Expression::Or(left, right) => left, right,
                |link| self.expression(link), Expression::Or
            ),
            Expression::And(..) => balance!(
                expression, empty(), Expression::And(left, right) => left, right,
                |link| self.expression(link), Expression::And
            ),
            _ => {
                if let Expression::FunctionCall(Function::Custom(iri), _) = expression {
                    self.iri(iri);
                }
                operands(expression).into_iter().try_for_each(|inner| self.expression(inner))?;
            }
        }
        Ok(())
    }

    fn dataset(&self, dataset: &mut Option<QueryDataset>) {
        if let Some(QueryDataset { default, named }) = dataset {
            default.iter_mut().chain(named.iter_mut().flatten()).for_each(|iri| self.iri(iri));
        }
    }

    fn triple(&self, triple: &mut TriplePattern) {
        self.term_pattern(&mut triple.subject);
        restore_term!(self, &mut triple.predicate, NamedNodePattern);
        self.term_pattern(&mut triple.object);
    }

    fn term_pattern(&self, term: &mut TermPattern) {
        restore_term!(self, term, TermPattern, Literal => Self::literal, Triple => Self::triple);
    }

    fn term(&self, term: &mut Term) {
        restore_term!(self, term, Term, Literal => Self::literal);
        if let Term::Triple(triple) = term {
            restore_term!(self, &mut triple.subject, NamedOrBlankNode);
            self.iri(&mut triple.predicate);
            self.term(&mut triple.object);
        }
    }

    fn ground_term(&self, term: &mut GroundTerm) {
        restore_term!(self, term, GroundTerm, Literal => Self::literal);
        if let GroundTerm::Triple(triple) = term {
            self.iri(&mut triple.subject);
            self.iri(&mut triple.predicate);
            self.ground_term(&mut triple.object);
        }
    }

    fn ground_pattern(&self, term: &mut GroundTermPattern) {
        restore_term!(self, term, GroundTermPattern, Literal => Self::literal);
        if let GroundTermPattern::Triple(triple) = term {
            self.ground_pattern(&mut triple.subject);
            restore_term!(self, &mut triple.predicate, NamedNodePattern);
            self.ground_pattern(&mut triple.object);
        }
    }

    fn original(&self, name: &str, reserved: &str) -> Option<&String> {
        self.originals.get(name.strip_prefix(reserved)?.parse::<usize>().ok()?)
    }

    fn iri(&self, iri: &mut NamedNode) {
        if let Some(original) = self.original(iri.as_str(), RESERVED_IRI) {
            *iri = NamedNode::new_unchecked(original);
        }
    }

    fn literal(&self, literal: &mut Literal) {
        let value = literal.value();
        if let Some(tag) = literal.language().and_then(|tag| self.original(tag, RESERVED_LANGUAGE))
        {
            *literal = match literal.direction() {
                Some(way) => {
                    Literal::new_directional_language_tagged_literal_unchecked(value, tag, way)
                }
                None => Literal::new_language_tagged_literal_unchecked(value, tag),
            };
        } else if let Some(datatype) = self.original(literal.datatype().as_str(), RESERVED_IRI) {
            *literal = Literal::new_typed_literal(value, NamedNode::new_unchecked(datatype));
        }
    }
}

/// Turns `COALESCE(<marker>, …)` back into what was written.
fn unmark(expression: &mut Expression) {
    let Expression::Coalesce(arguments) = expression else { return };
    let Some(Expression::NamedNode(first)) = arguments.first() else { return };
    let Some(marker) = first.as_str().strip_prefix(RESERVED_IRI) else { return };
    if let Some((_, function, _)) = MARKED_FUNCTIONS.iter().find(|(name, ..)| *name == marker) {
        *expression = Expression::FunctionCall(function.clone(), arguments.split_off(1));
    } else if marker == NOT
        && let Some(operand) = arguments.pop()
    {
        *expression = Expression::Not(Box::new(operand));
    }
}
