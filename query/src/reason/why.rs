//! One derivation of an inferred statement, as the stored statements at its leaves.
//!
//! A fact of the schema is derived under the previous round's schema, and a type from feedback
//! under the earlier feedback, so no derivation is circular. Links are derived between
//! representatives. At the end, `owl:sameAs` statements are added to connect the terms that were
//! actually used.

use std::collections::VecDeque;

use hashbrown::{HashMap, HashSet};
use quadmill_upi::Upi;

use super::Reasoner;
use super::hierarchy::Pairs;
use super::links::{Ends, Link};
use super::relations::Relations;
use super::schema::{DirectedProperty, Fact};
use super::vocabulary::Keyword;
use crate::source::{Allowed, Lookup};
use crate::{Error, Result};

/// The facts of a round by its own representatives, each as it was found.
type Found = HashMap<Fact, Fact>;

pub(super) struct Prover {
    reasoner: Reasoner,
    /// For each round.
    found: Vec<Found>,
    /// The trees of the groups, with each edge in both directions.
    joins: Pairs<Upi, Upi>,
}

/// Where a link is to be derived.
#[derive(Clone)]
pub(super) struct ProofContext {
    pub round: usize,
    pub relations: Relations,
}

pub(super) enum Goal {
    Fact(usize, Fact),
    /// A link of the feedback, in the setting that was before it.
    Fed(ProofContext, Link),
}

pub(super) struct Proof<'a> {
    prover: &'a Prover,
    pub quads: Vec<[Upi; 4]>,
    pub goals: VecDeque<Goal>,
    /// The terms used so far. Those in one `owl:sameAs` group must be proved to be the same.
    pub terms: Vec<Upi>,
    facts: HashSet<(usize, Fact)>,
}

impl Prover {
    pub fn new(reasoner: Reasoner) -> Self {
        let found = reasoner.loaded.rounds.iter().map(|schema| {
            let own = |fact: &Fact| fact.ends.map(|end| schema.same_as.representative(end));
            schema.facts.iter().map(|fact| (Fact { ends: own(fact), ..*fact }, *fact)).collect()
        });
        let joins = reasoner.schema().same_as.joins.iter();
        let joins = joins.flat_map(|&[one, other]| [(one, other), (other, one)]).collect();
        Self { found: found.collect(), joins, reasoner }
    }

    pub fn prove(&self, triple: [Upi; 3], graphs: &Lookup) -> Result<Option<Vec<[Upi; 4]>>> {
        let (quads, goals, facts) = Default::default();
        let mut proof = Proof { prover: self, quads, goals, terms: triple.to_vec(), facts };
        let [from, via, to] = triple.map(|term| self.reasoner.representative(term));
        let relations = self.reasoner.relations(graphs);
        if !proof.link(&ProofContext { round: self.found.len() - 1, relations }, via, [from, to])? {
            return Ok(None);
        }
        let mut first_met = HashMap::new();
        while !proof.goals.is_empty() || !proof.terms.is_empty() {
            self.reasoner.budget.check()?;
            if let Some(goal) = proof.goals.pop_front() {
                proof.reach(goal)?;
            } else if let Some(term) = proof.terms.pop() {
                proof.tie(term, &mut first_met);
            }
        }
        let mut seen = HashSet::new();
        proof.quads.retain(|quad| seen.insert(*quad));
        Ok(Some(proof.quads))
    }

    /// In all graphs, under the schema of a round.
    fn context(&self, round: usize) -> ProofContext {
        let Reasoner { stored, loaded, budget, .. } = &self.reasoner;
        let schema = &loaded.rounds[round];
        ProofContext {
            round,
            relations: Relations::new(stored, schema, &Lookup::default(), budget, None),
        }
    }
}

