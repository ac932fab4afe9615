//! A plan: steps that solutions pass through in order, each of which joins, drops or changes them.

use super::{Aggregate, Calculation, Call, Ordering, Path, Service, Triple, TripleTerm};
use crate::rows::Rows;
use crate::slots::{Operand, Slot, SlotSet};
use crate::source::Graphs;
use crate::terms::PASSING_LEVELS;
use crate::text::TextSearch;

#[derive(Default)]
pub(crate) struct Plan(pub Vec<Step>);

pub(crate) struct Step {
    pub action: Action,
    /// The solutions that are expected to leave the step.
    pub estimate: f64,
    /// The variables that later steps read. No other is fetched or carried.
    pub keep: SlotSet,
}

pub(crate) enum Action {
    Scan {
        triple: Triple,
        expected_input: f64,
    },
    /// A path of no length joins only terms of the graph; `trusted` ends are known to be such.
    Path {
        path: Path,
        trusted: [bool; 2],
    },
    Pack(TripleTerm),
    Unpack(TripleTerm),
    /// Binds a slot to each named graph, or checks that it holds one.
    Graphs(Slot, Graphs),
    /// Binds a slot to a number that no other solution gets.
    Number(Slot),
    Filter(Calculation),
    Bind(Slot, Calculation, Lifetime),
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
        verdict: Verdict,
    },
    Union(Vec<Plan>),
    /// Joins with the answers of a Prolog rule.
    Call(Call),
    /// The side is found on its own, once for each set of values of `passed`, and then hashed.
    Join {
        side: Side,
        passed: Vec<Slot>,
        is_minus: bool,
    },
    /// `carried` are constants to this plan, and outlast the grouping.
    Group {
        keys: Vec<Slot>,
        aggregates: Vec<Aggregate>,
        carried: Vec<Slot>,
    },
    Order(Ordering),
    Project(SlotSet),
    /// Unless it is exact, repeats may pass when memory is short.
    Distinct {
        slots: Vec<Slot>,
        is_exact: bool,
    },
    Slice {
        start: usize,
        length: Option<usize>,
    },
    Construct {
        template: Vec<[Part; 3]>,
        output: [Slot; 3],
    },
    Describe {
        resources: Vec<Slot>,
        output: Triple,
    },
}

pub(crate) enum Side {
    Values(Rows, String),
    /// With the variables that it may bind, and those of them that the input may bind too.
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
pub(crate) enum Verdict {
    Keep,
    Drop,
    Mark(Slot),
}

/// How long the texts of the terms that a step makes are kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lifetime {
    Query,
    /// No later step holds rows back, so they go when the next batch comes. Binds that see the same
    /// batches share a level, and the first of them forgets it.
    Batch {
        level: usize,
        is_first: bool,
    },
}

/// One place of a `CONSTRUCT` template.
pub(crate) enum Part {
    Operand(Operand),
    /// The number of a node that is fresh for each solution.
    BlankNode(usize),
    Triple(Box<[Part; 3]>),
}

impl Part {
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
            wanted = step.action.prune(wanted);
        }
        wanted
    }

    /// Lets the last binds of a whole query forget their terms batch by batch; true if any does.
    pub fn shorten_lifetimes(&mut self) -> bool {
        // Each stretch is a run of binds, last first, between which no batch is split.
        let (mut stretches, mut stretch) = (Vec::new(), Vec::new());
        for step in self.0.iter_mut().rev() {
            match &mut step.action {
                Action::Group { .. } | Action::Describe { .. } => break,
                Action::Order(ordering) if ordering.top.is_none() => break,
                Action::Bind(_, _, lifetime) => stretch.push(lifetime),
                Action::Filter(_)
                | Action::Copy { .. }
                | Action::Project(_)
                | Action::Exists { .. } => {}
                _ => stretches.push(std::mem::take(&mut stretch)),
            }
        }
        stretches.push(stretch);
        stretches.retain(|stretch| !stretch.is_empty());
        let has_any = !stretches.is_empty();
        for (level, stretch) in stretches.into_iter().take(PASSING_LEVELS).enumerate() {
            for (at, lifetime) in stretch.into_iter().rev().enumerate() {
                *lifetime = Lifetime::Batch { level, is_first: at == 0 };
            }
        }
        has_any
    }
}

impl Action {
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
                    Side::Values(rows, _) => rows.columns().map(|(slot, _)| slot).collect(),
                    Side::Search(search) => search.output_slots(),
                    Side::Service(service) => {
                        service.variables.iter().map(|(_, slot)| *slot).collect()
                    }
                    Side::Plan { plan, binds, shared } => {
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
