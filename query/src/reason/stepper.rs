//! The links that leave a set of nodes, level after level of a search.
//!
//! Each level is one batched lookup. A deep, narrow search would need one lookup per node. So once
//! the lookups have cost as much as reading all links would, all links are loaded, if they fit.

use std::sync::Arc;

use quadmill_upi::Upi;

use super::identity::SameAsGroups;
use super::links::{Ends, Link, Links};
use super::schema::{DirectedProperty, Schema};
use super::stored::Stored;
use super::vocabulary::Vocabulary;
use crate::limits::{Budget, Reservation};
use crate::source::{Allowed, Lookup, Source};
use crate::{Error, Result};

/// A lookup costs about as much as reading this many links.
const LOOKUP_COST: u64 = 64;
/// A search of fewer levels never asks how many links there are.
const FEW_LOOKUPS: u64 = 32;
/// The held links take at most this share of the memory of all queries.
const MEMORY_SHARE: usize = 4;

enum LinkCache {
    /// Holds the estimated number of links, once that has been computed.
    Undecided(Option<u64>),
    /// In ascending order.
    Loaded {
        links: Vec<Link>,
        _memory: Reservation,
    },
    Refused,
}

pub(crate) struct Stepper {
    open: Box<dyn Fn(Allowed) -> Result<Links> + Send>,
    estimate: Box<dyn Fn() -> Result<u64> + Send>,
    budget: Budget,
    lookups: u64,
    cache: LinkCache,
}

impl Stepper {
    /// `open` gives the links from the allowed nodes, and `estimate` about how many there are in all.
    pub(super) fn new(
        open: impl Fn(Allowed) -> Result<Links> + Send + 'static,
        estimate: impl Fn() -> Result<u64> + Send + 'static,
        budget: &Budget,
    ) -> Self {
        let (open, estimate, budget) = (Box::new(open), Box::new(estimate), budget.clone());
        Self { open, estimate, budget, lookups: 0, cache: LinkCache::Undecided(None) }
    }

    /// Takes steps along the stored statements of one predicate, in all graphs.
    pub fn stored(source: &Source, property: Upi, is_reversed: bool, budget: &Budget) -> Self {
        let vocabulary = Vocabulary::of(&source.snapshot().encoder());
        let schema = Arc::new(Schema::new(vocabulary, Vec::new(), SameAsGroups::default()));
        let (source, graphs) = (source.clone(), Lookup::default());
        let stored = Stored { source, schema, graphs, budget: budget.clone(), read_set: None };
        let (measured, along) = (stored.clone(), [DirectedProperty { is_reversed, property }]);
        Self::new(
            move |from| Ok(stored.links(&along, &Ends::new(from, Allowed::Any))),
            move || measured.estimate(&along, &Ends::default()),
            budget,
        )
    }

    /// Visits the links that leave `nodes`, which are distinct, and perhaps others.
    pub fn step(
        &mut self,
        nodes: Vec<Upi>,
        mut visit: impl FnMut(Link) -> Result<()>,
    ) -> Result<()> {
        self.budget.check()?;
        self.decide()?;
        let LinkCache::Loaded { links, .. } = &self.cache else {
            self.lookups += 1;
            return (self.open)(Allowed::among(nodes))?.try_for_each(|link| visit(link?));
        };
        nodes.into_iter().try_for_each(|node| {
            let own = &links[links.partition_point(|link| link.from < node)..];
            own.iter().take_while(|link| link.from == node).try_for_each(|link| visit(*link))
        })
    }

    fn decide(&mut self) -> Result<()> {
        let (LinkCache::Undecided(size), FEW_LOOKUPS..) = (&mut self.cache, self.lookups) else {
            return Ok(());
        };
        let size = match size {
            Some(size) => *size,
            None => *size.insert((self.estimate)()?),
        };
        if self.lookups * LOOKUP_COST >= size {
            self.cache = match self.read_all() {
                Err(Error::Memory { .. }) => LinkCache::Refused,
                cache => cache?,
            };
        }
        Ok(())
    }

    fn read_all(&self) -> Result<LinkCache> {
        let (mut links, mut memory) = (Vec::new(), self.budget.reserve());
        for link in (self.open)(Allowed::Any)? {
            links.push(link?);
            let bytes = links.capacity() * size_of::<Link>();
            if bytes > self.budget.pool().limit() / MEMORY_SHARE {
                return Ok(LinkCache::Refused);
            } else if bytes > memory.bytes() {
                memory.resize(bytes)?;
            }
        }
        links.sort_unstable();
        Ok(LinkCache::Loaded { links, _memory: memory })
    }
}
