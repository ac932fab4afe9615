//! Terms that are legal RDF but break their RFC or their datatype: kept, counted, mentioned once.

use std::collections::BTreeMap;

use hashbrown::HashMap;
use quadmill_metrics::Metrics;
use quadmill_storage::{Batch, Write};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Iri,
    Language,
    IllTyped,
}

impl Kind {
    fn label(self) -> &'static str {
        match self {
            Self::Iri => "iri",
            Self::Language => "language",
            Self::IllTyped => "ill-typed",
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::Iri => "an IRI that its RFC does not allow",
            Self::Language => "a language tag that its RFC does not allow",
            Self::IllTyped => "an ill-typed literal",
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
    pub(crate) fn messages_beyond(&self, mentioned: &Self) -> impl Iterator<Item = String> {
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
    pub(crate) fn record(&self, metrics: &Metrics, source: &str, write: &mut Write) {
        for (kind, tally) in &self.0 {
            let counter = metrics.odd_statements.with_label_values(&[source, kind.label()]);
            let statements = tally.statements;
            write.on_commit(move |_| counter.inc_by(statements));
        }
    }
}
