//! From spargebra's algebra to [`Node`]s: names become slots, constants UPIs, and chains lists.

use oxrdf::{Term, Variable};
use spargebra::algebra::{
    AggregateExpression, AggregateFunction, Expression, GraphPattern, OrderExpression,
};
use spargebra::term::{GroundTerm, NamedNodePattern};

use super::node::{Kind, Modifier, Node, Value};
use super::{ActiveGraph, Aggregate, Service, SortSpec, Variables};
use crate::Result;
use crate::catalog::Catalog;
use crate::limits::Reservation;
use crate::rows::{Rows, UNBOUND};
use crate::slots::{Slot, SlotSet};
use crate::source::Graphs;

/// What a node and the step that it becomes take, beside their four sets of slots.
const NODE_BYTES: usize = 1024;

pub(super) struct Lowering<'a> {
    pub catalog: &'a Catalog,
    pub variables: &'a mut Variables,
    pub graph: ActiveGraph,
    /// Pays for the plan, for as long as the query runs.
    pub memory: &'a mut Reservation,
    /// Pays for the rows of [`Kind::Values`] until the executor takes them over.
    pub values_memory: &'a mut Reservation,
}

impl Lowering<'_> {
    pub fn node(&mut self, kind: Kind) -> Result<Node> {
        self.catalog.budget().check()?;
        self.memory.grow(NODE_BYTES + self.variables.len() / 2)?;
        Ok(kind.into())
    }

    fn boxed(&mut self, pattern: &GraphPattern) -> Result<Box<Node>> {
        self.lower(pattern).map(Box::new)
    }

    pub fn lower(&mut self, pattern: &GraphPattern) -> Result<Node> {
        use GraphPattern as P;
        match pattern {
            P::Bgp { .. } | P::Path { .. } | P::Join { .. } => self.join(pattern),
            P::Filter { expr, inner } => self.filter(inner, expr),
            P::LeftJoin { left, right, expression } => {
                self.optional(left, right, expression.as_ref())
            }
            P::Minus { left, right } => self.pair(left, right, Kind::Minus),
            P::Lateral { left, right } => self.pair(left, right, Kind::Lateral),
            P::Union { .. } => self.union(pattern),
            P::Graph { name, inner } => self.graph(name, inner),
            P::Extend { inner, variable, expression } => self.extend(inner, variable, expression),
            P::Values { variables, bindings } => self.values(variables, bindings),
            P::Service { name, inner, silent } => self.service(name, inner, *silent),
            P::Group { inner, variables, aggregates } => self.group(inner, variables, aggregates),
            P::OrderBy { inner, expression } => self.order(inner, expression),
            P::Project { inner, variables } => {
                let slots = variables.iter().map(|name| self.variables.slot(name)).collect();
                self.modified(inner, Modifier::Project(slots))
            }
            P::Distinct { inner } => self.modified(inner, Modifier::Distinct { is_exact: true }),
            P::Reduced { inner } => self.modified(inner, Modifier::Distinct { is_exact: false }),
            P::Slice { inner, start, length } => {
                self.modified(inner, Modifier::Slice { start: *start, length: *length })
            }
        }
    }

    fn pair(
        &mut self,
        left: &GraphPattern,
        right: &GraphPattern,
        kind: fn(Box<Node>, Box<Node>) -> Kind,
    ) -> Result<Node> {
        let kind = kind(self.boxed(left)?, self.boxed(right)?);
        self.node(kind)
    }

    fn join(&mut self, pattern: &GraphPattern) -> Result<Node> {
        let (mut open, mut triples, mut members) = (vec![pattern], Vec::new(), Vec::new());
        while let Some(pattern) = open.pop() {
            match pattern {
                GraphPattern::Join { left, right } => open.extend([&**right, &**left]),
                GraphPattern::Bgp { patterns } => triples.extend_from_slice(patterns),
                GraphPattern::Path { subject, path, object } => {
                    let ends =
                        [self.operand(subject, &mut members)?, self.operand(object, &mut members)?];
                    self.check_predicates(path)?;
                    self.path(ends, path, &mut members)?;
                }
                other => match self.lower(other)? {
                    Node { kind: Kind::Join(more, conditions), .. } if conditions.is_empty() => {
                        members.extend(more);
                    }
                    member => members.push(member),
                },
            }
        }
        self.triples(&triples, &mut members)?;
        self.node(Kind::Join(members, Vec::new()))
    }

    fn filter(&mut self, inner: &GraphPattern, expression: &Expression) -> Result<Node> {
        let mut inner = self.lower(inner)?;
        let in_scope = inner.possible.clone();
        let conditions = self.conditions(expression, &in_scope, &mut inner)?;
        self.node(match inner.kind {
            Kind::Join(members, earlier) if earlier.is_empty() => Kind::Join(members, conditions),
            _ => Kind::Join(vec![inner], conditions),
        })
    }

    fn optional(
        &mut self,
        left: &GraphPattern,
        right: &GraphPattern,
        expression: Option<&Expression>,
    ) -> Result<Node> {
        let (left, mut right) = (self.boxed(left)?, self.boxed(right)?);
        let in_scope = left.possible.or(&right.possible);
        let conditions = match expression {
            Some(expression) => self.conditions(expression, &in_scope, &mut right)?,
            None => Vec::new(),
        };
        self.node(Kind::Optional(left, right, conditions))
    }

    fn union(&mut self, pattern: &GraphPattern) -> Result<Node> {
        let (mut open, mut branches) = (vec![pattern], Vec::new());
        while let Some(pattern) = open.pop() {
            match pattern {
                GraphPattern::Union { left, right } => open.extend([&**right, &**left]),
                branch => branches.push(self.lower(branch)?),
            }
        }
        self.node(Kind::Union(branches))
    }

    fn graph(&mut self, name: &NamedNodePattern, inner: &GraphPattern) -> Result<Node> {
        let (catalog, dataset) = (self.catalog, &self.catalog.dataset);
        // Triples alone find their graph themselves, and then join like any others.
        let is_plain = matches!(inner, GraphPattern::Bgp { patterns } if !patterns.is_empty());
        let variable = match name {
            NamedNodePattern::Variable(variable) => self.variables.slot(variable),
            NamedNodePattern::NamedNode(name) => {
                if let Some(graphs) = catalog.pseudo_graph(name.as_ref())? {
                    return self.lower_in(ActiveGraph { graphs, slot: None }, inner);
                }
                let graph = catalog.intern(name)?;
                let exists = match &dataset.named {
                    Graphs::Named => is_plain || catalog.has_graph(graph)?,
                    listed => listed.contains(graph),
                };
                let active = ActiveGraph { graphs: Graphs::One(graph), slot: None };
                let inner = self.lower_in(active, inner)?;
                if exists {
                    return Ok(inner);
                }
                return self.table(Rows::new(0), format!("nothing, as there is no graph {name}"));
            }
        };
        self.variables.graph_names.note_variable(variable);
        let active = if is_plain { variable } else { self.variables.hidden() };
        let graph = ActiveGraph { graphs: dataset.named.clone(), slot: Some(active) };
        let inner = self.lower_in(graph, inner)?;
        match is_plain {
            true => Ok(inner),
            false => self.node(Kind::Graph { inner: Box::new(inner), variable, active }),
        }
    }

    fn lower_in(&mut self, graph: ActiveGraph, pattern: &GraphPattern) -> Result<Node> {
        let outer = std::mem::replace(&mut self.graph, graph);
        let node = self.lower(pattern);
        self.graph = outer;
        node
    }

    fn extend(
        &mut self,
        inner: &GraphPattern,
        variable: &Variable,
        expression: &Expression,
    ) -> Result<Node> {
        let (inner, slot) = (self.boxed(inner)?, self.variables.slot(variable));
        if let Expression::NamedNode(iri) = expression {
            self.variables.graph_names.note_value(slot, iri);
        }
        let kind = Kind::Bind(inner, slot, self.value(expression)?);
        self.node(kind)
    }

    /// The slot that holds the expression's value, and `inner` extended to bind it.
    fn with_value(&mut self, inner: Node, expression: &Expression) -> Result<(Slot, Node)> {
        match self.value(expression)? {
            Value::Variable(slot) => Ok((slot, inner)),
            value => {
                let slot = self.variables.hidden();
                Ok((slot, self.node(Kind::Bind(Box::new(inner), slot, value))?))
            }
        }
    }

    pub fn table(&mut self, rows: Rows, label: String) -> Result<Node> {
        self.values_memory.grow(rows.bytes() + rows.len())?;
        self.node(Kind::Values(rows, label))
    }

    fn values(&mut self, names: &[Variable], bindings: &[Vec<Option<GroundTerm>>]) -> Result<Node> {
        let mut rows = Rows::new(bindings.len());
        for (at, name) in names.iter().enumerate() {
            let slot = self.variables.slot(name);
            let column = bindings.iter().map(|binding| match binding.get(at) {
                Some(Some(GroundTerm::NamedNode(iri))) => {
                    self.variables.graph_names.note_value(slot, iri);
                    self.catalog.intern(iri)
                }
                Some(Some(term)) => self.catalog.intern(&Term::from(term.clone())),
                _ => Ok(UNBOUND),
            });
            rows.set(slot, column.collect::<Result<_>>()?);
        }
        let names: String = names.iter().map(|name| format!(" {name}")).collect();
        self.table(rows, format!("values{names}"))
    }

    fn service(
        &mut self,
        name: &NamedNodePattern,
        inner: &GraphPattern,
        is_silent: bool,
    ) -> Result<Node> {
        let variables = super::in_scope(inner).into_iter();
        let variables = variables.map(|name| (name.clone(), self.variables.slot(&name))).collect();
        let endpoint = self.predicate(name)?;
        self.node(Kind::Service(Service { endpoint, pattern: inner.clone(), variables, is_silent }))
    }

    fn group(
        &mut self,
        inner: &GraphPattern,
        keys: &[Variable],
        expressions: &[(Variable, AggregateExpression)],
    ) -> Result<Node> {
        let mut inner = self.lower(inner)?;
        let named: SlotSet =
            inner.possible.iter().filter(|slot| self.variables.variable(*slot).is_some()).collect();
        let mut aggregates = Vec::new();
        for (variable, aggregate) in expressions {
            let slot = self.variables.slot(variable);
            self.variables.set_label(slot, aggregate.to_string());
            let (function, inputs, is_distinct) = match aggregate {
                AggregateExpression::CountSolutions { distinct } => {
                    (None, if *distinct { named.to_vec() } else { Vec::new() }, *distinct)
                }
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    let input;
                    (input, inner) = self.with_value(inner, expr)?;
                    // A variable that is always bound need not be read to be counted.
                    match *name == AggregateFunction::Count
                        && !distinct
                        && inner.certain.contains(input)
                    {
                        true => (None, Vec::new(), false),
                        false => (Some(name.clone()), vec![input], *distinct),
                    }
                }
            };
            aggregates.push(Aggregate { slot, function, inputs, is_distinct });
        }
        let keys = keys.iter().map(|key| self.variables.slot(key)).collect();
        self.node(Kind::Modifier(Box::new(inner), Modifier::Group(keys, aggregates)))
    }

    fn order(&mut self, inner: &GraphPattern, expressions: &[OrderExpression]) -> Result<Node> {
        let (mut inner, mut keys) = (self.lower(inner)?, Vec::new());
        for order in expressions {
            let (OrderExpression::Asc(expression) | OrderExpression::Desc(expression)) = order;
            let slot;
            (slot, inner) = self.with_value(inner, expression)?;
            keys.push((slot, matches!(order, OrderExpression::Desc(_))));
        }
        let ordering = SortSpec { keys, top: None, distinct: None };
        self.node(Kind::Modifier(Box::new(inner), Modifier::Order(ordering)))
    }

    fn modified(&mut self, inner: &GraphPattern, modifier: Modifier) -> Result<Node> {
        let mut inner = self.boxed(inner)?;
        if let Modifier::Slice { start, length: Some(length) } = modifier {
            keep_top(&mut inner, start.saturating_add(length), None);
        }
        self.node(Kind::Modifier(inner, modifier))
    }
}

/// Pushes a limit down into the sort below it.
fn keep_top(node: &mut Node, top: usize, distinct: Option<Vec<Slot>>) {
    match &mut node.kind {
        Kind::Modifier(inner, Modifier::Project(_)) => keep_top(inner, top, distinct),
        Kind::Modifier(inner, Modifier::Distinct { .. }) if distinct.is_none() => {
            keep_top(inner, top, Some(node.possible.to_vec()));
        }
        Kind::Modifier(_, Modifier::Order(ordering)) => {
            (ordering.top, ordering.distinct) = (Some(top), distinct);
        }
        _ => {}
    }
}
