//! From a parsed query to a plan.
//!
//! `lower` rewrites the algebra as nodes, `planner` turns these into steps in the order that
//! `order` finds from `statistics`, and a last pass drops the variables that nothing reads.

mod automaton;
mod equation;
mod graph_names;
mod lower;
mod lower_formula;
mod lower_mapped;
mod lower_triples;
mod modifiers;
mod nested;
mod node;
mod order;
mod pattern;
mod planner;
mod rules;
mod sequence;
mod statistics;
mod step;
mod variables;

use hashbrown::{HashMap, HashSet};
use oxrdf::{BlankNode, Variable};
use spargebra::algebra::GraphPattern;
use spargebra::term::{TermPattern, TriplePattern};

pub(crate) use automaton::{Automaton, State};
pub(crate) use node::{Aggregate, ScalarExpression, Service, SortSpec};
pub(crate) use pattern::{ActiveGraph, Path, Ranges, Triple, TripleTerm};
pub(crate) use rules::{Arguments, Call, RulePlan, Segment, SegmentEnd};
pub(crate) use sequence::{PlanBuilder, PlanningState};
pub(crate) use step::{ExistsMode, JoinSide, Lifetime, Plan, PlanOp, PlanStep, TemplateTerm};
pub(crate) use variables::Variables;

use self::lower::Lowering;
use self::planner::{Planner, StreamInfo};
use crate::Result;
use crate::catalog::Catalog;
use crate::limits::Reservation;
use crate::slots::{Operand, Slot};

/// How many statements a described resource is assumed to have.
const DESCRIPTION_ROWS: f64 = 10.0;

/// The form of a query.
#[derive(Clone, Copy)]
pub(crate) enum Form<'a> {
    Select,
    Ask,
    Construct(&'a [TriplePattern]),
    Describe,
}

/// How a plan's rows become the answer.
pub(crate) struct OutputColumns {
    pub variables: Vec<Variable>,
    pub slots: Vec<Slot>,
    /// Whether the terms computed for a batch are dropped when the next batch is read.
    pub has_temporary_terms: bool,
}

/// All that the executor needs to run a query. It is plain data, so threads can share it.
pub(crate) struct QueryPlan {
    pub root: Plan,
    /// The Prolog rules that steps call. Each calls only rules that come before it.
    pub rules: Vec<RulePlan>,
    pub variables: Variables,
    pub output: OutputColumns,
}

const _: () = {
    const fn assert_shareable<T: Send + Sync>() {}
    assert_shareable::<QueryPlan>();
};

/// Returns the plan, and the reservation for the memory that it takes.
pub(crate) fn plan(
    pattern: &GraphPattern,
    form: Form<'_>,
    catalog: &Catalog,
) -> Result<(QueryPlan, Reservation)> {
    let (mut variables, mut memory) = (Variables::default(), catalog.budget().reserve());
    let graph = ActiveGraph { graphs: catalog.dataset.default.clone(), slot: None };
    let values_memory = &mut catalog.budget().reserve();
    let mut lowering = Lowering {
        catalog,
        variables: &mut variables,
        graph: graph.clone(),
        memory: &mut memory,
        values_memory,
    };
    let node = lowering.lower(pattern)?;
    lowering.variables.graph_names.check(catalog)?;
    let mut blank_nodes = HashMap::new();
    let template = if let Form::Construct(template) = form { template } else { &[] };
    let template = template.iter().map(|triple| parts(triple, &mut lowering, &mut blank_nodes));
    let template = template.collect::<Result<Vec<_>>>()?;

    let stream = StreamInfo { is_start: true, ..StreamInfo::default() };
    let mut planner = Planner { catalog, variables: &mut variables, stream, plan: Plan::default() };
    planner.add(node, Vec::new())?;
    let selected = in_scope(pattern).into_iter();
    let mut columns: Vec<_> =
        selected.map(|name| (name.clone(), planner.variables.slot(&name))).collect();
    let output = [(); 3].map(|()| planner.variables.hidden());
    match form {
        Form::Select => {}
        Form::Ask => {
            columns.clear();
            let rows = planner.stream.expected.rows.min(1.0);
            planner.push_with_rows(PlanOp::Slice { start: 0, length: Some(1) }, rows);
        }
        Form::Construct(_) => {
            let triples = template.len() as f64;
            planner.push(PlanOp::Construct { template, output }, triples);
            // A graph is a set, so a duplicate in the output is harmless. Running out of memory to
            // detect duplicates need not fail the query.
            planner.push(PlanOp::Distinct { slots: output.to_vec(), is_exact: false }, 1.0);
        }
        Form::Describe => {
            let resources = columns.iter().map(|(_, slot)| *slot).collect();
            let output = Triple::new(output.map(Operand::Variable), graph);
            planner.push(PlanOp::Describe { resources, output }, DESCRIPTION_ROWS);
        }
    }
    if matches!(form, Form::Construct(_) | Form::Describe) {
        let names = ["subject", "predicate", "object"].map(Variable::new_unchecked);
        columns = names.into_iter().zip(output).collect();
    }
    let mut plan = planner.plan;
    plan.prune(columns.iter().map(|(_, slot)| *slot).collect());
    let has_temporary_terms = plan.shorten_lifetimes();
    let (names, slots) = columns.into_iter().unzip();
    let output = OutputColumns { variables: names, slots, has_temporary_terms };
    Ok((QueryPlan { root: plan, rules: Vec::new(), variables, output }, memory))
}

/// The variables that a pattern can bind, each once, in the order of their appearance.
fn in_scope(pattern: &GraphPattern) -> Vec<Variable> {
    let (mut seen, mut variables) = (HashSet::new(), Vec::new());
    pattern.on_in_scope_variable(|variable| {
        if seen.insert(variable) {
            variables.push(variable.clone());
        }
    });
    variables
}

fn parts(
    triple: &TriplePattern,
    lowering: &mut Lowering<'_>,
    blank_nodes: &mut HashMap<BlankNode, usize>,
) -> Result<[TemplateTerm; 3]> {
    let predicate = TemplateTerm::Operand(lowering.predicate(&triple.predicate)?);
    let mut part = |term: &TermPattern| -> Result<TemplateTerm> {
        Ok(match term {
            TermPattern::BlankNode(node) => {
                let next = blank_nodes.len();
                TemplateTerm::BlankNode(*blank_nodes.entry(node.clone()).or_insert(next))
            }
            TermPattern::Triple(triple) => {
                TemplateTerm::Triple(Box::new(parts(triple, lowering, blank_nodes)?))
            }
            term => TemplateTerm::Operand(lowering.operand(term, &mut Vec::new())?),
        })
    };
    Ok([part(&triple.subject)?, predicate, part(&triple.object)?])
}
