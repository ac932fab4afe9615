//! A plan: steps that solutions pass through in order, each of which joins, drops or changes them.

use super::{Aggregate, Call, Path, ScalarExpression, Service, SortSpec, Triple, TripleTerm};
use crate::rows::Rows;
use crate::slots::{Operand, Slot, SlotSet};
use crate::source::Graphs;
use crate::terms::TEMPORARY_LEVELS;
use crate::text::TextSearch;

#[derive(Default)]
pub(crate) struct Plan(pub Vec<PlanStep>);

pub(crate) struct PlanStep {
    pub op: PlanOp,
    /// The solutions that are expected to leave the step.
    pub estimate: f64,
    /// The variables that later steps read. No other is fetched or carried.
    pub keep: SlotSet,
}

pub(crate) enum PlanOp {
    Scan {
        triple: Triple,
        expected_input: f64,
    },
    /// A path of length zero matches only nodes of the graph. `is_graph_node` says which ends are
    /// known to be such nodes.
    Path {
        path: Path,
        is_graph_node: [bool; 2],
    },
    Pack(TripleTerm),
    Unpack(TripleTerm),
    /// Binds a slot to each named graph, or checks that it holds one.
    Graphs(Slot, Graphs),
    /// Binds a slot to a number that no other solution gets.
    Number(Slot),
    Filter(ScalarExpression),
    Bind(Slot, ScalarExpression, Lifetime),
    Copy {
        from: Slot,
        to: Slot,
    },
    /// `origin` tells which solution of the input a match belongs to.
    Optional {
        plan: Plan,
        origin: Slot,
    },
    /// The plan sees only the `passed` variables.
    Exists {
        plan: Plan,
        origin: Slot,
        passed: Vec<Slot>,
        mode: ExistsMode,
    },
    Union(Vec<Plan>),
    /// Joins with the answers of a Prolog rule.
    Call(Call),
    /// A hash join. The side is evaluated separately, once for each set of values of `passed`.
    Join {
        side: JoinSide,
        passed: Vec<Slot>,
        is_minus: bool,
    },
    /// The `carried` variables are constant within this plan, and are kept through the grouping.
    Group {
        keys: Vec<Slot>,
        aggregates: Vec<Aggregate>,
        carried: Vec<Slot>,
    },
    Order(SortSpec),
    Project(SlotSet),
    /// Unless it is exact, duplicates may pass when memory is short.
    Distinct {
        slots: Vec<Slot>,
        is_exact: bool,
    },
    Slice {
        start: usize,
        length: Option<usize>,
    },
    Construct {
        template: Vec<[TemplateTerm; 3]>,
        output: [Slot; 3],
    },
    Describe {
        resources: Vec<Slot>,
        output: Triple,
    },
}

pub(crate) enum JoinSide {
    Values(Rows, String),
    /// `binds` are the variables that it may bind, and `shared` those that the input may bind too.
    Plan {
        plan: Plan,
        binds: SlotSet,
        shared: SlotSet,
    },
    Search(TextSearch),
    Service(Service),
}

/// What becomes of a solution for which a pattern exists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExistsMode {
    Keep,
    Drop,
    Mark(Slot),
}

/// How long the texts of the terms that a step makes are kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lifetime {
    Query,
    /// No later step buffers rows, so the texts are dropped when the next batch comes. Binds that
    /// see the same batches share a level, and the first of them clears it.
    Batch {
        level: usize,
        is_first: bool,
    },
}

/// One place of a `CONSTRUCT` template.
pub(crate) enum TemplateTerm {
    Operand(Operand),
    /// The number of a node that is fresh for each solution.
    BlankNode(usize),
    Triple(Box<[TemplateTerm; 3]>),
}

impl TemplateTerm {
    fn add_slots(&self, slots: &mut SlotSet) {
        match self {
            Self::Operand(operand) => slots.extend(operand.slot()),
            Self::BlankNode(_) => {}
            Self::Triple(parts) => parts.iter().for_each(|part| part.add_slots(slots)),
        }
    }
}

