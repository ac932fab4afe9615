//! Terms as users write them, read under the store's prefixes.

use oxrdf::Term;
use quadmill_ingest::namespaces::Namespaces;
use quadmill_ingest::syntax::{self, excerpt};
use quadmill_storage::{Pattern, Snapshot};
use quadmill_upi::{Encoder, Upi};
use serde::{Deserialize, Serialize};

use crate::{Error, Result, Service};

pub(super) const DEFAULT_GRAPH: &str = "default";

/// A pattern as text. A place that is left out matches anything.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Terms {
    pub subject: Option<String>,
    pub predicate: Option<String>,
    pub object: Option<String>,
    pub graph: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Subject,
    Predicate,
    Object,
    Graph,
}

impl Place {
    fn name(self) -> &'static str {
        match self {
            Self::Subject => "subject",
            Self::Predicate => "predicate",
            Self::Object => "object",
            Self::Graph => "graph",
        }
    }

    /// What the place takes, if that is not `term`.
    fn wants_instead_of(self, term: &Term) -> Option<&'static str> {
        match (self, term) {
            (Self::Object, _) | (_, Term::NamedNode(_)) => None,
            (Self::Predicate, _) => Some("an IRI"),
            (_, Term::BlankNode(_)) => None,
            (Self::Subject, _) => Some("an IRI or a blank node"),
            (Self::Graph, _) => Some("an IRI, a blank node or `default`"),
        }
    }
}

pub(super) struct TermReader {
    pub namespaces: Namespaces,
    encoder: Encoder,
}

impl TermReader {
    pub fn new(service: &Service, snapshot: &Snapshot) -> Result<Self> {
        Ok(Self { namespaces: Namespaces::load(snapshot)?, encoder: service.store.encoder() })
    }

    /// The UPI of a term, and the text to store with it.
    pub fn term(&self, place: Place, text: &str) -> Result<(Upi, String)> {
        if place == Place::Graph && text == DEFAULT_GRAPH {
            return Ok((Upi::DEFAULT_GRAPH, String::new()));
        }
        let wrong = |why: &str| Error::failed(format!("the {} {why}", place.name()));
        let term =
            syntax::parse_term(text, &self.namespaces).map_err(|fault| wrong(&fault.message))?;
        match place.wants_instead_of(&term) {
            Some(wanted) => Err(wrong(&format!("'{}' must be {wanted}", excerpt(text)))),
            None => Ok(self.encoder.encode_with_text(&term)),
        }
    }

    pub fn pattern(&self, terms: &Terms) -> Result<Pattern> {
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
}
