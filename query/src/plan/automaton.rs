//! A property path as a finite automaton, so that following it is a search and not a recursion.

use quadmill_storage::Place;
use quadmill_upi::Upi;
use spargebra::algebra::PropertyPathExpression as Expression;

use crate::Result;
use crate::catalog::Catalog;
use crate::source::Lookup;

pub(crate) type State = u32;

/// One step along a statement.
pub(crate) struct Edge {
    /// `None` allows any predicate but the excluded.
    predicate: Option<Upi>,
    pub excluded: Vec<Upi>,
    pub from: Place,
    pub to: Place,
    pub target: State,
}

impl Edge {
    pub fn narrow(&self, lookup: Lookup) -> Lookup {
        match self.predicate {
            Some(predicate) => lookup.with(Place::Predicate, predicate),
            None => lookup,
        }
    }
}

#[derive(Default)]
struct Exits {
    edges: Vec<Edge>,
    /// Epsilon transitions: the states that follow without a step.
    free: Vec<State>,
}

pub(crate) struct Automaton {
    states: Vec<Exits>,
    end: State,
}

impl Automaton {
    pub const START: State = 0;

    pub fn new(path: &Expression, is_reversed: bool, catalog: &Catalog) -> Result<Self> {
        let mut automaton = Self { states: vec![Exits::default()], end: Self::START };
        let path = match path {
            Expression::ZeroOrMore(repeated) if !is_closed(repeated, catalog)? => repeated,
            path => {
                automaton.end = automaton.add_state();
                path
            }
        };
        automaton.connect(path, [Self::START, automaton.end], is_reversed, catalog)?;
        Ok(automaton)
    }

    fn add_state(&mut self) -> State {
        self.states.push(Exits::default());
        self.states.len() as State - 1
    }

    fn add_free(&mut self, from: State, to: State) {
        self.states[from as usize].free.push(to);
    }

    /// Adds nothing that enters `from` or leaves `to`, so alternatives can share them.
    fn connect(
        &mut self,
        path: &Expression,
        [from, to]: [State; 2],
        is_reversed: bool,
        catalog: &Catalog,
    ) -> Result<()> {
        let mut add_edge = |predicate, excluded| {
            let places = [Place::Subject, Place::Object];
            let [near, far] = [is_reversed, !is_reversed].map(|at| places[usize::from(at)]);
            let edge = Edge { predicate, excluded, from: near, to: far, target: to };
            self.states[from as usize].edges.push(edge);
        };
        match path {
            Expression::NamedNode(predicate) => {
                add_edge(Some(catalog.intern(predicate)?), Vec::new())
            }
            Expression::NegatedPropertySet(excluded) => {
                add_edge(
                    None,
                    excluded.iter().map(|iri| catalog.intern(iri)).collect::<Result<_>>()?,
                );
            }
            Expression::Reverse(path) => self.connect(path, [from, to], !is_reversed, catalog)?,
            Expression::Sequence(first, second) => {
                let (first, second) = if is_reversed { (second, first) } else { (first, second) };
                let middle = self.add_state();
                self.connect(first, [from, middle], is_reversed, catalog)?;
                self.connect(second, [middle, to], is_reversed, catalog)?;
            }
            Expression::Alternative(either, or) => {
                self.connect(either, [from, to], is_reversed, catalog)?;
                self.connect(or, [from, to], is_reversed, catalog)?;
            }
            Expression::ZeroOrOne(path) => {
                self.add_free(from, to);
                self.connect(path, [from, to], is_reversed, catalog)?;
            }
            Expression::ZeroOrMore(step) | Expression::OneOrMore(step)
                if is_closed(step, catalog)? =>
            {
                if matches!(path, Expression::ZeroOrMore(_)) {
                    self.add_free(from, to);
                }
                self.connect(step, [from, to], is_reversed, catalog)?;
            }
            Expression::ZeroOrMore(repeated) | Expression::OneOrMore(repeated) => {
                let (before, after) = (self.add_state(), self.add_state());
                for (from, to) in [(from, before), (after, before), (after, to)] {
                    self.add_free(from, to);
                }
                if matches!(path, Expression::ZeroOrMore(_)) {
                    self.add_free(from, to);
                }
                self.connect(repeated, [before, after], is_reversed, catalog)?;
            }
        }
        Ok(())
    }

    /// The steps that can be taken from a state, and whether the path may end there.
    pub fn exits(&self, state: State) -> (Vec<&Edge>, bool) {
        let mut is_reached = vec![false; self.states.len()];
        let (mut open, mut edges) = (vec![state], Vec::new());
        while let Some(state) = open.pop() {
            if !std::mem::replace(&mut is_reached[state as usize], true) {
                edges.extend(&self.states[state as usize].edges);
                open.extend(&self.states[state as usize].free);
            }
        }
        (edges, is_reached[self.end as usize])
    }

    /// Whether a walk is in one and the same state wherever it may end.
    pub fn has_one_last_state(&self) -> bool {
        let mut targets = self.states.iter().flat_map(|exits| &exits.edges).map(|edge| edge.target);
        let first = if self.exits(Self::START).1 { Some(Self::START) } else { targets.next() };
        targets.all(|target| Some(target) == first)
    }
}

/// Whether inference already makes the step transitive. Repeating it would then be quadratic.
fn is_closed(step: &Expression, catalog: &Catalog) -> Result<bool> {
    match step {
        Expression::NamedNode(predicate) => Ok(catalog.is_transitive(catalog.intern(predicate)?)),
        Expression::Reverse(step) => is_closed(step, catalog),
        _ => Ok(false),
    }
}
