//! The interface through which queries read statements, stored or inferred.

mod graphs;
mod lookup;

use std::sync::Arc;

use quadmill_storage::{Columns, Pattern, Place, Selection, Snapshot};
use quadmill_upi::Upi;

pub use graphs::Graphs;
pub(crate) use lookup::Allowed;
pub use lookup::Lookup;

use crate::Result;
use crate::limits::Budget;

/// Matching statements, a batch at a time.
pub(crate) type Matches = Box<dyn Iterator<Item = Result<Columns>> + Send>;

/// Answers lookups with the stored statements and all that follow from them.
pub(crate) trait Inference: Send + Sync {
    /// Whether any inferred statement could match.
    fn affects(&self, lookup: &Lookup) -> bool;
    fn read(&self, lookup: &Lookup, wanted: [bool; 4]) -> Matches;
    fn estimate(&self, lookup: &Lookup) -> Result<u64>;
    fn sample(&self, lookup: &Lookup, max: usize) -> Result<Vec<[Upi; 4]>>;
    fn is_transitive(&self, property: Upi) -> bool;
    /// The text of a predicate that may be inferred although no stored statement has it.
    fn text(&self, term: Upi) -> Option<&'static str>;
}

#[derive(Clone)]
pub struct Source {
    snapshot: Snapshot,
    reasoner: Option<Arc<dyn Inference>>,
    keeps_order: bool,
}

impl Source {
    pub fn new(snapshot: Snapshot) -> Self {
        Self { snapshot, reasoner: None, keeps_order: false }
    }

    /// Makes the order of all reads depend on the statements alone, and not on their chunks.
    pub(crate) fn keeping_order(self) -> Self {
        Self { keeps_order: true, ..self }
    }

    /// The same statements, and all that follow from them.
    pub(crate) fn with_reasoner(self, reasoner: Arc<dyn Inference>) -> Self {
        Self { reasoner: Some(reasoner), ..self }
    }

    pub(crate) fn stored(&self) -> Self {
        Self::new(self.snapshot.clone())
    }

    /// The reasoner, if it may add to what `lookup` finds.
    fn reasoner(&self, lookup: &Lookup) -> Option<&dyn Inference> {
        self.reasoner.as_deref().filter(|it| !lookup.is_stored_only() && it.affects(lookup))
    }

    pub(crate) fn is_transitive(&self, property: Upi) -> bool {
        self.reasoner.as_ref().is_some_and(|reasoner| reasoner.is_transitive(property))
    }

    /// The text of a term that only an inferred statement may have.
    pub(crate) fn inferred_text(&self, term: Upi) -> Option<&'static str> {
        self.reasoner.as_ref()?.text(term)
    }

    pub fn snapshot(&self) -> &Snapshot {
        &self.snapshot
    }

    fn select(&self, lookup: &Lookup) -> Selection {
        let single = Place::ALL.map(|place| match lookup.allowed(place) {
            Allowed::One(term) => Some(*term),
            _ => None,
        });
        let places = Place::ALL.into_iter().map(|place| (place, lookup.allowed(place)));
        places.fold(self.snapshot.select(Pattern::from(single)), |selection, (place, allowed)| {
            match allowed {
                Allowed::Any | Allowed::One(_) => selection,
                Allowed::Among(terms) => selection.among(place, terms),
                Allowed::Within(ranges) => selection.within(place, ranges.clone()),
            }
        })
    }

    /// The terms at the `wanted` places of each matching statement.
    pub(crate) fn read(&self, lookup: &Lookup, wanted: [bool; 4]) -> Result<Matches> {
        if let Some(reasoner) = self.reasoner(lookup) {
            return Ok(reasoner.read(lookup, wanted));
        }
        Ok(Box::new(self.select(lookup).columns(wanted)?.map(|batch| Ok(batch?))))
    }

    /// The same in no set order, which is quicker.
    pub(crate) fn read_unsorted(&self, lookup: &Lookup, wanted: [bool; 4]) -> Result<Matches> {
        if self.keeps_order || self.reasoner(lookup).is_some() {
            return self.read(lookup, wanted);
        }
        Ok(Box::new(self.select(lookup).unsorted_columns(wanted)?.map(|batch| Ok(batch?))))
    }

    /// Whether statements that differ only in their graph come one after another.
    pub(crate) fn reads_graph_last(&self, lookup: &Lookup) -> bool {
        self.reasoner(lookup).is_some() || self.select(lookup).order()[3] == Place::Graph
    }

    /// Whether statements come in the order of their terms at `place`.
    pub(crate) fn sorts_by(&self, lookup: &Lookup, place: Place) -> bool {
        let is_open =
            |each: &Place| *each == place || !matches!(lookup.allowed(*each), Allowed::One(_));
        self.reasoner(lookup).is_none()
            && self.select(lookup).order().into_iter().find(is_open) == Some(place)
    }

    pub fn has_match(&self, lookup: &Lookup) -> Result<bool> {
        for batch in self.read(lookup, [false; 4])? {
            if batch?.rows > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// About how many statements match.
    pub(crate) fn estimate(&self, lookup: &Lookup) -> Result<u64> {
        match self.reasoner(lookup) {
            Some(reasoner) => reasoner.estimate(lookup),
            None => Ok(self.select(lookup).estimate()?),
        }
    }

    /// How many statements match, if that is known without reading them.
    pub(crate) fn known_count(&self, lookup: &Lookup) -> Result<Option<u64>> {
        match self.reasoner(lookup) {
            Some(_) => Ok(None),
            None => Ok(self.select(lookup).known_count()?),
        }
    }

    pub(crate) fn sample(&self, lookup: &Lookup, max: usize) -> Result<Vec<[Upi; 4]>> {
        match self.reasoner(lookup) {
            Some(reasoner) => reasoner.sample(lookup, max),
            None => Ok(self.select(lookup).sample(max)?),
        }
    }
}

/// After this many statements in a row with one term, the search skips to the next term.
const REPEATS_BEFORE_SKIP: usize = 256;

/// Calls `visit` with the terms at `place` of the matching statements, each at least once.
pub(crate) fn visit_terms(
    lookup: &Lookup,
    place: Place,
    source: &Source,
    budget: &Budget,
    mut visit: impl FnMut(Vec<Upi>) -> Result<()>,
) -> Result<()> {
    let mut rest = Some(lookup.clone());
    while let Some(lookup) = rest.take() {
        let is_sorted = source.sorts_by(&lookup, place);
        for found in source.read(&lookup, Place::ALL.map(|each| each == place))? {
            budget.check()?;
            let mut values = std::mem::take(&mut found?.terms[place as usize]);
            let long = values
                .chunk_by(Upi::eq)
                .next_back()
                .filter(|same| same.len() >= REPEATS_BEFORE_SKIP);
            rest = long.filter(|_| is_sorted).map(|same| lookup.clone().above(place, same[0]));
            values.dedup();
            visit(values)?;
            if rest.is_some() {
                break;
            }
        }
    }
    Ok(())
}
