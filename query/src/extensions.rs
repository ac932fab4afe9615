//! The IRIs to which other stores give a meaning of their own: magic predicates and pseudo-graphs.
//!
//! Matched as plain data they would give no rows, so they are refused by name unless quadmill
//! implements them. If the store holds statements with such an IRI, it is plain data after all.

use oxrdf::NamedNodeRef;
use oxrdf::vocab::rdfs;
use quadmill_formats::syntax::printable;
use quadmill_storage::Place;

use crate::source::{Graphs, Lookup, Source};
use crate::{Error, Result};

/// How the IRIs of an extension start, what it is, and what to write instead.
type Extension = (&'static str, &'static str, &'static str);

const LISTS: &str = "; walk a list with the path rdf:rest*/rdf:first";
const SEARCH: &str = "; search with text:query or fti:match, outside any path";
const DIRECT: &str = "; query without inference for the stored statements";
const HINTS: &str = "; leave the hint out";

/// The first matching entry applies.
const PREDICATES: &[Extension] = &[
    ("http://jena.apache.org/ARQ/list#", "a list function of Jena", LISTS),
    ("http://jena.hpl.hp.com/ARQ/list#", "a list function of Jena", LISTS),
    ("http://jena.apache.org/ARQ/", "a property function of Jena", ""),
    ("http://jena.hpl.hp.com/ARQ/", "a property function of Jena", ""),
    ("java:", "a property function of Jena", ""),
    ("http://jena.apache.org/spatial#", "a spatial function of Jena", ""),
    ("http://jena.apache.org/text#", "a text function of Jena", SEARCH),
    ("http://www.openrdf.org/schema/sesame#direct", "an inferred relation of RDF4J", DIRECT),
    ("http://www.openrdf.org/contrib/lucenesail#", "the text search of RDF4J", SEARCH),
    ("http://spinrdf.org/spif#", "a magic property of SPIN", ""),
    ("http://www.ontotext.com/owlim/lucene#", "the text search of GraphDB", SEARCH),
    ("http://www.ontotext.com/fts", "the text search of GraphDB", SEARCH),
    ("http://www.ontotext.com/", "a magic predicate of GraphDB", ""),
    ("http://www.bigdata.com/rdf/search#", "the text search of Blazegraph", SEARCH),
    ("http://www.bigdata.com/queryHints#", "a query hint of Blazegraph", HINTS),
    ("http://www.bigdata.com/", "a magic predicate of Blazegraph", ""),
    ("bif:contains", "the text search of Virtuoso", SEARCH),
    ("bif:", "a magic predicate of Virtuoso", ""),
    ("sql:", "a magic predicate of Virtuoso", ""),
    ("http://www.openlinksw.com/schemas/bif#", "a magic predicate of Virtuoso", ""),
    ("http://www.openlinksw.com/schema/sparql/extensions#", "a magic predicate of Virtuoso", ""),
    ("http://franz.com/ns/allegrograph/2.2/textindex/", "the text search of AllegroGraph", SEARCH),
    ("http://franz.com/ns/", "a magic property of AllegroGraph", ""),
    ("tag:stardog:api:property:textMatch", "the text search of Stardog", SEARCH),
    ("tag:stardog:api:", "a magic predicate of Stardog", ""),
    ("http://aws.amazon.com/neptune/vocab/", "a magic predicate of Neptune", ""),
    ("http://qlever.cs.uni-freiburg.de/builtin-functions/", "a magic predicate of QLever", ""),
    ("http://www.opengis.net/ont/geosparql#sf", "a relation that GeoSPARQL computes", ""),
    ("http://www.opengis.net/ont/geosparql#eh", "a relation that GeoSPARQL computes", ""),
    ("http://www.opengis.net/ont/geosparql#rcc8", "a relation that GeoSPARQL computes", ""),
    ("http://www.opengis.net/def/function/geosparql/", "a function of GeoSPARQL", ""),
];

/// An ordinary ontology within the namespace of GraphDB's extensions.
const PROTON: &str = "http://www.ontotext.com/proton/";
const FIRST_MEMBER: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.w3.org/1999/02/22-rdf-syntax-ns#_1");
const CONTAINERS: Extension = (
    "",
    "what Jena and RDF4J compute from rdf:_1, rdf:_2 and so on",
    "; match ?container ?p ?member, and test ?p with STRSTARTS",
);

const OWN_NAME: &str = "; name the graph itself, or none for the default graph";
const SWITCHES: &str = "; leave it out, and choose with `infer` and `union` what a query sees";

const GRAPHS: &[Extension] = &[
    ("urn:x-arq:", "a pseudo-graph of Jena", OWN_NAME),
    (Graphs::NILS[0], "RDF4J's name for the default graph", OWN_NAME),
    (Graphs::NILS[1], "RDF4J's name for the default graph", OWN_NAME),
    ("http://rdf4j.org/schema/rdf4j#", "a special graph of RDF4J", ""),
    ("http://www.ontotext.com/", "a pseudo-graph of GraphDB", SWITCHES),
    ("http://www.bigdata.com/", "a pseudo-graph of Blazegraph", SWITCHES),
    ("http://www.openlinksw.com/schemas/virtrdf#", "a system graph of Virtuoso", ""),
    ("http://franz.com/ns/", "a pseudo-graph of AllegroGraph", SWITCHES),
    ("tag:stardog:api:context:", "a pseudo-graph of Stardog", SWITCHES),
    ("http://aws.amazon.com/neptune/vocab/", "a pseudo-graph of Neptune", SWITCHES),
    ("http://marklogic.com/semantics#default-graph", "a pseudo-graph of MarkLogic", OWN_NAME),
];

/// The pseudo-graphs that a query may read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PseudoGraph {
    /// The merge of the named graphs.
    Union,
    Default,
}

