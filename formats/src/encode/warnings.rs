//! Terms that are legal RDF but break their RFC, datatype or mapping: kept, counted, mentioned once.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use quadmill_upi::{Batch, Change, Mapped, Misfits, StoreView, StoreWrite, Tag};
use serde::{Deserialize, Serialize};

use super::terms::judge;
use crate::syntax::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Iri,
    Language,
    IllTyped,
    Misfit,
}

impl Kind {
    fn label(self) -> &'static str {
        match self {
            Self::Iri => "iri",
            Self::Language => "language",
            Self::IllTyped => "ill-typed",
            Self::Misfit => "misfit",
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::Iri => "an IRI that its RFC does not allow",
            Self::Language => "a language tag that its RFC does not allow",
            Self::IllTyped => "an ill-typed literal",
            Self::Misfit => "a value that does not fit its mapping",
        }
    }
}

/// What is odd about one term.
pub(super) struct Oddity {
    kind: Kind,
    example: String,
}

impl Oddity {
    /// About the memory that one takes.
    pub const BYTES: usize = 256;

    pub fn new(kind: Kind, example: String) -> Self {
        Self { kind, example }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Tally {
    statements: u64,
    example: String,
}

/// For each kind of oddity, how many statements have it, and the first example.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Oddities(BTreeMap<Kind, Tally>);

impl Oddities {
    pub(super) fn count(
        batch: &Batch,
        odd_terms: &[(u32, Oddity)],
        counts: impl Fn(usize) -> bool,
    ) -> Self {
        let mut found = Self::default();
        for kind in [Kind::Iri, Kind::Language, Kind::IllTyped] {
            let of_kind = odd_terms.iter().filter(|(_, oddity)| oddity.kind == kind);
            let examples: HashMap<u32, &str> =
                of_kind.map(|(term, oddity)| (*term, oddity.example.as_str())).collect();
            if examples.is_empty() {
                continue;
            }
            for (_, (_, terms)) in batch.rows().enumerate().filter(|(row, _)| counts(*row)) {
                if let Some(example) = terms.iter().find_map(|term| examples.get(term)) {
                    found.add(kind, 1, example);
                }
            }
        }
        found
    }

    /// Turns the oddities of a batch as written into those of the batch as stored: with the
    /// objects that do not fit their mapping, and without the ill-typed ones that it repairs.
    pub fn apply_mappings(&mut self, snapshot: &impl StoreView, batch: &Batch) {
        let mappings = snapshot.mappings();
        if !mappings.is_empty() && self.0.remove(&Kind::IllTyped).is_some() {
            for (_, [_, predicate, object, _]) in batch.rows() {
                let (upi, text) = (batch.upi(object), batch.text(object));
                let mapped =
                    || mappings.map(mappings.of_predicate(batch.upi(predicate)), upi, text);
                if upi.tag() == Tag::ILL_TYPED && !matches!(mapped(), Mapped::To(..)) {
                    self.add(Kind::IllTyped, 1, &excerpt(text));
                }
            }
        }
        self.merge(&snapshot.misfits(batch).into());
    }

    /// The adds with any oddity, in a batch that no parser has made.
    pub fn of_adds(snapshot: &impl StoreView, batch: &Batch) -> Self {
        let (encoder, mut odd) = (snapshot.encoder(), Vec::new());
        for term in (0..batch.term_count() as u32).filter(|term| !batch.text(*term).is_empty()) {
            let (upi, text) = (batch.upi(term), batch.text(term));
            if upi.tag() == Tag::ILL_TYPED {
                odd.push((term, Oddity::new(Kind::IllTyped, excerpt(text))));
            }
            let parsed = encoder.decode(upi, text).ok();
            let judged = parsed.and_then(|parsed| judge(parsed.as_ref(), false).ok());
            odd.extend(judged.into_iter().flatten().map(|oddity| (term, oddity)));
        }
        let mut found = Self::count(batch, &odd, |row| batch.row(row).0 == Change::Add);
        found.apply_mappings(snapshot, batch);
        found
    }

    fn add(&mut self, kind: Kind, statements: u64, example: &str) {
        let first = || Tally { statements: 0, example: example.to_owned() };
        self.0.entry(kind).or_insert_with(first).statements += statements;
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn merge(&mut self, other: &Self) {
        for (kind, tally) in &other.0 {
            self.add(*kind, tally.statements, &tally.example);
        }
    }

    /// One sentence for each kind.
    pub fn messages(&self) -> Vec<String> {
        self.messages_beyond(&Self::default()).collect()
    }

    /// The sentences for the kinds that `mentioned` lacks.
    pub fn messages_beyond(&self, mentioned: &Self) -> impl Iterator<Item = String> {
        let fresh = self.0.iter().filter(|(kind, _)| !mentioned.0.contains_key(kind));
        fresh.map(|(kind, Tally { statements, example })| {
            let plural = if *statements == 1 { "" } else { "s" };
            let what = kind.description();
            format!(
                "kept as written: {statements} statement{plural} with {what} (first: {example})"
            )
        })
    }

    /// Has the write count them once it has committed.
    pub fn record<W: StoreWrite>(&self, metrics: &W::Metrics, source: &str, write: &mut W) {
        for (kind, tally) in &self.0 {
            write.count_warnings(metrics, source, kind.label(), tally.statements);
        }
    }
}

impl<M: Into<Misfits>> From<Option<M>> for Oddities {
    fn from(misfits: Option<M>) -> Self {
        let mut found = Self::default();
        if let Some(Misfits { statements, first: (value, kind) }) = misfits.map(Into::into) {
            found.add(Kind::Misfit, statements, &format!("{} as {kind}", excerpt(&value)));
        }
        found
    }
}
