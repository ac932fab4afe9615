//! RDFS++ at query time. Nothing inferred is stored, so a delete takes its inferences with it.
//!
//! The schema is read from all graphs, closed under the rules and cached. A lookup is then
//! rewritten into batched lookups of stored statements. Internally, each `owl:sameAs` group is one
//! representative term, and literals may be subjects. Only the final answer is expanded to all
//! members of a group, and stripped of statements that RDF does not allow.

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

pub(crate) use distinct::OrderedSet;
pub use inferred::{Explainer, inferred};
pub(crate) use stepper::Stepper;

use self::loading::LoadedSchema;
use self::relations::Relations;
use self::schema::Schema;
use crate::Result;
use crate::limits::Budget;
use crate::source::{Lookup, Source};

/// For how many sets of graphs the derived relations are cached.
const KEPT_SCOPES: usize = 4;

/// Reasons over one snapshot, for one query.
pub(crate) struct Reasoner {
    stored: Source,
    loaded: Arc<LoadedSchema>,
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
        self.schema().same_as.representative(term)
    }

    /// The terms that these representatives stand for, in ascending order.
    pub fn expand_same_as(&self, representatives: &[Upi]) -> Vec<Upi> {
        self.schema().same_as.expand_same_as(representatives.iter().copied())
    }
}
