//! Chooses the graphs whose changes a follower gets.

use quadmill_upi::{Encoder, Upi};
use serde::Deserialize;

use crate::row::G;
use crate::{Batch, Error, Result};

/// Stands for the default graph.
const DEFAULT: &str = "default";

/// IRIs of graphs, in each of which a `*` at the end matches any rest, and perhaps `default`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Vec<String>")]
pub struct Graphs(Vec<String>);

impl TryFrom<Vec<String>> for Graphs {
    type Error = Error;

    fn try_from(patterns: Vec<String>) -> Result<Self> {
        let is_pattern = |pattern: &&String| {
            let is_plain = !pattern.contains(|c: char| c <= ' ' || "<>\"".contains(c));
            is_plain && (*pattern == DEFAULT || pattern.ends_with('*') || pattern.contains(':'))
        };
        match patterns.iter().find(|pattern| !is_pattern(pattern)) {
            None if patterns.is_empty() => Err(Error::Invalid("name at least one graph".into())),
            None => Ok(Self(patterns)),
            Some(wrong) => Err(Error::Invalid(format!(
                "{wrong:?} names no graph; write an IRI without brackets, the start of one and a *, \
                 or {DEFAULT}"
            ))),
        }
    }
}

impl Graphs {
    pub fn patterns(&self) -> &[String] {
        &self.0
    }

    /// `name` is the graph as N-Quads writes it, or `None` for the default graph.
    fn contains(&self, name: Option<&str>) -> bool {
        let iri = name.and_then(|name| name.strip_prefix('<')?.strip_suffix('>'));
        self.0.iter().any(|pattern| match (pattern.strip_suffix('*'), iri) {
            (Some(""), _) => true,
            (Some(start), Some(iri)) => iri.starts_with(start),
            (None, Some(iri)) => iri == pattern,
            (_, None) => name.is_none() && pattern == DEFAULT,
        })
    }

    /// The rows that lie in these graphs. Every term of `batch` must have its text.
    pub fn keep(&self, batch: &Batch, encoder: &Encoder) -> Result<Batch> {
        let mut is_kept = vec![None; batch.term_count()];
        for graph in batch.rows().map(|(_, terms)| terms[G]) {
            if is_kept[graph as usize].is_none() {
                let upi = batch.upi(graph);
                let name =
                    (upi != Upi::DEFAULT_GRAPH).then(|| encoder.term_text(upi, batch.text(graph)));
                let name = name.transpose().map_err(Error::internal)?;
                is_kept[graph as usize] = Some(self.contains(name.as_deref()));
            }
        }
        Ok(batch.filtered(|row| is_kept[batch.row(row).1[G] as usize] == Some(true)))
    }
}
