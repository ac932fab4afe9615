//! A search on a snapshot.
//!
//! A document is a hit only if its id is the one that its statement has in the snapshot. That one
//! check rules out what was deleted, replaced, added twice or committed later.
//! What the snapshot holds and the index may not is searched row by row.

mod candidates;
mod compile;
mod expansion;
mod languages;
mod texts;
mod unindexed;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quadmill_storage::{Snapshot, StatementId};
use quadmill_upi::Upi;

use crate::follow::{FILE_CHECK_INTERVAL, Shared, View};
use crate::sidecar::{self, Folder, Key, Tombstone};
use crate::{Error, Expression, Freetext, Highlighter, Options, Result};
use candidates::{Candidate, Candidates, Filter};
use compile::Compiler;
pub use texts::Found;
use unindexed::UnindexedRows;

/// Far longer than a commit takes to become searchable, so that a writer finds what it wrote.
pub const DEFAULT_WAIT: Duration = Duration::from_secs(2);

/// The most candidates that are checked together.
const BATCH: usize = 4096;
/// About what one subject takes in a hash set, the set's growth included.
const SUBJECT_BYTES: usize = 40;

/// Returns true once the search is cancelled.
pub type Cancel = Arc<dyn Fn() -> bool + Send + Sync>;

#[derive(Clone)]
pub struct Request {
    pub expression: Expression,
    /// With none, all registered predicates are searched.
    pub predicates: Vec<Upi>,
    pub graphs: Option<Vec<Upi>>,
    pub subject: Option<Upi>,
    /// `en` takes `en-gb` too, `*` any tag, and `none` the literals without one.
    pub language: Option<String>,
    /// The whole tag in lower case, with `*` and `?` as wildcards, or `none`.
    pub language_pattern: Option<String>,
    /// Keeps only the first hit of each subject.
    pub distinct_subjects: bool,
    pub offset: u64,
    pub limit: Option<u64>,
    /// Without this, hits come sooner, in any order and with a score of 0.
    pub ranked: bool,
    /// How long the index may take to reach the snapshot.
    pub wait: Duration,
    pub cancel: Option<Cancel>,
}