impl Proof<'_> {
    /// Adds to the proof a fact, if the schema of the round has it.
    pub fn fact(&mut self, context: &ProofContext, keyword: Keyword, ends: [Upi; 2]) -> bool {
        // The earliest round that has a fact gives its simplest derivation.
        let mut rounds = self.prover.found[..=context.round].iter().skip(1).enumerate();
        let found =
            rounds.find_map(|(before, found)| Some((before, *found.get(&Fact { keyword, ends })?)));
        self.goals.extend(found.map(|(before, fact)| Goal::Fact(before, fact)));
        found.is_some()
    }

    /// Records that a rule relies on a term being this keyword.
    pub fn keyword(&mut self, context: &ProofContext, keyword: Keyword) {
        self.terms.push(context.relations.schema().vocabulary.term(keyword));
    }

    /// Adds to the proof what the vocabulary itself says of a property.
    pub fn axiom(&mut self, context: &ProofContext, property: Upi) {
        use Keyword::*;
        for keyword in
            [SubClassOf, SubPropertyOf, SameAs, InverseOf, EquivalentClass, EquivalentProperty]
        {
            if context.relations.schema().term(keyword) == property {
                self.keyword(context, keyword);
            }
        }
    }

    /// Adds to the proof the facts by which one property implies another.
    pub fn implication(
        &mut self,
        context: &ProofContext,
        sub: DirectedProperty,
        of: DirectedProperty,
    ) {
        let schema = context.relations.schema();
        for (sub, of) in schema.properties.up.shortest_path(sub, of).unwrap_or_default() {
            let (ends, symmetric) =
                ([sub.property, of.property], schema.term(Keyword::SymmetricProperty));
            let is_stated = match sub.is_reversed == of.is_reversed {
                true => self.fact(context, Keyword::SubPropertyOf, ends),
                false => {
                    self.fact(context, Keyword::InverseOf, ends)
                        || (ends[0] == ends[1]
                            && self.fact(context, Keyword::SymmetricProperty, [ends[0], symmetric]))
                }
            };
            if !is_stated {
                ends.into_iter().for_each(|property| self.axiom(context, property));
            }
        }
    }

    fn reach(&mut self, goal: Goal) -> Result<()> {
        let is_reached = match goal {
            Goal::Fed(context, link) => self.fed(&context, link)?,
            Goal::Fact(round, fact) if !self.facts.insert((round, fact)) => true,
            Goal::Fact(round, Fact { keyword, ends }) => {
                let context = self.prover.context(round);
                let is_class =
                    matches!(keyword, Keyword::TransitiveProperty | Keyword::SymmetricProperty);
                let predicate = if is_class { Keyword::Type } else { keyword };
                [keyword, predicate]
                    .into_iter()
                    .for_each(|keyword| self.keyword(&context, keyword));
                self.link(&context, context.relations.schema().term(predicate), ends)?
            }
        };
        is_reached.then_some(()).ok_or_else(|| Error::Internal("an inference has no reason".into()))
    }

    /// Shows that a term is the same as the one of its group that was met first.
    fn tie(&mut self, term: Upi, first_met: &mut HashMap<Upi, (Upi, HashSet<Upi>)>) {
        let Prover { reasoner, joins, .. } = self.prover;
        let group = first_met.entry(reasoner.representative(term));
        let (first, tied) = group.or_insert_with(|| (term, HashSet::from([term])));
        if tied.contains(&term) {
            return;
        }
        for (one, other) in joins.shortest_path(*first, term).unwrap_or_default() {
            if tied.insert(other) {
                // The round that joined them is the last in which they were two.
                let rounds = reasoner.loaded.rounds.iter().map(|schema| &schema.same_as);
                let apart =
                    rounds.take_while(|it| it.representative(one) != it.representative(other));
                let fact = Fact { keyword: Keyword::SameAs, ends: [one, other] };
                self.goals.push_back(Goal::Fact(apart.count() - 1, fact));
            }
        }
    }
}

pub(super) fn between([from, to]: [Upi; 2]) -> Ends {
    Ends::new(Allowed::One(from), Allowed::One(to))
}
