//! The stored statements of some graphs, as links between representatives.

use std::sync::Arc;

use parking_lot::Mutex;
use quadmill_storage::{Columns, Place};
use quadmill_upi::Upi;

use super::cache::ReadSet;
use super::links::{self, Ends, Link, Links};
use super::schema::{DirectedProperty, Schema};
use crate::Result;
use crate::limits::Budget;
use crate::source::{Allowed, Lookup, Source};

#[derive(Clone)]
pub(super) struct Stored {
    pub source: Source,
    pub schema: Arc<Schema>,
    pub graphs: Lookup,
    pub budget: Budget,
    /// Records what is read, while a schema is being loaded.
    pub read_set: Option<Arc<Mutex<ReadSet>>>,
}

impl Stored {
    /// The statements whose terms have these representatives.
    pub fn lookup(&self, predicates: &Allowed, ends: &Ends) -> Lookup {
        let places = [
            (Place::Subject, &*ends.from),
            (Place::Predicate, predicates),
            (Place::Object, &ends.to),
        ];
        let lookup =
            places.into_iter().fold(self.graphs.clone(), |lookup, (place, allowed)| match allowed
                .terms()
                .filter(|_| !self.schema.same_as.is_empty())
            {
                Some(terms) => {
                    lookup.among(place, self.schema.same_as.expand_same_as(terms.iter().copied()))
                }
                None => lookup.allowing(place, allowed.clone()),
            });
        if let Some(read_set) = &self.read_set {
            read_set.lock().add(&lookup);
        }
        lookup
    }

    /// A lookup for each direction that any of the properties has, and whether it is reversed.
    pub fn lookups(&self, properties: &[DirectedProperty], ends: &Ends) -> Vec<(Lookup, bool)> {
        let one_way = |is_reversed| {
            let chosen = properties.iter().filter(|each| each.is_reversed == is_reversed);
            let chosen = Vec::from_iter(chosen.map(|each| each.property));
            let ends = if is_reversed { ends.reversed() } else { ends.clone() };
            (!chosen.is_empty()).then(|| (self.lookup(&Allowed::among(chosen), &ends), is_reversed))
        };
        [false, true].into_iter().filter_map(one_way).collect()
    }

    /// The links of these properties. Those of a reversed property are reversed.
    pub fn links(&self, properties: &[DirectedProperty], ends: &Ends) -> Links {
        self.links_with(properties, ends, [true; 3])
    }

    /// As [`Stored::links`], but of `from`, `via` and `to` only the `wanted` ones mean anything.
    pub fn links_with(
        &self,
        properties: &[DirectedProperty],
        ends: &Ends,
        wanted: [bool; 3],
    ) -> Links {
        let turned = |(lookup, is_reversed)| match (is_reversed, wanted) {
            (false, _) => self.read(lookup, wanted),
            (true, [from, via, to]) => {
                links::map(self.read(lookup, [to, via, from]), Link::reversed)
            }
        };
        links::concat(self.lookups(properties, ends).into_iter().map(turned).collect())
    }

    pub fn read(&self, lookup: Lookup, [subject, predicate, object]: [bool; 3]) -> Links {
        let Self { source, schema, budget, .. } = self.clone();
        let is_apart = !lookup.merges_graphs();
        let mut wanted = [subject, predicate, object, is_apart];
        // A place with one term need not be read.
        let known = Place::ALL.map(|place| match lookup.allowed(place) {
            Allowed::One(term) if std::mem::take(&mut wanted[place as usize]) => *term,
            _ => Upi::DEFAULT_GRAPH,
        });
        links::lazy(move || {
            Ok(links::flat_map(
                source.read(&lookup, wanted)?,
                move |Columns { rows, mut terms }| {
                    budget.check()?;
                    for (place, column) in terms.iter_mut().enumerate() {
                        column.resize(rows, known[place]);
                        if place != Place::Graph as usize && !schema.same_as.is_empty() {
                            column
                                .iter_mut()
                                .for_each(|it| *it = schema.same_as.representative(*it));
                        }
                    }
                    let [from, via, to, graph] = terms;
                    Ok((0..rows).map(move |at| {
                        Ok(Link { from: from[at], via: via[at], to: to[at], graph: graph[at] })
                    }))
                },
            ))
        })
    }

    pub fn estimate(&self, properties: &[DirectedProperty], ends: &Ends) -> Result<u64> {
        let lookups = self.lookups(properties, ends);
        lookups.iter().map(|(lookup, _)| self.source.estimate(lookup)).sum()
    }
}
