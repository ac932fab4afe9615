//! Warnings about terms that are legal RDF but break their RFC, datatype or mapping. Such terms are
//! stored. Their statements are counted, and each kind of warning is shown once, with an example.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use quadmill_upi::{Batch, Change, Mapped, Misfits, StoreView, StoreWrite, Tag};
use serde::{Deserialize, Serialize};

use super::terms::check_term;
use crate::syntax::excerpt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum WarningKind {
    Iri,
    Language,
    IllTyped,
    Misfit,
}

impl WarningKind {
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

/// A warning about one term.
pub(super) struct TermWarning {
    kind: WarningKind,
    example: String,
}

impl TermWarning {
    /// About the memory that one takes.
    pub const BYTES: usize = 256;

    pub fn new(kind: WarningKind, example: String) -> Self {
        Self { kind, example }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct WarningCount {
    statements: u64,
    example: String,
}

/// For each kind of warning, the number of statements that caused it, and the first example.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Warnings(BTreeMap<WarningKind, WarningCount>);

impl Warnings {
    pub(super) fn count(
        batch: &Batch,
        term_warnings: &[(u32, TermWarning)],
        counts: impl Fn(usize) -> bool,
    ) -> Self {
        let mut found = Self::default();
        for kind in [WarningKind::Iri, WarningKind::Language, WarningKind::IllTyped] {
            let of_kind = term_warnings.iter().filter(|(_, warning)| warning.kind == kind);
            let examples: HashMap<u32, &str> =
                of_kind.map(|(term, warning)| (*term, warning.example.as_str())).collect();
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

    /// Updates the warnings for the store's mappings. Objects that do not fit their mapping are
    /// added, and ill-typed ones that a mapping repairs are removed.
    pub fn apply_mappings(&mut self, snapshot: &impl StoreView, batch: &Batch) {
        let mappings = snapshot.mappings();
        if !mappings.is_empty() && self.0.remove(&WarningKind::IllTyped).is_some() {
            for (_, [_, predicate, object, _]) in batch.rows() {
                let (upi, text) = (batch.upi(object), batch.text(object));
                let mapped =
                    || mappings.map(mappings.of_predicate(batch.upi(predicate)), upi, text);
                if upi.tag() == Tag::ILL_TYPED && !matches!(mapped(), Mapped::To(..)) {
                    self.add(WarningKind::IllTyped, 1, &excerpt(text));
                }
            }
        }
        self.merge(&snapshot.misfits(batch).into());
    }

    /// The warnings for the added rows of a batch that did not come from a parser.
    pub fn of_adds(snapshot: &impl StoreView, batch: &Batch) -> Self {
        let (encoder, mut term_warnings) = (snapshot.encoder(), Vec::new());
        for term in (0..batch.term_count() as u32).filter(|term| !batch.text(*term).is_empty()) {
            let (upi, text) = (batch.upi(term), batch.text(term));
            if upi.tag() == Tag::ILL_TYPED {
                term_warnings.push((term, TermWarning::new(WarningKind::IllTyped, excerpt(text))));
            }
            let parsed = encoder.decode(upi, text).ok();
            let checked = parsed.and_then(|parsed| check_term(parsed.as_ref(), false).ok());
            term_warnings.extend(checked.into_iter().flatten().map(|warning| (term, warning)));
        }
        let mut found = Self::count(batch, &term_warnings, |row| batch.row(row).0 == Change::Add);
        found.apply_mappings(snapshot, batch);
        found
    }

    fn add(&mut self, kind: WarningKind, statements: u64, example: &str) {
        let first = || WarningCount { statements: 0, example: example.to_owned() };
        self.0.entry(kind).or_insert_with(first).statements += statements;
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn merge(&mut self, other: &Self) {
        for (kind, count) in &other.0 {
            self.add(*kind, count.statements, &count.example);
        }
    }

    /// One sentence for each kind.
    pub fn messages(&self) -> Vec<String> {
        self.new_messages(&Self::default()).collect()
    }

    /// The sentences for the kinds that `mentioned` lacks.
    pub fn new_messages(&self, mentioned: &Self) -> impl Iterator<Item = String> {
        let fresh = self.0.iter().filter(|(kind, _)| !mentioned.0.contains_key(kind));
        fresh.map(|(kind, WarningCount { statements, example })| {
            let plural = if *statements == 1 { "" } else { "s" };
            let what = kind.description();
            format!(
                "kept as written: {statements} statement{plural} with {what} (first: {example})"
            )
        })
    }

    /// Adds the warnings to the metrics when the write commits.
    pub fn record<W: StoreWrite>(&self, metrics: &W::Metrics, source: &str, write: &mut W) {
        for (kind, count) in &self.0 {
            write.count_warnings(metrics, source, kind.label(), count.statements);
        }
    }
}

impl<M: Into<Misfits>> From<Option<M>> for Warnings {
    fn from(misfits: Option<M>) -> Self {
        let mut found = Self::default();
        if let Some(Misfits { statements, first: (value, kind) }) = misfits.map(Into::into) {
            found.add(WarningKind::Misfit, statements, &format!("{} as {kind}", excerpt(&value)));
        }
        found
    }
}