impl Request {
    /// All hits, best first.
    pub fn new(expression: Expression) -> Self {
        Self {
            expression,
            predicates: Vec::new(),
            graphs: None,
            subject: None,
            language: None,
            language_pattern: None,
            distinct_subjects: false,
            offset: 0,
            limit: None,
            ranked: true,
            wait: DEFAULT_WAIT,
            cancel: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    pub quad: [Upi; 4],
    pub id: StatementId,
    /// BM25.
    pub score: f32,
}

/// A hit, and its document if it came from the index.
type Located = (Hit, Option<Candidate>);

/// The hits of a search, in batches that are never empty.
pub struct Hits {
    shared: Arc<Shared>,
    snapshot: Snapshot,
    view: Arc<View>,
    candidates: Candidates,
    /// The index gives the hits with lower ids, and `unindexed` the others.
    indexed_below: StatementId,
    unindexed: UnindexedRows,
    highlighter: Highlighter,
    needs_text: bool,
    subjects: Option<HashSet<Upi>>,
    to_skip: u64,
    left: u64,
    /// The minimum number of candidates to check next. It grows with each batch.
    least_batch: usize,
    lag: u64,
    /// When the files of the view were last seen unchanged.
    checked: Instant,
    has_failed: bool,
    cancel: Option<Cancel>,
}

impl Freetext {
    /// If literals have been deleted since the snapshot was taken, the search may read them all.
    pub fn search(&self, snapshot: &Snapshot, request: Request) -> Result<Hits> {
        if snapshot.is_past() {
            return Err(Error::Past);
        }
        let shared = self.shared();
        let predicates = self.searched(&request.predicates)?;
        let next_id = snapshot.committed_below().0;
        let view =
            self.wait_for_view(&predicates, next_id, request.wait, request.cancel.as_ref())?;
        let lags =
            predicates.iter().map(|predicate| sidecar::lag(&view.slots, *predicate, next_id));
        let lag = lags.max().unwrap_or(0);
        let complete_below = if lag == 0 { shared.gaps.complete_below(next_id) } else { next_id };
        let indexed_below = StatementId(complete_below);
        let mut unindexed = UnindexedRows::new(snapshot, &predicates, &request, indexed_below);

        let mut options = Vec::from_iter(predicates.iter().map(|(_, options)| *options));
        options.sort_unstable();
        options.dedup();
        let compiler = Compiler {
            segments: &view.segments,
            options,
            splits_at_hyphens: request.expression.splits_at_hyphens,
            cancel: request.cancel.clone(),
            meets_long_words: false.into(),
        };
        let weigh = || compiler.weight(&request);
        let weight = Error::catch_panic(weigh).inspect_err(|error| shared.suspect_damage(error))?;
        let ranking_bytes = shared.store.memory().freetext() / 8;
        if request.ranked && indexed_below < snapshot.next_id() {
            unindexed
                .rank(Error::catch_panic(|| compiler.weight_of_words(&request))?, ranking_bytes);
        }

        let needs_text =
            compiler.meets_long_words.get() || compile::needs_text(&request.expression.root);
        let slots =
            view.slots.iter().filter(|slot| predicates.iter().any(|each| slot.serves(*each)));
        let slots = Vec::from_iter(slots.map(|slot| slot.number));
        let mut graphs = request.graphs;
        graphs.iter_mut().for_each(|graphs| graphs.sort_unstable());
        let slots = Some(slots).filter(|slots| slots.len() < view.slots.len());
        let filter = Filter { slots, graphs, subject: request.subject };
        let mut candidates = Candidates::in_any_order(view.segments.clone(), weight, filter);
        if request.ranked {
            // Ask for a few more, so that one dead document does not cause a second pass.
            let wanted = request.limit.unwrap_or(BATCH as u64).saturating_add(request.offset);
            let expected = usize::try_from(wanted).unwrap_or(usize::MAX).saturating_add(2);
            candidates = candidates.ranked(expected, ranking_bytes);
        }
        Ok(Hits {
            shared: shared.clone(),
            snapshot: snapshot.clone(),
            view,
            candidates,
            indexed_below,
            unindexed,
            needs_text,
            highlighter: Highlighter::new(request.expression, predicates, request.cancel.clone()),
            subjects: request.distinct_subjects.then(HashSet::new),
            to_skip: request.offset,
            left: request.limit.unwrap_or(u64::MAX),
            least_batch: 1,
            lag,
            checked: Instant::now(),
            has_failed: false,
            cancel: request.cancel,
        })
    }

    fn searched(&self, named: &[Upi]) -> Result<Vec<(Upi, Options)>> {
        let mut registered = self.shared().registry()?.encoded(&self.shared().store);
        if registered.is_empty() {
            return Err(Error::NothingRegistered);
        }
        let is_known = |name: &Upi| registered.iter().any(|(known, _)| known == name);
        if let Some(unknown) = named.iter().find(|name| !is_known(name)) {
            return Err(Error::NotRegistered(*unknown));
        }
        registered.retain(|(predicate, _)| named.is_empty() || named.contains(predicate));
        Ok(registered)
    }
}

impl Hits {
    /// How many rows of the snapshot the index has not seen. Hits among them are missing.
    pub fn lag(&self) -> u64 {
        self.lag
    }

    pub fn highlighter(&self) -> Highlighter {
        self.highlighter.clone()
    }

    fn is_cancelled(&self) -> bool {
        self.cancel.as_ref().is_some_and(|is_cancelled| is_cancelled())
    }

    fn next_batch(&mut self) -> Result<Option<Vec<Located>>> {
        while self.left > 0 {
            if self.is_cancelled() {
                return Err(Error::Cancelled);
            }
            if !self.unindexed.prepare(&self.snapshot, &self.highlighter)? {
                continue;
            }
            let wanted = self.left.saturating_add(self.to_skip).min(BATCH as u64) as usize;
            let candidates = self.candidates.next(wanted.max(self.least_batch))?;
            self.least_batch = (self.least_batch * 4).min(BATCH);
            let mut hits = match candidates.is_empty() {
                false if self.needs_text => self.matching(self.alive(&candidates)?)?,
                false => self.alive(&candidates)?,
                true => match self.unindexed.next(&self.snapshot, &self.highlighter)? {
                    Some(hits) => hits.into_iter().map(|hit| (hit, None)).collect(),
                    None => break,
                },
            };
            let better = candidates.last().map(|last| self.unindexed.better_than(last.score()));
            if let Some(better) = better.filter(|better| !better.is_empty()) {
                hits.extend(better.into_iter().map(|hit| (hit, None)));
                hits.sort_by(|(a, _), (b, _)| b.score.total_cmp(&a.score));
            }
            self.keep_distinct(&mut hits)?;
            let skipped = self.to_skip.min(hits.len() as u64);
            self.to_skip -= skipped;
            hits.drain(..skipped as usize);
            hits.truncate(usize::try_from(self.left).unwrap_or(usize::MAX));
            self.left -= hits.len() as u64;
            if !hits.is_empty() {
                return Ok(Some(hits));
            }
        }
        Ok(None)
    }

    fn alive(&self, candidates: &[Candidate]) -> Result<Vec<Located>> {
        let below = self.snapshot.committed_below().0;
        let mut found: Vec<(Key, Located)> = Vec::with_capacity(candidates.len());
        for candidate in candidates {
            let columns = &self.candidates.segments.0[candidate.segment as usize].columns;
            let (id, key) = (columns.id(candidate.document), columns.key(candidate.document));
            if let Some(predicate) =
                self.view.predicate(key.slot()).filter(|_| id < self.indexed_below.0)
            {
                let hit = Hit {
                    quad: key.quad(predicate),
                    id: StatementId(id),
                    score: candidate.score(),
                };
                found.push((key, (hit, Some(*candidate))));
            }
        }
        let ids =
            self.snapshot.ids_of(&Vec::from_iter(found.iter().map(|(_, (hit, _))| hit.quad)))?;
        let (mut alive, mut dead) = (Vec::with_capacity(found.len()), Vec::new());
        for ((key, (hit, candidate)), id) in found.into_iter().zip(ids) {
            if id == Some(hit.id) {
                alive.push((hit, candidate));
            } else if !self.snapshot.is_private() {
                // What a transaction has deleted may yet be rolled back.
                dead.push((key, Tombstone { below, alive: id.map(|id| id.0) }));
            }
        }
        self.shared.searched(dead, &self.view);
        Ok(alive)
    }

    fn literal(&self, (hit, candidate): &Located) -> Result<String> {
        let Some(candidate) = candidate else {
            let mut stored = String::new();
            self.snapshot.texts(&[hit.quad[2]], |_, text| stored.push_str(text))?;
            return Ok(stored);
        };
        let segment = &self.candidates.segments.0[candidate.segment as usize];
        segment.literal(candidate.document, hit.quad[2], &self.snapshot.encoder())
    }

    fn matching(&self, hits: Vec<Located>) -> Result<Vec<Located>> {
        let mut matching = Vec::new();
        for located in hits {
            if self.highlighter.accepts(&located.0, &self.literal(&located)?) {
                matching.push(located);
            }
            if self.is_cancelled() {
                return Err(Error::Cancelled);
            }
        }
        Ok(matching)
    }

    fn keep_distinct(&mut self, hits: &mut Vec<Located>) -> Result<()> {
        let Some(subjects) = &mut self.subjects else {
            return Ok(());
        };
        hits.retain(|(hit, _)| subjects.insert(hit.quad[0]));
        let most = self.shared.store.memory().query() / SUBJECT_BYTES;
        if subjects.len() > most { Err(Error::TooManySubjects(most)) } else { Ok(()) }
    }

    /// Fails if a file has changed under the search, since hits may then be wrong or missing.
    fn check_files(&mut self) -> Result<()> {
        if self.checked.elapsed() < FILE_CHECK_INTERVAL {
            return Ok(());
        }
        let change = self.view.segments.change(&Folder::of(&self.shared.store));
        self.checked = Instant::now();
        change.map_or(Ok(()), |change| Err(Error::Sidecar(change)))
    }

    /// Runs a step of the search, which ends at its first failure.
    fn guarded<T>(
        &mut self,
        step: impl FnOnce(&mut Self) -> Result<Option<T>>,
    ) -> Option<Result<T>> {
        if self.has_failed {
            return None;
        }
        let checked = || step(self).and_then(|found| self.check_files().map(|()| found));
        let outcome = Error::catch_panic(checked).map_err(|error| {
            self.has_failed = true;
            if self.is_cancelled() {
                return Error::Cancelled;
            }
            self.shared.suspect_damage(&error);
            error
        });
        outcome.transpose()
    }
}

impl Iterator for Hits {
    type Item = Result<Vec<Hit>>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.guarded(Self::next_batch)?;
        Some(next.map(|located| located.into_iter().map(|(hit, _)| hit).collect()))
    }
}
