//! The algebra on slots and UPIs, with what the planner must know of each part's variables.

use spargebra::algebra::{AggregateFunction, Expression, GraphPattern};

use super::equation::Equation;
use super::statistics::PatternStatistics;
use super::{Path, Ranges, Triple, TripleTerm};
use crate::expression::Compiled;
use crate::rows::{Rows, UNBOUND};
use crate::slots::{Operand, Slot, SlotSet};
use crate::text::TextSearch;

pub(super) struct Node {
    pub kind: Kind,
    /// Bound in every solution.
    pub certain: SlotSet,
    /// May be bound in some solution.
    pub possible: SlotSet,
    /// The variables whose outer value, in `EXISTS` or `LATERAL`, could change the result.
    pub mentioned: SlotSet,
    /// The arguments of freetext searches within it, which must be bound before it runs.
    pub inputs: SlotSet,
    /// Whether it contains a volatile function such as `RAND()`, at any depth.
    pub has_volatile: bool,
    /// Caches the statistics of a triple pattern.
    pub statistics: PatternStatistics,
}

pub(super) enum Kind {
    Triple(Triple),
    Path(Path),
    TripleTerm(TripleTerm),
    /// Solutions that are known before the query runs, and a label for `explain`.
    Values(Rows, String),
    /// A search with variables among its arguments.
    Search(TextSearch),
    Service(Service),
    /// With no members, the one empty solution.
    Join(Vec<Node>, Vec<Condition>),
    Optional(Box<Node>, Box<Node>, Vec<Condition>),
    Minus(Box<Node>, Box<Node>),
    Lateral(Box<Node>, Box<Node>),
    Union(Vec<Node>),
    /// The inner part is matched with the graph in `active`, and does not see `variable` bound.
    Graph {
        inner: Box<Node>,
        variable: Slot,
        active: Slot,
    },
    Bind(Box<Node>, Slot, Value),
    Modifier(Box<Node>, Modifier),
}

/// An operator that needs all solutions of its input, or hides some of their variables.
pub(super) enum Modifier {
    Group(Vec<Slot>, Vec<Aggregate>),
    Order(SortSpec),
    Project(SlotSet),
    Distinct { is_exact: bool },
    Slice { start: usize, length: Option<usize> },
}

pub(crate) struct Service {
    pub endpoint: Operand,
    pub pattern: GraphPattern,
    pub variables: Vec<(oxrdf::Variable, Slot)>,
    pub is_silent: bool,
}

pub(crate) struct Aggregate {
    pub slot: Slot,
    /// `None` counts solutions.
    pub function: Option<AggregateFunction>,
    /// The one argument, or for `COUNT(DISTINCT *)` every variable.
    pub inputs: Vec<Slot>,
    pub is_distinct: bool,
}

pub(crate) struct SortSpec {
    /// The sort keys, each with whether it is descending.
    pub keys: Vec<(Slot, bool)>,
    /// How many solutions are wanted at most.
    pub top: Option<usize>,
    /// The variables that `DISTINCT` compares before `top` is applied.
    pub distinct: Option<Vec<Slot>>,
}

pub(super) enum Value {
    Variable(Slot),
    Formula(Box<Formula>),
}

/// An expression, and the patterns of its `EXISTS` with the slots that take their outcomes.
pub(super) struct Formula {
    pub calculation: ScalarExpression,
    pub tests: Vec<(Slot, Node)>,
    pub mentioned: SlotSet,
    /// Whether it may give another value each time.
    pub is_volatile: bool,
}

/// An expression with no `EXISTS` left in it.
pub(crate) struct ScalarExpression {
    pub compiled: Compiled,
    pub expression: Expression,
    pub inputs: SlotSet,
}

/// One conjunct of a filter.
pub(super) struct Condition {
    pub formula: Formula,
    /// The variables that it reads and that can be bound where it was written.
    pub needs: SlotSet,
    /// Whether earlier steps already drop most of the rows that it would drop.
    pub has_ranges: bool,
    pub equation: Option<Equation>,
}

