//! The hits among the rows that the index may lack: those that a transaction has not committed, and
//! those of an older snapshot that may have been deleted since. Each row is read and matched.

use quadmill_storage::{Change, Changed, Changes, Pattern, Snapshot, StatementId};
use quadmill_upi::Upi;
use tantivy::Score;
use tantivy::query::Weight;

use super::languages::tag_matches;
use super::{Hit, Request};
use crate::literal::Literal;
use crate::{Highlighter, Options, Result, sidecar};

pub(super) struct UnindexedRows {
    searched: Vec<(Upi, Options)>,
    graphs: Option<Vec<Upi>>,
    subject: Option<Upi>,
    language: Option<String>,
    language_pattern: Option<String>,
    from: StatementId,
    open: Option<Changes>,
    ranking: Option<Ranking>,
}

struct Ranking {
    weight: Box<dyn Weight>,
    /// The hits that have been found and not handed out, the best last.
    held: Vec<Hit>,
    /// At most this many hits are sorted. Any others come after all ranked hits.
    max_held: usize,
    is_sorted: bool,
}

impl UnindexedRows {
    /// Also records every statement that could be a hit in a transaction's read set.
    pub fn new(
        snapshot: &Snapshot,
        searched: &[(Upi, Options)],
        request: &Request,
        from: StatementId,
    ) -> Self {
        let (subject, graphs) = (request.subject, request.graphs.clone());
        let listed = graphs.as_ref().map(|graphs| Vec::from_iter(graphs.iter().copied().map(Some)));
        for graph in listed.unwrap_or_else(|| vec![None]) {
            for predicate in searched.iter().map(|(predicate, _)| Some(*predicate)) {
                snapshot.note_read(Pattern { subject, predicate, object: None, graph });
            }
        }
        Self {
            searched: searched.to_vec(),
            graphs,
            subject,
            language: request.language.clone(),
            language_pattern: request.language_pattern.clone(),
            from,
            open: None,
            ranking: None,
        }
    }

    /// Turns on scoring. Up to `bytes` of hits are sorted.
    pub fn rank(&mut self, weight: Box<dyn Weight>, bytes: usize) {
        let max_held = bytes / size_of::<Hit>();
        self.ranking = Some(Ranking { weight, held: Vec::new(), max_held, is_sorted: false });
    }

    /// Takes one step towards [`Self::better_than`], and says whether it was the last.
    pub fn prepare(&mut self, snapshot: &Snapshot, highlighter: &Highlighter) -> Result<bool> {
        if self.ranking.as_ref().is_none_or(|ranking| ranking.is_sorted) {
            return Ok(true);
        }
        let found = self.read(snapshot, highlighter)?;
        let Some(ranking) = &mut self.ranking else { return Ok(true) };
        ranking.is_sorted = found.is_none() || ranking.held.len() >= ranking.max_held;
        ranking.held.extend(found.unwrap_or_default());
        if ranking.is_sorted {
            ranking.held.sort_unstable_by(|a, b| a.score.total_cmp(&b.score).then(b.id.cmp(&a.id)));
        }
        Ok(ranking.is_sorted)
    }

    /// Hands out the sorted hits that have a higher score, the best first.
    pub fn better_than(&mut self, score: Score) -> Vec<Hit> {
        let Some(Ranking { held, .. }) = &mut self.ranking else { return Vec::new() };
        held.drain(held.partition_point(|hit| hit.score <= score)..).rev().collect()
    }

    /// Some more hits, or `None` after the last.
    pub fn next(
        &mut self,
        snapshot: &Snapshot,
        highlighter: &Highlighter,
    ) -> Result<Option<Vec<Hit>>> {
        match self.better_than(Score::NEG_INFINITY) {
            sorted if sorted.is_empty() => self.read(snapshot, highlighter),
            sorted => Ok(Some(sorted)),
        }
    }

    fn read(&mut self, snapshot: &Snapshot, highlighter: &Highlighter) -> Result<Option<Vec<Hit>>> {
        if self.from >= snapshot.next_id() {
            return Ok(None);
        }
        let predicates = Vec::from_iter(self.searched.iter().map(|(predicate, _)| *predicate));
        let mut changes =
            self.open.take().unwrap_or_else(|| snapshot.changes(self.from, &predicates));
        let mut found = Vec::new();
        let has_more = changes.step(|row| -> Result<()> {
            let hit = Hit { quad: row.quad, id: row.id, score: 0.0 };
            if self.allows(&row) && highlighter.accepts(&hit, row.text) {
                found.push((hit, row.text.to_owned()));
            }
            Ok(())
        })?;
        match has_more {
            true => self.open = Some(changes),
            false => self.from = changes.end(),
        }
        let quads = Vec::from_iter(found.iter().map(|(hit, _)| hit.quad));
        let mut ids = snapshot.ids_of(&quads)?.into_iter();
        found.retain(|(hit, _)| ids.next() == Some(Some(hit.id)));
        self.scored(&found).map(Some)
    }

    fn scored(&self, found: &[(Hit, String)]) -> Result<Vec<Hit>> {
        let Some(ranking) = self.ranking.as_ref().filter(|_| !found.is_empty()) else {
            return Ok(found.iter().map(|(hit, _)| *hit).collect());
        };
        let literals = found.iter().filter_map(|(hit, text)| {
            let (_, options) = self.searched.iter().find(|(known, _)| *known == hit.quad[1])?;
            Some((*hit, (Literal::read(hit.quad[2], text)?, *options)))
        });
        let (hits, literals): (Vec<_>, Vec<_>) = literals.unzip();
        let scores = sidecar::scores(&*ranking.weight, &literals)?;
        Ok(hits.into_iter().zip(scores).map(|(hit, score)| Hit { score, ..hit }).collect())
    }

    fn allows(&self, row: &Changed<'_>) -> bool {
        let [subject, _, object, graph] = row.quad;
        let tag = || Literal::read(object, row.text).and_then(|literal| literal.language);
        let glob_matches = |pattern: &str| tag_matches(pattern, &tag().unwrap_or_default());
        let is_in = |range: &str| match (tag(), range.to_ascii_lowercase()) {
            (None, range) => range == "none",
            (Some(tag), range) => range == "*" || format!("{tag}-").starts_with(&(range + "-")),
        };
        row.change == Change::Add
            && self.subject.is_none_or(|only| only == subject)
            && self.graphs.as_ref().is_none_or(|graphs| graphs.contains(&graph))
            && self.language.as_deref().is_none_or(is_in)
            && self.language_pattern.as_deref().is_none_or(glob_matches)
    }
}
