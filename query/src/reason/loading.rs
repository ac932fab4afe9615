//! Finds the schema, which may itself be inferred: a sub-property of `rdfs:subClassOf`, say.
//!
//! Each round reads the schema's statements with the inferences of the previous round's schema,
//! until a round finds nothing new.

use std::sync::Arc;

use bytesize::ByteSize;
use parking_lot::Mutex;

use super::cache::ReadSet;
use super::distinct::OrderedSet;
use super::identity::SameAsGroups;
use super::links::Ends;
use super::relations::Relations;
use super::schema::{DirectedProperty, Fact, Schema};
use super::vocabulary::{Keyword, Vocabulary};
use crate::limits::{Budget, Reservation};
use crate::source::{Allowed, Lookup, Source};
use crate::{Error, Result};

/// What a fact takes in a schema, with its edges in both directions.
const FACT_BYTES: usize = 128;
/// A schema stays in the memory of all queries, and may take this share of it.
const MEMORY_SHARE: usize = 2;

pub(super) struct LoadedSchema {
    /// The schema of each round, from the one that knows nothing. Explanations need them all.
    pub rounds: Vec<Arc<Schema>>,
    pub read_set: ReadSet,
    _memory: Reservation,
}

impl LoadedSchema {
    pub fn schema(&self) -> &Arc<Schema> {
        &self.rounds[self.rounds.len() - 1]
    }

    pub fn read(stored: &Source, vocabulary: Vocabulary, budget: &Budget) -> Result<Self> {
        let mut schema = Arc::new(Schema::new(vocabulary, Vec::new(), SameAsGroups::default()));
        let (read_set, mut rounds) = (Arc::new(Mutex::default()), vec![schema.clone()]);
        let mut memory = budget.reserve();
        loop {
            let noted = Some(read_set.clone());
            let found = facts(&Relations::new(stored, &schema, &Lookup::default(), budget, noted))?;
            let (same, facts): (Vec<Fact>, _) =
                found.items().iter().partition(|fact| fact.keyword == Keyword::SameAs);
            drop(found);
            if same.is_empty() && facts.len() == known_facts(&schema, budget)? {
                let read_set = std::mem::take(&mut *read_set.lock());
                return Ok(Self { rounds, read_set, _memory: memory });
            }
            let bytes = (facts.len() + same.len() + schema.same_as.joins.len()) * FACT_BYTES;
            check_size(memory.bytes() + bytes, budget)?;
            memory.grow(bytes)?;
            let same_as = schema.same_as.with(same.iter().map(|fact| fact.ends));
            schema = Arc::new(Schema::new(vocabulary, facts, same_as));
            rounds.push(schema.clone());
        }
    }
}

fn check_size(bytes: usize, budget: &Budget) -> Result<()> {
    let max = budget.pool().limit() / MEMORY_SHARE;
    if bytes <= max {
        return Ok(());
    }
    Err(Error::Limit(format!(
        "the store's schema and owl:sameAs statements need more than the {} that reasoning may \
         hold; raise `memory`, or ask without inference",
        ByteSize(max as u64)
    )))
}

/// How many of its facts differ under its own representatives.
fn known_facts(schema: &Schema, budget: &Budget) -> Result<usize> {
    let mut distinct = OrderedSet::new(budget);
    for fact in &schema.facts {
        let ends = fact.ends.map(|end| schema.same_as.representative(end));
        distinct.insert(Fact { ends, ..*fact })?;
    }
    Ok(distinct.items().len())
}

fn facts(relations: &Relations) -> Result<OrderedSet<Fact>> {
    use Keyword::*;
    let (schema, budget) = (relations.schema(), &relations.stored.budget);
    let (mut facts, any) = (OrderedSet::new(budget), Ends::default());
    for keyword in [
        SameAs,
        SubClassOf,
        SubPropertyOf,
        InverseOf,
        Domain,
        Range,
        TransitiveProperty,
        SymmetricProperty,
    ] {
        let term = schema.term(keyword);
        let ends = match keyword {
            TransitiveProperty | SymmetricProperty => any.towards(Allowed::One(term)),
            _ => any.clone(),
        };
        let links = match keyword {
            // Hierarchies and groups are walked anyway, so their single steps are enough.
            SameAs | SubClassOf | SubPropertyOf => {
                relations.steps(&schema.below(DirectedProperty::forward(term)), &ends)
            }
            TransitiveProperty | SymmetricProperty => relations.all(schema.term(Type), &ends),
            _ => relations.all(term, &ends),
        };
        for link in links {
            let link = link?;
            let is_idle = keyword == SameAs && link.from >= link.to;
            if ends.hold(&link) && !is_idle {
                facts.insert(Fact { keyword, ends: [link.from, link.to] })?;
                check_size(facts.items().len() * FACT_BYTES, budget)?;
            }
        }
    }
    Ok(facts)
}
