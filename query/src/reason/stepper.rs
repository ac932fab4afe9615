//! The links that leave a set of nodes, level after level of a search.
//!
//! Each level is one batched lookup. A long thin search would pay for a lookup a node, so once the
//! lookups have cost as much as reading all links would, these are read and held, if they fit.

use std::sync::Arc;

use quadmill_upi::Upi;

use super::identity::Identity;
use super::links::{Ends, Link, Links};
use super::schema::{Directed, Schema};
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

enum Holding {
    /// With the number of links, once that is asked.
    Undecided(Option<u64>),
    /// In rising order.
    Held {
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
    holding: Holding,
}

impl Stepper {
    /// `open` gives the links from the allowed nodes, and `estimate` about how many there are in all.
    pub(super) fn new(
        open: impl Fn(Allowed) -> Result<Links> + Send + 'static,
        estimate: impl Fn() -> Result<u64> + Send + 'static,
        budget: &Budget,
    ) -> Self {
        let (open, estimate, budget) = (Box::new(open), Box::new(estimate), budget.clone());
        Self { open, estimate, budget, lookups: 0, holding: Holding::Undecided(None) }
    }

    /// Takes steps along the stored statements of one predicate, in all graphs.
    pub fn stored(source: &Source, property: Upi, is_reversed: bool, budget: &Budget) -> Self {
        let vocabulary = Vocabulary::of(&source.snapshot().encoder());
        let schema = Arc::new(Schema::new(vocabulary, Vec::new(), Identity::default()));
        let (source, graphs) = (source.clone(), Lookup::default());
        let stored = Stored { source, schema, graphs, budget: budget.clone(), footprint: None };
        let (measured, along) = (stored.clone(), [Directed { is_reversed, property }]);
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
        let Holding::Held { links, .. } = &self.holding else {
            self.lookups += 1;
            return (self.open)(Allowed::among(nodes))?.try_for_each(|link| visit(link?));
        };
        nodes.into_iter().try_for_each(|node| {
            let own = &links[links.partition_point(|link| link.from < node)..];
            own.iter().take_while(|link| link.from == node).try_for_each(|link| visit(*link))
        })
    }

    fn decide(&mut self) -> Result<()> {
        let (Holding::Undecided(size), FEW_LOOKUPS..) = (&mut self.holding, self.lookups) else {
            return Ok(());
        };
        let size = match size {
            Some(size) => *size,
            None => *size.insert((self.estimate)()?),
        };
        if self.lookups * LOOKUP_COST >= size {
            self.holding = match self.read_all() {
                Err(Error::Memory { .. }) => Holding::Refused,
                holding => holding?,
            };
        }
        Ok(())
    }

    fn read_all(&self) -> Result<Holding> {
        let (mut links, mut memory) = (Vec::new(), self.budget.reserve());
        for link in (self.open)(Allowed::Any)? {
            links.push(link?);
            let bytes = links.capacity() * size_of::<Link>();
            if bytes > self.budget.pool().limit() / MEMORY_SHARE {
                return Ok(Holding::Refused);
            } else if bytes > memory.bytes() {
                memory.resize(bytes)?;
            }
        }
        links.sort_unstable();
        Ok(Holding::Held { links, _memory: memory })
    }
}
