//! `term`: how a term is encoded.

use quadmill_storage::Snapshot;
use quadmill_upi::{EncodedId, Encoder, Family, Mapped, Tag, Upi, Value, value_iri};
use serde::{Deserialize, Serialize};

use crate::operations::terms::{DEFAULT_GRAPH, Place, TermReader};
use crate::operations::{Operation, Streams};
use crate::{Database, Error, Result};

/// Answers with facts, each a label and a text.
#[derive(Serialize, Deserialize)]
pub struct ExplainTerm {
    pub term: String,
    /// The predicate whose object the term would be, for its mapping.
    pub predicate: Option<String>,
}

impl Operation for ExplainTerm {
    type Answer = Vec<(String, String)>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Self::Answer> {
        let snapshot = database.snapshot();
        let (reader, encoder) = (TermReader::of(&snapshot)?, snapshot.encoder());
        let (upi, text, written) = if self.term == DEFAULT_GRAPH {
            (Upi::DEFAULT_GRAPH, String::new(), self.term)
        } else {
            let (upi, text) = reader.any_term(&self.term)?;
            let written = encoder.term_text(upi, &text).map_err(Error::failed)?;
            (upi, text, written)
        };
        let predicate = self.predicate.map(|text| reader.term(Place::Predicate, &text));
        let predicate = predicate.transpose()?.map(|(upi, _)| upi);
        let tag = upi.tag();
        let carrier = encoder.decode(upi, &text).ok().and_then(|term| value_iri(term.as_ref()));
        let facts = [
            ("term", Some(written.clone())),
            ("upi", Some(upi.to_string())),
            ("kind", Some(kind(tag))),
            ("encoding", Some(encoding(tag).into())),
            ("text stored", Some(if upi.has_text() { "yes" } else { "no" }.into())),
            ("value", value(upi, encoder)),
            ("ranges", Some(ranges(upi))),
            ("as a graph", carrier.map(|iri| iri.to_string())),
            ("mapping", mapping(&snapshot, predicate, upi, &text)),
            ("note", missed_template(encoder, tag, &written)),
        ];
        Ok(facts.into_iter().filter_map(|(label, fact)| Some((label.into(), fact?))).collect())
    }
}

fn kind(tag: Tag) -> String {
    if let Some(literal) = tag.carried_literal() {
        return format!("IRI that carries a value into the graph slot: {}", kind(literal));
    }
    let name = match tag {
        Tag::DEFAULT_GRAPH => "the default graph",
        Tag::IRI => "IRI",
        Tag::LABELLED_BLANK_NODE => "blank node with a store-wide label",
        Tag::SCOPED_BLANK_NODE => "blank node of one file or message",
        Tag::TRIPLE_TERM => "triple term",
        Tag::SHORT_STRING => "literal-short (a string of at most 10 bytes)",
        Tag::LONG_STRING => "string of more than 10 bytes",
        Tag::TAGGED_STRING => "string with a language tag",
        Tag::ILL_TYPED => "ill-typed literal: its text is no value of its datatype",
        Tag::STATEMENT_ID => "statement id",
        Tag::ENCODED_ID => "encoded id",
        _ => tag.family().map_or("literal of an unknown datatype", Family::name),
    };
    name.into()
}

fn encoding(tag: Tag) -> &'static str {
    match tag.carried_literal().unwrap_or(tag) {
        Tag::DEFAULT_GRAPH => "all zeros",
        Tag::SCOPED_BLANK_NODE => "a hash of its scope and label, which its printed label holds",
        Tag::ENCODED_ID => "inline: the number of its prefix, then its own",
        Tag::STATEMENT_ID => "inline: its number",
        Tag::SHORT_STRING => "inline: its bytes",
        tag if tag.family().is_none() => "a hash of its text",
        tag if tag.has_text() => "spilled: a hash, since it is too long or too oddly spelled",
        _ => "inline: its value in sort order, then its spelling",
    }
}

fn value(upi: Upi, encoder: Encoder) -> Option<String> {
    if let Some(EncodedId { prefix, number }) = EncodedId::from_upi(upi) {
        let prefix = encoder.prefixes().get(prefix as usize)?;
        return Some(format!("number {number} under <{}>", prefix.text()));
    }
    if let Some(id) = upi.statement() {
        return Some(id.to_string());
    }
    Some(match upi.value()? {
        Value::Integer(number) => number.to_string(),
        Value::TripleId(number) => number.to_string(),
        Value::Decimal(number) | Value::Latitude(number) | Value::Longitude(number) => {
            number.to_string()
        }
        Value::Float(number) => format!("{number:?}"),
        Value::Double(number) => format!("{number:?}"),
        Value::Boolean(truth) => truth.to_string(),
        Value::Time(at) => format!("{at} seconds from midnight UTC"),
        Value::DateTime(at) | Value::Date(at) | Value::GYear(at) => {
            format!("{at} seconds from 1970-01-01T00:00:00Z")
        }
    })
}

fn ranges(upi: Upi) -> String {
    let is_nan = match upi.value() {
        Some(Value::Float(number)) => number.is_nan(),
        Some(Value::Double(number)) => number.is_nan(),
        _ => false,
    };
    let tag = upi.tag().carried_literal().unwrap_or(upi.tag());
    let peers = match (tag, tag.family()) {
        (Tag::ENCODED_ID, _) => "the ids of its prefix".into(),
        (Tag::STATEMENT_ID, _) => "statement ids".into(),
        (Tag::SHORT_STRING | Tag::LONG_STRING, _) => "plain strings".into(),
        (_, Some(family)) if !family.is_number() => format!("values of the type {}", family.name()),
        (_, Some(_)) if !is_nan => "integers, decimals and floats".into(),
        _ => return "in none".into(),
    };
    format!("with {peers}, found by {}", if tag.has_text() { "its text" } else { "the index" })
}

fn mapping(snapshot: &Snapshot, predicate: Option<Upi>, upi: Upi, text: &str) -> Option<String> {
    let mappings = snapshot.mappings();
    match mappings.map(predicate.and_then(|upi| mappings.of_predicate(upi)), upi, text) {
        Mapped::Unchanged => None,
        Mapped::Misfit(kind) => Some(format!("kept as written, since it does not fit {kind}")),
        Mapped::To(upi, text) => {
            Some(format!("stored as {} ({upi})", snapshot.encoder().term_text(upi, &text).ok()?))
        }
    }
}

fn missed_template(encoder: Encoder, tag: Tag, written: &str) -> Option<String> {
    let iri = written.strip_prefix('<').filter(|_| tag == Tag::IRI)?;
    let prefix = encoder.prefixes().iter().find(|prefix| iri.starts_with(prefix.text()))?;
    let (text, separator, template) = (prefix.text(), prefix.separator(), prefix.template());
    Some(format!(
        "no encoded id: what follows <{text}> is not {separator:?} and a match of {template}"
    ))
}
