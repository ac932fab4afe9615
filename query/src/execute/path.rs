//! Joins its input with a path that has `*`, `+` or `?` outermost.

use std::rc::Rc;

use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::closure::Closure;
use super::keys::KeySet;
use super::table::{Table, TableJoin};
use super::{Names, Operator};
use crate::Result;
use crate::plan::{Automaton, Path};
use crate::rows::{BATCH_ROWS, Rows, single_value};
use crate::slots::{Operand, SlotSet};
use crate::source::{Lookup, visit_terms};
use crate::terms::Terms;

/// Starts are searched together until they are expected to make this many visits.
const VISITS_AT_ONCE: usize = 1 << 16;
const FIRST_STARTS: usize = 8;

/// The search for one part of the input, in one graph.
struct PathSearch {
    graph: Lookup,
    /// The end that the walk begins at: 0 is the subject.
    from: usize,
    starts: KeySet,
    /// The starts before this one have been given to a closure.
    begun: usize,
    starts_at_once: usize,
    /// The one node that is sought, and how many of the closure's starts have not yet reached it.
    goal: Option<(Upi, usize)>,
    closure: Option<Closure>,
    input: TableJoin,
}

pub(super) struct PathJoin {
    path: Path,
    is_graph_node: [bool; 2],
    keep: SlotSet,
    terms: Rc<Terms>,
    waiting: Vec<Rows>,
    search: Option<PathSearch>,
}

impl PathJoin {
    pub fn new(path: Path, is_graph_node: [bool; 2], keep: SlotSet, terms: Rc<Terms>) -> Self {
        Self { path, is_graph_node, keep, terms, waiting: Vec::new(), search: None }
    }

    /// `rows` lie in one graph, and bind each end everywhere or nowhere.
    fn begin(&self, rows: Rows) -> Result<PathSearch> {
        let graph = match self.path.graph.slot {
            Some(slot) => Lookup::default().with(Place::Graph, rows.get(0, slot)),
            None => self.path.graph.graphs.lookup(),
        };
        let ends = self.path.ends.map(|end| match end {
            Operand::Constant(term) => vec![term],
            Operand::Variable(slot) => rows.column(slot).to_vec(),
        });
        let from = usize::from(ends[0].is_empty() && !ends[1].is_empty());
        let starts = self.starts(&ends[from], from, &graph)?;
        let goal = single_value(&ends[1 - from]).filter(|_| !ends[1 - from].is_empty());
        Ok(PathSearch {
            graph,
            from,
            starts,
            begun: 0,
            starts_at_once: FIRST_STARTS,
            goal: goal.map(|goal| (goal, 0)),
            closure: None,
            input: TableJoin::new(Rc::new(Table::new(rows, self.terms.budget())?)),
        })
    }

    /// The nodes to walk from: the `bound` ones, or if there are none, all that could begin a path.
    fn starts(&self, bound: &[Upi], from: usize, graph: &Lookup) -> Result<KeySet> {
        let (source, budget) = (self.terms.source(), self.terms.budget());
        let mut starts = KeySet::new(1, budget);
        let mut add = |nodes: Vec<Upi>| starts.number(&[&nodes], nodes.len()).map(drop);
        let (edges, may_be_empty) = self.path.automata[from].exits(Automaton::START);
        if !bound.is_empty() && (!may_be_empty || self.is_graph_node.contains(&true)) {
            add(bound.to_vec())?;
        } else if may_be_empty {
            for place in [Place::Subject, Place::Object] {
                let lookup = match bound {
                    [] => graph.clone(),
                    _ => graph.clone().among(place, bound.to_vec()),
                };
                visit_terms(&lookup, place, source, budget, &mut add)?;
            }
        } else {
            for edge in edges {
                visit_terms(&edge.narrow(graph.clone()), edge.from, source, budget, &mut add)?;
            }
        }
        Ok(starts)
    }

    /// The next pairs of ends as solutions, possibly none.
    fn found(&self, search: &mut PathSearch) -> Result<Option<Rows>> {
        let automaton = &self.path.automata[search.from];
        let closure = match &mut search.closure {
            Some(closure) => closure,
            None if search.begun == search.starts.len() => return Ok(None),
            none => {
                let numbers =
                    search.begun..search.starts.len().min(search.begun + search.starts_at_once);
                search.begun = numbers.end;
                search.goal = search.goal.map(|(goal, _)| (goal, numbers.len()));
                let starts = numbers.map(|number| search.starts.key(number)[0]).collect();
                none.insert(Closure::new(starts, automaton, &self.terms)?)
            }
        };
        let pairs = closure.next(automaton, &search.graph, &self.terms)?;
        if let (Some([_, ends]), Some((goal, open))) = (&pairs, &mut search.goal) {
            *open -= ends.iter().filter(|end| *end == goal).count();
        }
        if pairs.is_none() || matches!(search.goal, Some((_, 0))) {
            let fitting = VISITS_AT_ONCE / closure.reach().max(1);
            search.starts_at_once = fitting.min(8 * search.starts_at_once).clamp(1, BATCH_ROWS);
            search.closure = None;
        }
        let [starts, ends] = pairs.unwrap_or_default();
        let (mut rows, mut is_match) = (Rows::new(starts.len()), vec![true; starts.len()]);
        rows.unify(self.path.ends[search.from], starts, &mut is_match);
        rows.unify(self.path.ends[1 - search.from], ends, &mut is_match);
        Ok(Some(rows.filtered(&is_match)))
    }
}

impl Operator for PathJoin {
    fn restart(&mut self, _: &Rows) {
        self.waiting.clear();
        self.search = None;
    }

    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let ends: Vec<_> = self.path.ends.iter().filter_map(|end| end.slot()).collect();
        let parts = rows.split_by_bound(&ends).into_iter();
        self.waiting =
            parts.flat_map(|part| part.split_by_value(self.path.graph.slot.as_slice())).collect();
        Ok(None)
    }

    fn pull(&mut self) -> Result<Option<Rows>> {
        let mut search = match self.search.take() {
            Some(search) => search,
            None => match self.waiting.pop() {
                Some(rows) => self.begin(rows)?,
                None => return Ok(None),
            },
        };
        let mut joined = search.input.next(&self.keep)?;
        if joined.is_none() {
            let Some(found) = self.found(&mut search)? else {
                return Ok(Some(Rows::default()));
            };
            search.input.feed(found);
            joined = search.input.next(&self.keep)?;
        }
        self.search = Some(search);
        Ok(Some(joined.unwrap_or_default()))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        let Path { ends: [subject, object], graph, text, .. } = &self.path;
        Ok(format!(
            "path {} {text} {}{}",
            names.operand(*subject)?,
            names.operand(*object)?,
            names.graph(graph)?
        ))
    }
}
