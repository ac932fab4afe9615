//! The nodes that a predicate leads to, breadth first.

use std::collections::VecDeque;

use oxrdf::{NamedNode, Term};
use quadmill_storage::Snapshot;
use quadmill_upi::{Kind, Upi};

use super::decoded;
use crate::Result;
use crate::limits::Budget;
use crate::reason::{OrderedSet, Reasoner, Stepper};
use crate::rows::BATCH_ROWS;
use crate::source::Source;
use crate::terms::Terms;

/// How many steps are taken, at most, before the nodes so far are given.
const STEPS_AT_ONCE: usize = 256;

#[derive(Clone, Debug)]
pub struct Reach {
    pub start: Term,
    pub predicate: NamedNode,
    /// From object to subject.
    pub backward: bool,
    pub max_depth: Option<u64>,
    /// Follows sub-properties, inverses and `owl:sameAs` too. A chain of a transitive property
    /// still counts each of its steps.
    pub infer: bool,
}

impl Reach {
    pub fn new(start: impl Into<Term>, predicate: NamedNode) -> Self {
        Self { start: start.into(), predicate, backward: false, max_depth: None, infer: false }
    }
}

/// Each node once with its distance, nearest first. The start comes at distance 0.
pub fn reach(
    snapshot: &Snapshot,
    request: &Reach,
    budget: &Budget,
) -> Result<impl Iterator<Item = Result<(Term, u64)>> + use<>> {
    let source = Source::new(snapshot.clone());
    let reasoner = if request.infer { Reasoner::of(&source, budget)? } else { None };
    let terms = Terms::new(source.clone(), budget.clone());
    let (start, predicate) = (terms.intern(&request.start)?, terms.intern(&request.predicate)?);
    let stepper = match &reasoner {
        Some(reasoner) => reasoner.stepper(predicate, request.backward),
        None => Stepper::stored(&source, predicate, request.backward, budget),
    };
    let mut found = OrderedSet::new(budget);
    found.insert(reasoner.as_ref().map_or(start, |reasoner| reasoner.representative(start)))?;
    Ok(ReachSearch {
        start,
        terms,
        reasoner,
        stepper,
        backward: request.backward,
        max_depth: request.max_depth.unwrap_or(u64::MAX),
        found,
        followed: 0,
        level: (0, 1),
        ready: VecDeque::new(),
    })
}

struct ReachSearch {
    start: Upi,
    terms: Terms,
    reasoner: Option<Reasoner>,
    stepper: Stepper,
    backward: bool,
    max_depth: u64,
    found: OrderedSet<Upi>,
    followed: usize,
    /// The distance of the nodes that are being followed, and where they end.
    level: (u64, usize),
    ready: VecDeque<(Term, u64)>,
}

impl ReachSearch {
    fn advance(&mut self) -> Result<()> {
        let (mut nodes, mut distances) = (Vec::new(), Vec::new());
        // An inverse can turn a literal into a subject, which no statement has.
        let is_subject =
            |node: &Upi| matches!(node.tag().kind(), Some(Kind::Iri | Kind::BlankNode));
        for _ in 0..STEPS_AT_ONCE {
            if self.followed == self.level.1 {
                self.level = (self.level.0 + 1, self.found.items().len());
            }
            let (distance, end) = (self.level.0, self.level.1.min(self.followed + BATCH_ROWS));
            let mut part = self.found.items()[self.followed..end].to_vec();
            if part.is_empty() || nodes.len() >= BATCH_ROWS {
                break;
            }
            self.followed = end;
            nodes.extend(
                self.reasoner.as_ref().map_or_else(|| part.clone(), |it| it.expand_same_as(&part)),
            );
            if distance == 0 {
                nodes.sort_by_key(|node| *node != self.start);
            }
            distances.resize(nodes.len(), distance);
            part.retain(|node| self.backward || is_subject(node));
            part.sort_unstable();
            if distance < self.max_depth && !part.is_empty() {
                self.stepper.step(part.clone(), |link| {
                    if part.binary_search(&link.from).is_ok()
                        && (!self.backward || is_subject(&link.to))
                    {
                        self.found.insert(link.to)?;
                    }
                    Ok(())
                })?;
            }
        }
        self.ready.extend(decoded(&nodes, &self.terms)?.into_iter().zip(distances));
        Ok(())
    }
}

impl Iterator for ReachSearch {
    type Item = Result<(Term, u64)>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty()
            && self.followed < self.found.items().len()
            && let Err(error) = self.advance()
        {
            self.followed = usize::MAX;
            return Some(Err(error));
        }
        self.ready.pop_front().map(Ok)
    }
}
