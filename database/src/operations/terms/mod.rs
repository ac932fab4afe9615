//! Terms as users write them, parsed with the store's prefixes.

mod range;

use oxrdf::Term;
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::{self, Fault, excerpt};
pub(super) use quadmill_storage::Place;
use quadmill_storage::{Pattern, Snapshot, ValueSelection};
use quadmill_upi::{Encoder, Upi, ValueRange, value_iri};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

pub(super) const DEFAULT_GRAPH: &str = "default";

/// A pattern as text. A place that is left out matches anything.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Terms {
    pub subject: Option<String>,
    pub predicate: Option<String>,
    pub object: Option<String>,
    pub graph: Option<String>,
}

/// The high ends of ranges whose low ends are at the same places of a pattern.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ends {
    pub subject: Option<String>,
    pub object: Option<String>,
    pub graph: Option<String>,
}

/// A term's UPI, and the text to store with it.
type Encoded = (Upi, String);

fn name(place: Place) -> &'static str {
    match place {
        Place::Subject => "subject",
        Place::Predicate => "predicate",
        Place::Object => "object",
        Place::Graph => "graph",
    }
}

/// Describes what the place requires, if `term` is not allowed there.
fn wanted_instead_of(place: Place, term: &Term) -> Option<&'static str> {
    match (place, term) {
        (Place::Object, _) | (_, Term::NamedNode(_)) => None,
        (Place::Predicate, _) => Some("an IRI"),
        (_, Term::BlankNode(_)) => None,
        (Place::Subject, _) => Some("an IRI or a blank node"),
        (Place::Graph, _) => Some(
            "an IRI, a blank node, `default`, or a value such as a number, a date or a string of \
             at most 10 bytes",
        ),
    }
}

/// The IRI of a graph that is written as one, or as a value.
pub(super) fn graph_iri(text: &str, namespaces: &Namespaces) -> Result<String, Fault> {
    let term = syntax::parse_term(text, namespaces).ok();
    match term.and_then(|term| value_iri(term.as_ref())) {
        Some(iri) => Ok(iri.into_string()),
        None => syntax::parse_iri(text, namespaces),
    }
}

pub struct TermReader {
    pub namespaces: Namespaces,
    encoder: Encoder,
}

impl TermReader {
    pub fn of(snapshot: &Snapshot) -> Result<Self> {
        Ok(Self { namespaces: Namespaces::load(snapshot)?, encoder: snapshot.encoder() })
    }

    /// Parses a term that belongs to no particular place.
    pub fn any_term(&self, text: &str) -> Result<Encoded> {
        let term = syntax::parse_term(text, &self.namespaces);
        let term = term.map_err(|fault| Error::failed(format!("the term {}", fault.message)))?;
        Ok(self.encoder.encode_with_text(&term))
    }

    /// A value in the graph slot becomes the IRI that carries it.
    pub fn term(&self, place: Place, text: &str) -> Result<Encoded> {
        if place == Place::Graph && text == DEFAULT_GRAPH {
            return Ok((Upi::DEFAULT_GRAPH, String::new()));
        }
        let wrong = |why: &str| Error::failed(format!("the {} {why}", name(place)));
        let term =
            syntax::parse_term(text, &self.namespaces).map_err(|fault| wrong(&fault.message))?;
        if let Some(iri) = value_iri(term.as_ref()).filter(|_| place == Place::Graph) {
            return Ok(self.encoder.encode_with_text(&iri));
        }
        match wanted_instead_of(place, &term) {
            Some(wanted) => Err(wrong(&format!("'{}' must be {wanted}", excerpt(text)))),
            None => Ok(self.encoder.encode_with_text(&term)),
        }
    }

    /// Takes the terms as they are written, whatever the mappings.
    fn pattern(&self, terms: &Terms) -> Result<Pattern> {
        let upi = |place, text: &Option<String>| {
            text.as_ref().map(|text| Ok::<_, Error>(self.term(place, text)?.0)).transpose()
        };
        Ok(Pattern {
            subject: upi(Place::Subject, &terms.subject)?,
            predicate: upi(Place::Predicate, &terms.predicate)?,
            object: upi(Place::Object, &terms.object)?,
            graph: upi(Place::Graph, &terms.graph)?,
        })
    }

    /// The statements that match. An object matches as written and as it would be mapped.
    pub fn selection(&self, snapshot: &Snapshot, terms: &Terms) -> Result<ValueSelection> {
        self.ranged(snapshot, terms, &Ends::default())
    }

    /// As [`TermReader::selection`], with a range at each place that has an end.
    pub fn ranged(
        &self,
        snapshot: &Snapshot,
        terms: &Terms,
        ends: &Ends,
    ) -> Result<ValueSelection> {
        let mut exact = terms.clone();
        let mut ranges = Vec::new();
        for (place, low, high) in [
            (Place::Subject, &mut exact.subject, &ends.subject),
            (Place::Object, &mut exact.object, &ends.object),
            (Place::Graph, &mut exact.graph, &ends.graph),
        ] {
            if let Some(high) = high {
                let no_start =
                    || Error::usage(format!("the range of {}s has no low end", name(place)));
                ranges.push((place, low.take().ok_or_else(no_start)?, high));
            }
        }
        let object = exact.object.take();
        let pattern = self.pattern(&exact)?;
        let mut selection = snapshot.select_values(pattern);
        if let Some(object) = object {
            let (upi, text) = self.term(Place::Object, &object)?;
            selection = selection.with_object(upi, &text);
        }
        for (place, low, high) in ranges {
            let ends = [self.term(place, &low)?, self.term(place, high)?];
            let range = match place {
                Place::Object => range::of_objects(snapshot, pattern.predicate, ends),
                Place::Graph => range::as_written(ends).map(ValueRange::carried),
                _ => range::as_written(ends),
            };
            let (low, high) = (excerpt(&low), excerpt(high));
            let wrong =
                |why| Error::failed(format!("there is no range from {low} to {high}: {why}"));
            selection = selection.in_range(place, range.map_err(wrong)?);
        }
        Ok(selection)
    }
}
