//! The documents that a query finds and the filters let through, each once, in bounded memory.
//!
//! Ranking takes the best few in one pass over the index, and passes again for more if asked.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use quadmill_upi::Upi;
use roaring::RoaringBitmap;
use tantivy::query::{Scorer, Weight};
use tantivy::{DocId, DocSet, Score, TERMINATED};

use crate::Result;
use crate::sidecar::{Segment, Segments};

const GROWTH: usize = 16;

/// The conditions on a document other than its words. `None` allows all.
pub(super) struct Filter {
    pub slots: Option<Vec<u32>>,
    /// In order.
    pub graphs: Option<Vec<Upi>>,
    pub subject: Option<Upi>,
}

impl Filter {
    #[inline]
    fn allows(&self, segment: &Segment, document: DocId) -> bool {
        let has_terms = || {
            let [subject, _, _, graph] = segment.columns.key(document).quad(Upi::default());
            self.subject.is_none_or(|wanted| wanted == subject)
                && self.graphs.as_ref().is_none_or(|graphs| graphs.binary_search(&graph).is_ok())
        };
        !segment.reader.is_deleted(document)
            && self
                .slots
                .as_ref()
                .is_none_or(|slots| slots.contains(&segment.columns.slot(document)))
            && ((self.subject.is_none() && self.graphs.is_none()) || has_terms())
    }
}

/// A better candidate compares as less.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Candidate {
    /// The bits of a score, which is never negative, sort as it does.
    score: Reverse<u32>,
    pub segment: u32,
    pub document: DocId,
}

impl Candidate {
    fn new(score: Score, segment: usize, document: DocId) -> Self {
        let score = if score > 0.0 { score.min(Score::MAX) } else { 0.0 };
        Self { score: Reverse(score.to_bits()), segment: segment as u32, document }
    }

    pub fn score(self) -> Score {
        Score::from_bits(self.score.0)
    }
}

pub(super) struct Candidates {
    pub segments: Segments,
    weight: Box<dyn Weight>,
    filter: Filter,
    order: Order,
}

enum Order {
    Ranked(Ranking),
    /// The number of the segment that is being read, and its scorer.
    Any(usize, Option<Box<dyn Scorer>>),
}

struct Ranking {
    /// What the last pass found, best first, and how much of it has been handed out.
    found: Vec<Candidate>,
    handed_out: usize,
    /// What the passes before it found, by segment. A sum of scores can differ in its last bit
    /// from pass to pass, so going on below the last score would repeat or skip a document.
    earlier: Vec<RoaringBitmap>,
    /// How many the next pass takes; 0 once there are no more.
    pass: usize,
    largest_pass: usize,
}

impl Candidates {
    pub fn in_any_order(segments: Segments, weight: Box<dyn Weight>, filter: Filter) -> Self {
        Self { segments, weight, filter, order: Order::Any(0, None) }
    }

    /// Turns on ranking. The first pass takes `expected` candidates, and no pass exceeds `bytes`.
    pub fn ranked(mut self, expected: usize, bytes: usize) -> Self {
        let largest_pass = (bytes / size_of::<Candidate>()).max(1);
        let pass = expected.clamp(1, largest_pass);
        let (found, earlier) = (Vec::new(), Vec::new());
        self.order = Order::Ranked(Ranking { found, handed_out: 0, earlier, pass, largest_pass });
        self
    }

    /// Up to `max` more candidates. The list is empty only at the end.
    pub fn next(&mut self, max: usize) -> Result<Vec<Candidate>> {
        let Self { segments, weight, filter, order } = self;
        match order {
            Order::Ranked(ranking) => {
                if ranking.handed_out == ranking.found.len() && ranking.pass > 0 {
                    ranking.find_more(segments, &**weight, filter)?;
                }
                let next =
                    Vec::from_iter(ranking.found[ranking.handed_out..].iter().take(max).copied());
                ranking.handed_out += next.len();
                Ok(next)
            }
            Order::Any(number, open) => {
                let mut next = Vec::new();
                while let Some(segment) = segments.0.get(*number).filter(|_| next.len() < max) {
                    let scorer = match open {
                        Some(scorer) => scorer,
                        None => open.insert(weight.scorer(&segment.reader, 1.0)?),
                    };
                    let document = scorer.doc();
                    if document == TERMINATED {
                        (*number, *open) = (*number + 1, None);
                        continue;
                    }
                    if filter.allows(segment, document) {
                        next.push(Candidate::new(0.0, *number, document));
                    }
                    scorer.advance();
                }
                Ok(next)
            }
        }
    }
}

impl Ranking {
    fn find_more(
        &mut self,
        segments: &Segments,
        weight: &dyn Weight,
        filter: &Filter,
    ) -> Result<()> {
        let mut found = std::mem::take(&mut self.found);
        if !found.is_empty() {
            self.earlier.resize_with(segments.0.len(), RoaringBitmap::new);
            found.sort_unstable_by_key(|candidate| candidate.document);
        }
        for candidate in found {
            self.earlier[candidate.segment as usize].insert(candidate.document);
        }
        let (mut best, pass) = (BinaryHeap::<Candidate>::new(), self.pass);
        let mut threshold = Score::MIN;
        for (number, segment) in segments.0.iter().enumerate() {
            let earlier = self.earlier.get(number);
            weight.for_each_pruning(threshold, &segment.reader, &mut |document, score| {
                let is_new = earlier.is_none_or(|earlier| !earlier.contains(document));
                if is_new && filter.allows(segment, document) {
                    let candidate = Candidate::new(score, number, document);
                    if best.len() < pass {
                        best.push(candidate);
                    } else if let Some(mut worst) =
                        best.peek_mut().filter(|worst| candidate < **worst)
                    {
                        *worst = candidate;
                    }
                    if best.len() == pass {
                        threshold = best.peek().map_or(threshold, |worst| worst.score());
                    }
                }
                threshold
            })?;
        }
        self.pass = if best.len() < pass { 0 } else { (pass * GROWTH).min(self.largest_pass) };
        (self.found, self.handed_out) = (best.into_sorted_vec(), 0);
        Ok(())
    }
}
