//! A transaction's read set, as patterns, and its validation against later commits.
//!
//! Every read of a view is recorded here, so queries, reasoning and search need no rules of their
//! own. The patterns cover all that was read. They are widened if they outgrow their memory.

use std::collections::{HashMap, HashSet};

use parking_lot::Mutex;
use quadmill_upi::{Encoder, Upi};

use super::pattern::{Allowed, Filter};
use super::{Selection, Snapshot};
use crate::row::{G, O, P, S};
use crate::{Error, Result};

/// About what one pattern takes in its map.
const PATTERN_BYTES: usize = 128;
/// A list of up to this many terms is kept as a pattern for each.
const SHORT_LIST: usize = 64;
/// Each later row of a pattern is compared with all of its filters.
const MOST_FILTERS: usize = 1024;
/// How many later rows are looked up together.
const LOOKUPS: usize = 1024;

type BoundTerms = [Option<Upi>; 4];

pub(crate) struct ReadSet {
    patterns: Mutex<Patterns>,
    most_bytes: usize,
}

#[derive(Default)]
struct Patterns {
    /// Lists and ranges narrow a pattern. With no filter, all of it was read.
    filters: HashMap<BoundTerms, Vec<Filter>>,
    bytes: usize,
}

impl ReadSet {
    pub fn new(most_bytes: usize) -> Self {
        Self { patterns: Mutex::default(), most_bytes }
    }

    pub fn bytes(&self) -> usize {
        self.patterns.lock().bytes
    }

    pub fn is_empty(&self) -> bool {
        self.patterns.lock().filters.is_empty()
    }

    pub fn add(&self, filter: &Filter) {
        let mut patterns = self.patterns.lock();
        patterns.add(filter);
        if patterns.bytes > self.most_bytes {
            // The lists are dropped first, and then the most selective places.
            for places in [&[][..], &[O], &[S], &[G], &[P]] {
                if patterns.bytes > self.most_bytes / 2 {
                    patterns.widen(places);
                }
            }
        }
    }

    /// Whether each pattern matches the same statements in `later` as in `earlier`. They were read
    /// with `encoder`. `go_on` can end a long check.
    pub fn is_unchanged<E: From<Error>>(
        &self,
        encoder: Encoder,
        [earlier, later]: [&Snapshot; 2],
        check_cancel: &dyn Fn() -> Result<(), E>,
    ) -> Result<bool, E> {
        let patterns = self.patterns.lock();
        let (mut from, end) = (earlier.next_id().0, later.next_id().0);
        if from == end || patterns.filters.is_empty() {
            return Ok(true);
        }
        let shapes = patterns.filters.keys().map(|terms| terms.map(|term| term.is_some()));
        let shapes = Vec::from_iter(HashSet::<_>::from_iter(shapes));
        let later_encoder = later.encoder();
        let (mut unseen, mut touched) = (end - from, Vec::new());
        while from < end {
            let mut changes = later.changes_of(from, None);
            let mut has_more = true;
            while has_more {
                check_cancel()?;
                has_more = changes.step(|row| -> Result<()> {
                    unseen = unseen.saturating_sub(1);
                    if patterns.matches(&shapes, reencode(row.quad, [encoder, later_encoder])) {
                        touched.push(row.quad);
                    }
                    Ok(())
                })?;
                // Adding what was there, or deleting what was not, changes nothing.
                for quads in std::mem::take(&mut touched).chunks(LOOKUPS) {
                    let mut ids = earlier.ids_of(quads)?.into_iter().zip(later.ids_of(quads)?);
                    if ids.any(|(before, after)| before.is_some() != after.is_some()) {
                        return Ok(false);
                    }
                }
            }
            from = changes.end().0;
        }
        if unseen > 0 {
            // Resolving has dropped rows. Only a delete among them matters, and a count shows it.
            for filter in patterns.all() {
                check_cancel()?;
                let count = |of: &Snapshot| Selection::filtered(of.clone(), filter.clone()).count();
                if count(earlier)? != count(later)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }
}

/// An IRI whose prefix has been registered since has another UPI now.
#[inline]
fn reencode(quad: [Upi; 4], [known, later]: [Encoder; 2]) -> [Upi; 4] {
    if known.prefixes().len() == later.prefixes().len() {
        return quad;
    }
    quad.map(|term| match later.term_text(term, "") {
        Ok(text) if later.encoded_id(&text) == Some(term) => known.encode_text(&text),
        _ => term,
    })
}

impl Patterns {
    fn add(&mut self, filter: &Filter) {
        let terms = filter.0.each_ref().map(|allowed| match allowed {
            Allowed::One(term) => Some(*term),
            _ => None,
        });
        let is_plain = |place: &usize| matches!(filter.0[*place], Allowed::Any | Allowed::One(_));
        let mut narrowed = (0..4).filter(|place| !is_plain(place));
        match (narrowed.next().map(|place| (place, &filter.0[place])), narrowed.next()) {
            (None, _) => self.add_whole(terms),
            (Some((place, Allowed::Among(list))), None) if list.len() <= SHORT_LIST => {
                for term in list.iter() {
                    let mut terms = terms;
                    terms[place] = Some(*term);
                    self.add_whole(terms);
                }
            }
            _ => match self.filters.get(&terms) {
                Some(known) if known.is_empty() || known.contains(filter) => {}
                Some(known) if known.len() == MOST_FILTERS => self.add_whole(terms),
                _ => {
                    self.bytes += 2 * PATTERN_BYTES + filter.list_bytes();
                    self.filters.entry(terms).or_default().push(filter.clone());
                }
            },
        }
    }

    fn add_whole(&mut self, terms: BoundTerms) {
        if self.filters.insert(terms, Vec::new()).is_none() {
            self.bytes += PATTERN_BYTES;
        }
    }

    fn widen(&mut self, places: &[usize]) {
        for mut terms in std::mem::take(self).filters.into_keys() {
            places.iter().for_each(|place| terms[*place] = None);
            self.add_whole(terms);
        }
    }

    #[inline]
    fn matches(&self, shapes: &[[bool; 4]], quad: [Upi; 4]) -> bool {
        shapes.iter().any(|shape| {
            let terms: BoundTerms =
                std::array::from_fn(|place| shape[place].then_some(quad[place]));
            self.filters.get(&terms).is_some_and(|filters| {
                filters.is_empty() || filters.iter().any(|filter| filter.matches(quad))
            })
        })
    }

    fn all(&self) -> impl Iterator<Item = Filter> {
        self.filters.iter().flat_map(|(terms, filters)| {
            let whole = filters.is_empty().then(|| Filter::from(super::Pattern::from(*terms)));
            whole.into_iter().chain(filters.iter().cloned())
        })
    }
}