fn find(extensions: &'static [Extension], iri: NamedNodeRef<'_>) -> Option<&'static Extension> {
    extensions.iter().find(|(start, ..)| iri.as_str().starts_with(start))
}

fn holds(source: &Source, place: Place, iri: NamedNodeRef<'_>) -> Result<bool> {
    source.has_match(&Lookup::default().with(place, source.snapshot().encoder().encode(iri)))
}

fn refusal(iri: NamedNodeRef<'_>, (_, what, advice): &Extension) -> Error {
    Error::Invalid(format!(
        "<{}> is {what}, which quadmill does not support here, and no stored statement has \
         it{advice}",
        printable(iri.as_str(), 200)
    ))
}

/// Refuses a predicate of a pattern that only another store could match.
pub(crate) fn check_predicate(iri: NamedNodeRef<'_>, source: &Source) -> Result<()> {
    let extension = match find(PREDICATES, iri) {
        Some(extension) if !iri.as_str().starts_with(PROTON) => extension,
        _ if iri == rdfs::MEMBER && holds(source, Place::Predicate, FIRST_MEMBER)? => &CONTAINERS,
        _ => return Ok(()),
    };
    if holds(source, Place::Predicate, iri)? { Ok(()) } else { Err(refusal(iri, extension)) }
}

/// Whether [`check_graph`] might refuse this IRI. It reads nothing.
pub(crate) fn may_be_pseudo_graph(iri: NamedNodeRef<'_>) -> bool {
    find(GRAPHS, iri).is_some()
}

/// Refuses a pseudo-graph, for callers that need a real graph.
pub fn check_graph(iri: NamedNodeRef<'_>, source: &Source) -> Result<()> {
    match find(GRAPHS, iri) {
        Some(extension) if !holds(&source.stored(), Place::Graph, iri)? => {
            Err(refusal(iri, extension))
        }
        _ => Ok(()),
    }
}

/// What a graph that a query reads stands for, unless it is a real one.
pub(crate) fn pseudo_graph(iri: NamedNodeRef<'_>, source: &Source) -> Result<Option<PseudoGraph>> {
    let meaning = match iri.as_str() {
        "urn:x-arq:UnionGraph" => PseudoGraph::Union,
        "urn:x-arq:DefaultGraph" | "urn:x-arq:DefaultGraphNode" => PseudoGraph::Default,
        name if Graphs::NILS.contains(&name) => PseudoGraph::Default,
        _ => return check_graph(iri, source).map(|()| None),
    };
    Ok((!holds(&source.stored(), Place::Graph, iri)?).then_some(meaning))
}
