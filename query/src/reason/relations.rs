//! The links that hold for one property: those of all that imply it, types, and chains.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use quadmill_upi::Upi;

use super::cache::ReadSet;
use super::links::{self, Ends, Link, Links};
use super::schema::{DirectedProperty, Schema};
use super::stepper::Stepper;
use super::stored::Stored;
use super::typing::Feedback;
use crate::Result;
use crate::limits::Budget;
use crate::source::{Allowed, Lookup, Source};

/// A chain is assumed to give this many links for each stored one.
const CHAIN_REACH: u64 = 8;

/// What holds in some graphs under one schema. Cheap to clone.
#[derive(Clone)]
pub(super) struct Relations {
    pub(super) stored: Arc<Stored>,
    /// Worked out when it is first needed.
    pub(super) feedback: Arc<OnceLock<Arc<Feedback>>>,
}

impl Relations {
    pub(super) fn new(
        source: &Source,
        schema: &Arc<Schema>,
        graphs: &Lookup,
        budget: &Budget,
        read_set: Option<Arc<Mutex<ReadSet>>>,
    ) -> Self {
        let (source, schema, graphs) = (source.clone(), schema.clone(), graphs.clone());
        let stored = Stored { source, schema, graphs, budget: budget.clone(), read_set };
        Self { stored: Arc::new(stored), feedback: Arc::default() }
    }

    pub(super) fn schema(&self) -> &Schema {
        &self.stored.schema
    }

    /// Every link of a property.
    pub(super) fn all(&self, property: Upi, ends: &Ends) -> Links {
        let schema = self.schema();
        let below = schema.below(DirectedProperty::forward(property));
        let mut parts = Vec::new();
        if !schema.is_transitive(property) {
            parts.push(self.steps(&below, ends));
        }
        for chain in schema.chains(&below) {
            let (this, ends) = (self.clone(), ends.clone());
            parts.push(links::lazy(move || Ok(this.chained(chain, &ends))));
        }
        links::map(links::concat(parts), move |link| Link { via: property, ..link })
    }

    /// The links of these properties that need no chain. Their `via` means nothing.
    pub(super) fn steps(&self, below: &[DirectedProperty], ends: &Ends) -> Links {
        let typing = self.schema().typing();
        let mut parts =
            vec![self.stored.links_with(&self.untyped(below), ends, [true, false, true])];
        if below.contains(&typing) {
            parts.push(self.types(ends));
        }
        if below.contains(&typing.reversed()) {
            parts.push(links::map(self.types(&ends.reversed()), Link::reversed));
        }
        links::concat(parts)
    }

    /// Without the properties whose statements [`Relations::types`] reads anyway.
    fn untyped(&self, below: &[DirectedProperty]) -> Vec<DirectedProperty> {
        let (schema, mut rest) = (self.schema(), below.to_vec());
        for typing in [schema.typing(), schema.typing().reversed()] {
            if below.contains(&typing) {
                let read: hashbrown::HashSet<_> = schema.below(typing).into_iter().collect();
                rest.retain(|each| !read.contains(each));
            }
        }
        rest
    }

    /// Takes single steps along a property and all that imply it.
    pub(super) fn stepper(&self, property: Upi, is_reversed: bool) -> Stepper {
        let below: Arc<[_]> =
            self.schema().below(DirectedProperty { is_reversed, property }).into();
        let (this, measured) = (self.clone(), (self.clone(), below.clone()));
        Stepper::new(
            move |from| Ok(this.steps(&below, &Ends::new(from, Allowed::Any))),
            move || measured.0.estimate_steps(&measured.1, &Ends::default()),
            &self.stored.budget,
        )
    }

    fn estimate_steps(&self, below: &[DirectedProperty], ends: &Ends) -> Result<u64> {
        let typing = self.schema().typing();
        let mut rows = self.stored.estimate(&self.untyped(below), ends)?;
        for (each, ends) in [(typing, ends.clone()), (typing.reversed(), ends.reversed())] {
            if below.contains(&each) {
                rows += self.estimate_types(&ends)?;
            }
        }
        Ok(rows)
    }

    pub(super) fn estimate(&self, property: Upi, ends: &Ends) -> Result<u64> {
        let below = self.schema().below(DirectedProperty::forward(property));
        let rows = self.estimate_steps(&below, ends)?;
        let has_chains = below.iter().any(|each| self.schema().is_transitive(each.property));
        Ok(if has_chains { rows.max(1).saturating_mul(CHAIN_REACH) } else { rows })
    }
}
