//! RDFS++ at query time. Nothing inferred is stored, so a delete takes its inferences with it.
//!
//! The schema is read from all graphs, closed under the rules and cached. A lookup is then
//! rewritten into batched lookups of stored statements. All of that sees one representative of each
//! `owl:sameAs` group, and lets literals be subjects; only the answer is spelled out and made legal.

mod answer;
mod cache;
mod derivation;
mod distinct;
mod hierarchy;
mod identity;
mod inferred;
mod links;
mod loading;
mod relations;
mod schema;
mod stepper;
mod stored;
mod transitive;
mod typing;
mod vocabulary;
mod why;

use std::sync::Arc;

use parking_lot::Mutex;
use quadmill_upi::Upi;

pub(crate) use distinct::Seen;
pub use inferred::{Reasons, inferred};
pub(crate) use stepper::Stepper;

use self::loading::Loaded;
use self::relations::Relations;
use self::schema::Schema;
use crate::Result;
use crate::limits::Budget;
use crate::source::{Lookup, Source};

/// How many choices of graphs keep what has been worked out for them.
const KEPT_SCOPES: usize = 4;

/// Reasons over one snapshot, for one query.
pub(crate) struct Reasoner {
    stored: Source,
    loaded: Arc<Loaded>,
    budget: Budget,
    scopes: Mutex<Vec<(Lookup, Relations)>>,
}

impl Reasoner {
    /// `None` if the snapshot has no statement from which anything could follow.
    pub fn of(stored: &Source, budget: &Budget) -> Result<Option<Self>> {
        let loaded = cache::schema_of(stored, budget)?;
        let (stored, budget) = (stored.clone(), budget.clone());
        Ok((!loaded.schema().is_empty()).then(|| Self {
            stored,
            loaded,
            budget,
            scopes: Mutex::default(),
        }))
    }

    fn schema(&self) -> &Arc<Schema> {
        self.loaded.schema()
    }

    /// What holds in the graphs of `lookup`.
    fn relations(&self, lookup: &Lookup) -> Relations {
        let (graphs, mut scopes) = (lookup.graphs(), self.scopes.lock());
        if let Some((_, known)) = scopes.iter().find(|(each, _)| *each == graphs) {
            return known.clone();
        }
        let relations = Relations::new(&self.stored, self.schema(), &graphs, &self.budget, None);
        scopes.truncate(KEPT_SCOPES - 1);
        scopes.insert(0, (graphs, relations.clone()));
        relations
    }

    /// Takes single steps along a property and all that imply it, in all graphs.
    pub fn stepper(&self, property: Upi, is_reversed: bool) -> Stepper {
        self.relations(&Lookup::default()).stepper(self.representative(property), is_reversed)
    }

    /// The term that stands for `term` in links.
    pub fn representative(&self, term: Upi) -> Upi {
        self.schema().identity.representative(term)
    }

    /// The terms that these representatives stand for, in rising order.
    pub fn spelled_out(&self, representatives: &[Upi]) -> Vec<Upi> {
        self.schema().identity.spelled_out(representatives.iter().copied())
    }
}