impl Plan {
    /// Tells each step which variables are still wanted after it. Returns those that the plan reads.
    pub fn prune(&mut self, mut wanted: SlotSet) -> SlotSet {
        for step in self.0.iter_mut().rev() {
            step.keep = wanted.clone();
            wanted = step.op.prune(wanted);
        }
        wanted
    }

    /// Lets the last binds of a query drop their terms after each batch. Returns whether any does.
    pub fn shorten_lifetimes(&mut self) -> bool {
        // Each group holds consecutive binds, last first, between which no batch is split.
        let (mut groups, mut group) = (Vec::new(), Vec::new());
        for step in self.0.iter_mut().rev() {
            match &mut step.op {
                PlanOp::Group { .. } | PlanOp::Describe { .. } => break,
                PlanOp::Order(ordering) if ordering.top.is_none() => break,
                PlanOp::Bind(_, _, lifetime) => group.push(lifetime),
                PlanOp::Filter(_)
                | PlanOp::Copy { .. }
                | PlanOp::Project(_)
                | PlanOp::Exists { .. } => {}
                _ => groups.push(std::mem::take(&mut group)),
            }
        }
        groups.push(group);
        groups.retain(|group| !group.is_empty());
        let has_any = !groups.is_empty();
        for (level, group) in groups.into_iter().take(TEMPORARY_LEVELS).enumerate() {
            for (at, lifetime) in group.into_iter().rev().enumerate() {
                *lifetime = Lifetime::Batch { level, is_first: at == 0 };
            }
        }
        has_any
    }
}

impl PlanOp {
    fn prune(&mut self, mut wanted: SlotSet) -> SlotSet {
        match self {
            Self::Scan { triple, .. } => wanted.with(triple.slots()),
            Self::Path { path, .. } => wanted.with(path.slots()),
            Self::Call(call) => wanted.with(call.arguments.slots()),
            Self::Pack(term) | Self::Unpack(term) => wanted.with(term.slots()),
            Self::Graphs(slot, _) | Self::Number(slot) => wanted.with([*slot]),
            Self::Filter(calculation) => wanted.or(&calculation.inputs),
            Self::Bind(slot, calculation, _) => wanted.or(&calculation.inputs).with([*slot]),
            Self::Copy { from, to } => wanted.with([*from, *to]),
            Self::Optional { plan, origin } => {
                plan.prune(wanted.clone().with([*origin])).or(&wanted)
            }
            Self::Exists { plan, origin, passed, .. } => {
                plan.prune(SlotSet::from_iter([*origin]));
                wanted.with(passed.iter().copied())
            }
            Self::Union(plans) => plans
                .iter_mut()
                .fold(wanted.clone(), |all, plan| all.or(&plan.prune(wanted.clone()))),
            Self::Join { side, passed, .. } => {
                let joined = match side {
                    JoinSide::Values(rows, _) => rows.columns().map(|(slot, _)| slot).collect(),
                    JoinSide::Search(search) => search.output_slots(),
                    JoinSide::Service(service) => {
                        service.variables.iter().map(|(_, slot)| *slot).collect()
                    }
                    JoinSide::Plan { plan, binds, shared } => {
                        plan.prune(wanted.and(binds).or(shared));
                        shared.clone()
                    }
                };
                wanted.or(&joined).with(passed.iter().copied())
            }
            Self::Group { keys, aggregates, .. } => {
                let inputs = aggregates.iter().flat_map(|aggregate| &aggregate.inputs);
                inputs.chain(&*keys).copied().collect()
            }
            Self::Order(ordering) => wanted
                .with(ordering.keys.iter().map(|(slot, _)| *slot))
                .with(ordering.distinct.iter().flatten().copied()),
            Self::Project(slots) => wanted.and(slots),
            Self::Distinct { slots, .. } => wanted.with(slots.iter().copied()),
            Self::Slice { .. } => wanted,
            Self::Construct { template, .. } => {
                wanted = SlotSet::default();
                template.iter().flatten().for_each(|part| part.add_slots(&mut wanted));
                wanted
            }
            Self::Describe { resources, .. } => resources.iter().copied().collect(),
        }
    }
}
