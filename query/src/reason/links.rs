//! Streams of statements on their way through the rules.

use std::sync::Arc;

use quadmill_upi::Upi;

use crate::Result;
use crate::source::Allowed;

/// A statement between representatives. Where graphs are merged, all are in the default graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
// Links pass through many iterators, and each copy of an unaligned one stalls the processor.
#[repr(align(16))]
pub(crate) struct Link {
    pub from: Upi,
    pub via: Upi,
    pub to: Upi,
    pub graph: Upi,
}

impl Link {
    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from, ..self }
    }
}

/// May hold repeats. The same snapshot and schema always give them in the same order.
pub(crate) type Links = Box<dyn Iterator<Item = Result<Link>> + Send>;

/// The representatives that are wanted at the two ends. A stream may give other links as well.
#[derive(Clone, Default)]
pub(super) struct Ends {
    pub from: Arc<Allowed>,
    pub to: Arc<Allowed>,
}

impl Ends {
    pub fn new(from: Allowed, to: Allowed) -> Self {
        Self { from: Arc::new(from), to: Arc::new(to) }
    }

    pub fn reversed(&self) -> Self {
        Self { from: self.to.clone(), to: self.from.clone() }
    }

    pub fn towards(&self, to: Allowed) -> Self {
        Self { from: self.from.clone(), to: Arc::new(to) }
    }

    pub fn hold(&self, link: &Link) -> bool {
        self.from.contains(link.from) && self.to.contains(link.to)
    }
}

/// Concatenates what `expand` gives for each item, and calls it lazily.
pub(super) fn flat_map<T, I: Iterator<Item = Result<Link>> + Send + 'static>(
    mut items: impl Iterator<Item = Result<T>> + Send + 'static,
    mut expand: impl FnMut(T) -> Result<I> + Send + 'static,
) -> Links {
    let mut current: Option<I> = None;
    Box::new(std::iter::from_fn(move || {
        loop {
            if let Some(link) = current.as_mut().and_then(I::next) {
                return Some(link);
            }
            current = None;
            match items.next()?.and_then(&mut expand) {
                Ok(links) => current = Some(links),
                Err(error) => return Some(Err(error)),
            }
        }
    }))
}

/// Opens a stream when it is first read.
pub(super) fn lazy(open: impl FnOnce() -> Result<Links> + Send + 'static) -> Links {
    let (mut open, mut links) = (Some(open), none());
    Box::new(std::iter::from_fn(move || {
        if let Some(open) = open.take() {
            links = open().unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
        }
        links.next()
    }))
}

pub(super) fn map(links: Links, change: impl Fn(Link) -> Link + Send + 'static) -> Links {
    Box::new(links.map(move |link| link.map(&change)))
}

pub(super) fn filter(links: Links, keep: impl Fn(&Link) -> bool + Send + 'static) -> Links {
    Box::new(links.filter(move |link| link.as_ref().map_or(true, &keep)))
}

pub(super) fn concat(mut parts: Vec<Links>) -> Links {
    parts.retain(|part| part.size_hint().1 != Some(0));
    match parts.len() {
        ..=1 => parts.pop().unwrap_or_else(none),
        _ => Box::new(parts.into_iter().flatten()),
    }
}

pub(super) fn none() -> Links {
    Box::new(std::iter::empty())
}