impl Value {
    pub fn mentioned(&self) -> SlotSet {
        match self {
            Self::Variable(slot) => SlotSet::from_iter([*slot]),
            Self::Formula(formula) => formula.mentioned.clone(),
        }
    }

    pub fn is_certain(&self, certain: &SlotSet) -> bool {
        match self {
            Self::Variable(slot) => certain.contains(*slot),
            Self::Formula(formula) => matches!(
                formula.calculation.expression,
                Expression::NamedNode(_) | Expression::Literal(_)
            ),
        }
    }
}

pub(super) fn mentioned_by(conditions: &[Condition]) -> SlotSet {
    conditions.iter().fold(SlotSet::default(), |all, each| all.or(&each.formula.mentioned))
}

fn of_any(nodes: &[Node], set: impl Fn(&Node) -> &SlotSet) -> SlotSet {
    nodes.iter().fold(SlotSet::default(), |all, node| all.or(set(node)))
}

impl From<Kind> for Node {
    fn from(kind: Kind) -> Self {
        let always = |slots: SlotSet| (slots.clone(), slots, SlotSet::default());
        let (certain, possible, mentioned) = match &kind {
            Kind::Triple(triple) => always(triple.slots().collect()),
            Kind::Path(path) => always(path.slots().collect()),
            Kind::TripleTerm(term) => always(term.slots().collect()),
            Kind::Values(rows, _) => {
                let columns = || rows.columns();
                let full = columns().filter(|(_, column)| !column.contains(&UNBOUND));
                let possible = columns().map(|(slot, _)| slot).collect();
                (full.map(|(slot, _)| slot).collect(), possible, SlotSet::default())
            }
            Kind::Search(search) => {
                let subject = search.columns.first().and_then(|subject| subject.slot());
                (subject.into_iter().collect(), search.output_slots(), search.input_slots())
            }
            Kind::Service(service) => (
                SlotSet::default(),
                service.variables.iter().map(|(_, slot)| *slot).collect(),
                service.endpoint.slot().into_iter().collect(),
            ),
            Kind::Join(members, conditions) => (
                of_any(members, |member| &member.certain),
                of_any(members, |member| &member.possible),
                of_any(members, |member| &member.mentioned).or(&mentioned_by(conditions)),
            ),
            Kind::Optional(left, right, conditions) => (
                left.certain.clone(),
                left.possible.or(&right.possible),
                left.mentioned.or(&right.mentioned).or(&mentioned_by(conditions)),
            ),
            Kind::Minus(left, right) => {
                (left.certain.clone(), left.possible.clone(), left.mentioned.or(&right.mentioned))
            }
            Kind::Lateral(left, right) => (
                left.certain.or(&right.certain),
                left.possible.or(&right.possible),
                left.mentioned.or(&right.mentioned),
            ),
            Kind::Union(branches) => {
                let possible = of_any(branches, |branch| &branch.possible);
                let certain =
                    branches.iter().fold(possible.clone(), |all, each| all.and(&each.certain));
                (certain, possible, of_any(branches, |branch| &branch.mentioned))
            }
            Kind::Graph { inner, variable, .. } => (
                inner.certain.clone().with([*variable]),
                inner.possible.clone().with([*variable]),
                inner.mentioned.clone(),
            ),
            Kind::Bind(inner, slot, value) => (
                inner.certain.clone().with(value.is_certain(&inner.certain).then_some(*slot)),
                inner.possible.clone().with([*slot]),
                inner.mentioned.or(&value.mentioned()),
            ),
            Kind::Modifier(inner, Modifier::Project(slots)) => {
                (inner.certain.and(slots), inner.possible.and(slots), slots.clone())
            }
            Kind::Modifier(inner, Modifier::Group(keys, aggregates)) => {
                let keys = SlotSet::from_iter(keys.iter().copied());
                let results = aggregates.iter().map(|aggregate| aggregate.slot);
                (inner.certain.and(&keys), keys.with(results), inner.mentioned.clone())
            }
            Kind::Modifier(inner, _) => {
                (inner.certain.clone(), inner.possible.clone(), inner.mentioned.clone())
            }
        };
        let has_volatile = kind.is_volatile() || kind.parts().any(|part| part.has_volatile);
        let inputs = kind.inputs(&possible);
        Self {
            kind,
            certain,
            mentioned: mentioned.or(&possible),
            possible,
            inputs,
            has_volatile,
            statistics: PatternStatistics::default(),
        }
    }
}

