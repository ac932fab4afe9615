//! Finds the schema, which may itself be inferred: a sub-property of `rdfs:subClassOf`, say.
//!
//! Each round reads the schema's statements as the round before lets them follow, until one finds
//! nothing new.

use std::sync::Arc;

use bytesize::ByteSize;
use parking_lot::Mutex;

use super::cache::Footprint;
use super::distinct::Seen;
use super::identity::Identity;
use super::links::Ends;
use super::relations::Relations;
use super::schema::{Directed, Fact, Schema};
use super::vocabulary::{Vocabulary, Word};
use crate::limits::{Budget, Reservation};
use crate::source::{Allowed, Lookup, Source};
use crate::{Error, Result};

/// What a fact takes in a schema, with its edges in both directions.
const FACT_BYTES: usize = 128;
/// A schema stays in the memory of all queries, and may take this share of it.
const MEMORY_SHARE: usize = 2;

pub(super) struct Loaded {
    /// The schema of each round, from the one that knows nothing. Explanations need them all.
    pub rounds: Vec<Arc<Schema>>,
    pub footprint: Footprint,
    _memory: Reservation,
}

impl Loaded {
    pub fn schema(&self) -> &Arc<Schema> {
        &self.rounds[self.rounds.len() - 1]
    }

    pub fn read(stored: &Source, vocabulary: Vocabulary, budget: &Budget) -> Result<Self> {
        let mut schema = Arc::new(Schema::new(vocabulary, Vec::new(), Identity::default()));
        let (footprint, mut rounds) = (Arc::new(Mutex::default()), vec![schema.clone()]);
        let mut memory = budget.reserve();
        loop {
            let noted = Some(footprint.clone());
            let found = facts(&Relations::new(stored, &schema, &Lookup::default(), budget, noted))?;
            let (same, facts): (Vec<Fact>, _) =
                found.items().iter().partition(|fact| fact.word == Word::SameAs);
            drop(found);
            if same.is_empty() && facts.len() == known_facts(&schema, budget)? {
                let footprint = std::mem::take(&mut *footprint.lock());
                return Ok(Self { rounds, footprint, _memory: memory });
            }
            let bytes = (facts.len() + same.len() + schema.identity.joins.len()) * FACT_BYTES;
            check_size(memory.bytes() + bytes, budget)?;
            memory.grow(bytes)?;
            let identity = schema.identity.with(same.iter().map(|fact| fact.ends));
            schema = Arc::new(Schema::new(vocabulary, facts, identity));
            rounds.push(schema.clone());
        }
    }
}

fn check_size(bytes: usize, budget: &Budget) -> Result<()> {
    let most = budget.pool().limit() / MEMORY_SHARE;
    if bytes <= most {
        return Ok(());
    }
    Err(Error::Limit(format!(
        "the store's schema and owl:sameAs statements need more than the {} that reasoning may \
         hold; raise `memory`, or ask without inference",
        ByteSize(most as u64)
    )))
}

/// How many of its facts differ under its own representatives.
fn known_facts(schema: &Schema, budget: &Budget) -> Result<usize> {
    let mut distinct = Seen::new(budget);
    for fact in &schema.facts {
        let ends = fact.ends.map(|end| schema.identity.representative(end));
        distinct.insert(Fact { ends, ..*fact })?;
    }
    Ok(distinct.items().len())
}

fn facts(relations: &Relations) -> Result<Seen<Fact>> {
    use Word::*;
    let (schema, budget) = (relations.schema(), &relations.stored.budget);
    let (mut facts, any) = (Seen::new(budget), Ends::default());
    for word in [
        SameAs,
        SubClassOf,
        SubPropertyOf,
        InverseOf,
        Domain,
        Range,
        TransitiveProperty,
        SymmetricProperty,
    ] {
        let term = schema.term(word);
        let ends = match word {
            TransitiveProperty | SymmetricProperty => any.towards(Allowed::One(term)),
            _ => any.clone(),
        };
        let links = match word {
            // Hierarchies and groups are walked anyway, so their single steps are enough.
            SameAs | SubClassOf | SubPropertyOf => {
                relations.steps(&schema.below(Directed::forward(term)), &ends)
            }
            TransitiveProperty | SymmetricProperty => relations.all(schema.term(Type), &ends),
            _ => relations.all(term, &ends),
        };
        for link in links {
            let link = link?;
            let is_idle = word == SameAs && link.from >= link.to;
            if ends.hold(&link) && !is_idle {
                facts.insert(Fact { word, ends: [link.from, link.to] })?;
                check_size(facts.items().len() * FACT_BYTES, budget)?;
            }
        }
    }
    Ok(facts)
}
