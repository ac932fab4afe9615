//! Prefixes: the built-in ones, and those stored by `namespace add` and by patches.
//!
//! A stored prefix hides a built-in one of the same name. Every name is a valid Turtle prefix and
//! every IRI may be stored, so both can be written out raw.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use quadmill_upi::{StoreError, StoreView, StoreWrite};

use crate::syntax::{Fault, Reason, check_iri, excerpt};
use crate::syntax::{bare_iri, token::is_prefix_name};

pub(crate) const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
pub const SCHEMA: &str = "schema";

const BUILT_IN: [(&str, &str); 16] = [
    ("dc", "http://purl.org/dc/elements/1.1/"),
    ("dcat", "http://www.w3.org/ns/dcat#"),
    ("dcterms", "http://purl.org/dc/terms/"),
    ("foaf", "http://xmlns.com/foaf/0.1/"),
    ("fti", "http://franz.com/ns/allegrograph/2.2/textindex/"),
    ("geo", "http://www.opengis.net/ont/geosparql#"),
    ("owl", "http://www.w3.org/2002/07/owl#"),
    ("prov", "http://www.w3.org/ns/prov#"),
    ("rdf", RDF),
    ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
    (SCHEMA, "https://schema.org/"),
    ("sh", "http://www.w3.org/ns/shacl#"),
    ("skos", "http://www.w3.org/2004/02/skos/core#"),
    ("text", "http://jena.apache.org/text#"),
    ("void", "http://rdfs.org/ns/void#"),
    ("xsd", "http://www.w3.org/2001/XMLSchema#"),
];

#[derive(Clone)]
pub struct Namespaces {
    iris: BTreeMap<String, String>,
    stored: BTreeSet<String>,
    has_only_http_schema_org: Option<Arc<DataCheck>>,
}

/// A question about the data of a store. It reads the store, so it is asked only when needed.
type DataCheck = dyn Fn() -> Result<bool, StoreError> + Send + Sync;

impl fmt::Debug for Namespaces {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iris.fmt(out)
    }
}

impl Default for Namespaces {
    fn default() -> Self {
        Self::built_in()
    }
}

impl Namespaces {
    pub fn built_in() -> Self {
        let iris = BUILT_IN.map(|(name, iri)| (name.to_owned(), iri.to_owned())).into();
        Self { iris, stored: BTreeSet::new(), has_only_http_schema_org: None }
    }

    /// The built-in prefixes and those that a store holds.
    pub fn load<S: StoreView>(snapshot: &S) -> Result<Self, S::Error> {
        let data = snapshot.clone();
        let check = move || data.has_only_http_schema_org().map_err(|it| StoreError(it.into()));
        let mut namespaces =
            Self { has_only_http_schema_org: Some(Arc::new(check)), ..Self::built_in() };
        for (name, iri) in snapshot.prefixes()? {
            namespaces.iris.insert(name.clone(), iri);
            namespaces.stored.insert(name);
        }
        Ok(namespaces)
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.iris.get(name).map(String::as_str)
    }

    /// An error message if this prefix would match none of the store's data, as `schema:` may.
    pub fn mismatch_error(&self, name: &str) -> Result<Option<&'static str>, StoreError> {
        let misleads = match &self.has_only_http_schema_org {
            Some(check) if name == SCHEMA && !self.is_stored(name) => check()?,
            _ => false,
        };
        Ok(misleads.then_some(
            "the built-in prefix schema: is <https://schema.org/>, but the store has only \
             <http://schema.org/>; write `PREFIX schema: <http://schema.org/>` in SPARQL, or run \
             `quadmill namespace add schema http://schema.org/`",
        ))
    }

    /// The same prefixes without the check of [`Self::mismatch_error`], for names that must
    /// always resolve.
    pub fn unchecked(self) -> Self {
        Self { has_only_http_schema_org: None, ..self }
    }

    pub fn is_stored(&self, name: &str) -> bool {
        self.stored.contains(name.strip_suffix(':').unwrap_or(name))
    }

    /// Names and IRIs, by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.iris.iter().map(|(name, iri)| (name.as_str(), iri.as_str()))
    }
}

/// Stores a prefix. The name may end in its colon, and the IRI may stand in `<>`.
pub fn add(write: &mut impl StoreWrite, name: &str, iri: &str) -> Result<(), Fault> {
    check(name, iri).map(|()| set(write, name, Some(iri)))
}

/// Drops a stored prefix. A built-in one of that name shows again.
pub fn remove(write: &mut impl StoreWrite, name: &str) {
    set(write, name, None);
}

pub(crate) fn set(write: &mut impl StoreWrite, name: &str, iri: Option<&str>) {
    write.set_prefix(name.strip_suffix(':').unwrap_or(name), iri.map(bare_iri));
}

pub(crate) fn check(name: &str, iri: &str) -> Result<(), Fault> {
    if !is_prefix_name(name.strip_suffix(':').unwrap_or(name)) {
        let message = format!(
            "\"{}\" is not a prefix name: a letter, then letters, digits, _ or -",
            excerpt(name)
        );
        return Err(Fault::new(Reason::Syntax, message));
    }
    check_iri(bare_iri(iri)).enforce(false)
}