impl Kind {
    fn parts(&self) -> impl Iterator<Item = &Node> {
        let (first, last): (&[Node], Option<&Node>) = match self {
            Self::Join(nodes, _) | Self::Union(nodes) => (nodes, None),
            Self::Optional(left, right, _)
            | Self::Minus(left, right)
            | Self::Lateral(left, right) => (std::slice::from_ref(&**left), Some(&**right)),
            Self::Graph { inner, .. } | Self::Bind(inner, ..) | Self::Modifier(inner, _) => {
                (&[], Some(&**inner))
            }
            _ => (&[], None),
        };
        first.iter().chain(last)
    }

    fn inputs(&self, possible: &SlotSet) -> SlotSet {
        if let Self::Search(search) = self {
            return search.input_slots();
        }
        let wanted: SlotSet = self.parts().flat_map(|part| part.inputs.iter()).collect();
        if wanted.is_empty() { wanted } else { wanted.without(possible) }
    }

    /// Whether running this twice on one solution could give two answers. It ignores the members of
    /// a join, which are checked separately.
    pub fn is_volatile(&self) -> bool {
        match self {
            Self::Join(_, conditions) | Self::Optional(_, _, conditions) => {
                conditions.iter().any(|each| each.formula.is_volatile)
            }
            Self::Lateral(_, right) => right.has_volatile,
            Self::Bind(_, _, Value::Formula(formula)) => formula.is_volatile,
            _ => false,
        }
    }
}

impl Node {
    /// Running this node on each solution of another equals their join only if these variables are
    /// unbound in that input. Child nodes are checked separately.
    pub fn must_be_unbound(&self) -> SlotSet {
        match &self.kind {
            Kind::Join(_, conditions) => mentioned_by(conditions).without(&self.certain),
            Kind::Optional(left, right, conditions) => {
                right.possible.or(&mentioned_by(conditions)).without(&left.certain)
            }
            Kind::Minus(left, right) => right.possible.without(&left.certain),
            Kind::Lateral(left, right) => right.mentioned.without(&left.certain),
            Kind::Bind(inner, _, value) => value.mentioned().without(&inner.certain),
            _ => SlotSet::default(),
        }
    }

    /// Whether `slot` is an end of a path that has no constant to start from.
    pub fn has_open_path_at(&self, slot: Slot) -> bool {
        match &self.kind {
            Kind::Path(path) => match path.ends {
                [Operand::Variable(from), Operand::Variable(to)] => from == slot || to == slot,
                _ => false,
            },
            Kind::Modifier(..) => false,
            kind => {
                kind.parts().any(|part| part.certain.contains(slot) && part.has_open_path_at(slot))
            }
        }
    }

    /// Lets scans skip the statements that would bind `slot` to a term outside the ranges.
    pub fn narrow(&mut self, slot: Slot, ranges: &Ranges) {
        if !self.possible.contains(slot) {
            return;
        }
        match &mut self.kind {
            Kind::Triple(triple) => triple.narrow(slot, ranges),
            Kind::Join(nodes, _) | Kind::Union(nodes) => {
                nodes.iter_mut().for_each(|node| node.narrow(slot, ranges));
            }
            Kind::Optional(inner, ..)
            | Kind::Minus(inner, _)
            | Kind::Lateral(inner, _)
            | Kind::Graph { inner, .. }
            | Kind::Bind(inner, ..) => inner.narrow(slot, ranges),
            _ => {}
        }
    }
}
