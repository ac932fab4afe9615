//! The manifests of the W3C suites, as graphs to walk.

use std::collections::HashMap;
use std::fs;

use oxrdf::{GraphName, NamedNode, Term};
use oxrdfio::{RdfFormat, RdfParser};

use crate::support::shared;

/// Where the suites are published, and so the base of their files.
pub const HOME: &str = "https://w3c.github.io/rdf-tests/";

pub fn read(iri: &str) -> String {
    fs::read_to_string(shared("w3c").join(iri.strip_prefix(HOME).unwrap())).unwrap()
}

pub fn extension(iri: &str) -> &str {
    iri.rsplit('.').next().unwrap()
}

/// A file's statements as N-Quads, with blank nodes of their own.
pub fn statements(iri: &str, graph: Option<&str>) -> String {
    let graph = graph.map_or(GraphName::DefaultGraph, |name| NamedNode::new(name).unwrap().into());
    let parser = RdfParser::from_format(RdfFormat::from_extension(extension(iri)).unwrap());
    let parser = parser.with_base_iri(iri).unwrap().with_default_graph(graph).rename_blank_nodes();
    parser.for_slice(&read(iri)).map(|quad| format!("{} .\n", quad.unwrap())).collect()
}

/// An IRI without its brackets, or a literal's text.
pub fn text(term: &Term) -> &str {
    match term {
        Term::NamedNode(iri) => iri.as_str(),
        Term::Literal(literal) => literal.value(),
        other => panic!("{other} has no text"),
    }
}

/// A Turtle file. Properties go by their local names.
pub struct Graph(HashMap<(Term, String), Vec<Term>>);

impl Graph {
    pub fn read(iri: &str) -> Self {
        let mut values: HashMap<_, Vec<_>> = HashMap::new();
        for triple in oxttl::TurtleParser::new().with_base_iri(iri).unwrap().for_slice(&read(iri)) {
            let triple = triple.unwrap();
            let property = triple.predicate.as_str().rsplit('#').next().unwrap().to_owned();
            values.entry((triple.subject.into(), property)).or_default().push(triple.object);
        }
        Self(values)
    }

    pub fn all(&self, node: &Term, property: &str) -> &[Term] {
        self.0.get(&(node.clone(), property.to_owned())).map_or(&[], Vec::as_slice)
    }

    pub fn one(&self, node: &Term, property: &str) -> Option<&Term> {
        self.all(node, property).first()
    }

    /// The values of a property, whatever their subject.
    pub fn anywhere<'a>(&'a self, property: &str) -> impl Iterator<Item = &'a Term> {
        self.0.iter().filter(move |((_, name), _)| name == property).flat_map(|(_, values)| values)
    }

    /// The members of the lists that a property has.
    pub fn members(&self, property: &str) -> Vec<&Term> {
        let cells = self
            .anywhere(property)
            .flat_map(|list| std::iter::successors(Some(list), |cell| self.one(cell, "rest")));
        cells.filter_map(|cell| self.one(cell, "first")).collect()
    }
}
