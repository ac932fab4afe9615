//! The W3C suites for the protocol, the Graph Store Protocol and `SERVICE`, driven by their
//! manifests. Every host that they name is replaced by a server of the test's own.

use std::fs;

use oxrdf::Term;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::server::{Server, reply};
use super::*;
use crate::support::shared;

const HOME: &str = "urn:suite:/";

struct Manifest {
    folder: &'static str,
    /// Each predicate by its local name.
    triples: Vec<(Term, String, Term)>,
}

impl Manifest {
    fn read(folder: &'static str, name: &str) -> Self {
        let mut manifest = Self { folder, triples: Vec::new() };
        let text = manifest.file(name);
        for triple in oxttl::TurtleParser::new().with_base_iri(HOME).unwrap().for_slice(&text) {
            let triple = triple.unwrap();
            let name = local_name(triple.predicate.as_str());
            manifest.triples.push((triple.subject.into(), name, triple.object));
        }
        manifest
    }

    fn file(&self, name: &str) -> String {
        let path = format!("w3c/sparql/sparql11/{}/{}", self.folder, name.trim_start_matches(HOME));
        fs::read_to_string(shared(&path)).unwrap()
    }

    fn all(&self, node: &Term, property: &str) -> Vec<&Term> {
        let own =
            self.triples.iter().filter(|(subject, name, _)| subject == node && name == property);
        own.map(|(_, _, object)| object).collect()
    }

    fn one(&self, node: &Term, property: &str) -> Option<&Term> {
        self.all(node, property).pop()
    }

    fn text(&self, node: &Term, property: &str) -> Option<String> {
        self.one(node, property).map(text)
    }

    fn list(&self, node: &Term, property: &str) -> Vec<&Term> {
        let cells = std::iter::successors(self.one(node, property), |cell| self.one(cell, "rest"));
        cells.filter_map(|cell| self.one(cell, "first")).collect()
    }

    fn entries(&self) -> Vec<&Term> {
        let (root, ..) = self.triples.iter().find(|(_, name, _)| name == "entries").unwrap();
        self.list(root, "entries")
    }

    fn headers(&self, message: &Term) -> Vec<[String; 2]> {
        let field =
            |header| ["fieldName", "fieldValue"].map(|part| self.text(header, part).unwrap());
        self.list(message, "headers").into_iter().map(field).collect()
    }

    /// Sends the requests of a test to `route`, which stands for the suite's own, and checks each reply.
    fn converse(&self, test: &Term, daemon: &Daemon, (theirs, route): (&str, &str)) {
        let requests = self.list(self.one(test, "action").unwrap(), "requests");
        assert!(!requests.is_empty());
        for request in requests {
            let path = self.text(request, "absolutePath").unwrap().replacen(theirs, route, 1);
            let body = self.one(request, "body");
            let text = body.and_then(|body| self.text(body, "chars")).unwrap_or_default();
            let bytes = match body.and_then(|body| self.text(body, "characterEncoding")).as_deref()
            {
                Some("UTF-16") => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                _ => text.into_bytes(),
            };
            let headers = self.headers(request);
            let headers = Vec::from_iter(headers.iter().map(|[name, value]| (&**name, &**value)));
            let method = self.text(request, "methodName").unwrap();
            self.check(
                self.one(request, "resp").unwrap(),
                &daemon.request(&method, &path, &headers, &bytes),
            );
        }
    }

    fn check(&self, expected: &Term, reply: &Reply) {
        let fits = |status: &&Term| match &*local_name(&text(status)) {
            "OK" => reply.status == 200,
            "Created" => reply.status == 201,
            "NoContent" => reply.status == 204,
            "NotFound" => reply.status == 404,
            class => class == format!("StatusCode{}xx", reply.status / 100),
        };
        assert!(self.all(expected, "expectedStatus").iter().any(fits), "{reply:?}");
        for [name, value] in self.headers(expected) {
            assert_eq!(reply.header(&name), value);
        }
        if let Some(body) = self.one(expected, "body") {
            let graph = |text: &str| to_nquads(text, "ttl", None);
            assert_same_dataset(&graph(&reply.body), &graph(&self.text(body, "chars").unwrap()));
        }
        if let Some(value) = self.text(expected, "expectedBoolean") {
            assert_eq!(reply.json()["boolean"].to_string(), value);
        }
        match self.text(expected, "expectedFormat").as_deref() {
            Some("boolean") => assert!(reply.json()["boolean"].is_boolean()),
            Some("tabular") => assert!(reply.json()["results"]["bindings"].is_array()),
            Some(_) => assert!(reply.header("content-type").starts_with(TURTLE)),
            None => {}
        }
    }
}

fn text(term: &Term) -> String {
    match term {
        Term::NamedNode(iri) => iri.as_str().to_owned(),
        Term::Literal(literal) => literal.value().to_owned(),
        other => other.to_string(),
    }
}

fn local_name(iri: &str) -> String {
    iri.rsplit('#').next().unwrap().to_owned()
}

#[test]
#[ignore = "second tier: needs the W3C suites"]
fn the_protocol_suite_passes() {
    let (manifest, endpoint) = (Manifest::read("protocol", "manifest.ttl"), Endpoint::new("", ""));
    assert_eq!(manifest.entries().len(), 34);
    for test in manifest.entries() {
        eprintln!("{test}");
        endpoint.update("CLEAR ALL").is(204);
        for data in manifest.all(test, "graphData") {
            let graph = encoded(&[("graph", &manifest.text(data, "label").unwrap())]);
            let body = manifest.file(&manifest.text(data, "graph").unwrap());
            endpoint.daemon.post(&format!("/store?{graph}"), TURTLE, body).is(200);
        }
        manifest.converse(test, &endpoint.daemon, ("/sparql/", "/sparql"));
    }
}

#[test]
#[ignore = "second tier: needs the W3C suites"]
fn the_graph_store_suite_passes() {
    let (endpoint, mut passed) = (Endpoint::new("", ""), 0);
    for name in ["manifest-direct.ttl", "manifest-indirect.ttl"] {
        let manifest = Manifest::read("graph-store-protocol", name);
        // An optional feature: here a POST that names no graph adds to the dataset.
        let creates = |feature: &&Term| text(feature).ends_with("POSTGraphCreation");
        for test in manifest.entries() {
            if !manifest.all(test, "requires").iter().any(creates) {
                eprintln!("{test}");
                endpoint.update("CLEAR ALL").is(204);
                manifest.converse(test, &endpoint.daemon, ("/gsp", "/store"));
                passed += 1;
            }
        }
    }
    assert_eq!(passed, 12);
}

/// Each solution as one line, sorted.
fn solutions(format: QueryResultsFormat, document: &str) -> Vec<String> {
    let parsed = QueryResultsParser::from_format(format).for_slice(document).unwrap();
    let SliceQueryResultsParserOutput::Solutions(rows) = parsed else { panic!("{document}") };
    let mut lines = Vec::from_iter(rows.map(|row| {
        let mut cells =
            Vec::from_iter(row.unwrap().iter().map(|(name, term)| format!("{name}={term}")));
        cells.sort();
        cells.join(" ")
    }));
    lines.sort();
    lines
}

#[test]
#[ignore = "second tier: needs the W3C suites"]
fn the_service_suite_passes() {
    let manifest = Manifest::read("service", "manifest.ttl");
    let failing = Server::new(|_, _| reply(500, "Content-Type: text/plain", "down"));
    // The first may call the second.
    let second = Endpoint::new("", "");
    let first = Endpoint::new(&allowing(&[&second.url(), &failing.url]), "");
    let own = Endpoint::new(&allowing(&[&first.url(), &second.url(), &failing.url]), "");
    let stand_ins = [
        ("http://example.org/sparql", first.url()),
        ("http://example1.org/sparql", first.url()),
        ("http://example2.org/sparql", second.url()),
        ("http://example3.org/sparql", format!("{}/3", failing.url)),
        ("http://invalid.endpoint.org/sparql", format!("{}/invalid", failing.url)),
    ];
    let file = |node: &Term, property| {
        let text =
            manifest.text(node, property).map_or_else(String::new, |name| manifest.file(&name));
        stand_ins.iter().fold(text, |text, (theirs, ours)| text.replace(theirs, ours))
    };
    let put = |endpoint: &Endpoint, data: String| {
        endpoint
            .daemon
            .request("PUT", "/store", &[("Content-Type", TURTLE)], data.as_bytes())
            .is(200);
    };
    assert_eq!(manifest.entries().len(), 7);
    for test in manifest.entries() {
        let action = manifest.one(test, "action").unwrap();
        put(&own, file(action, "data"));
        for service in manifest.all(action, "serviceData") {
            let is_second = manifest.text(service, "endpoint").unwrap().contains("example2");
            put(if is_second { &second } else { &first }, file(service, "data"));
        }
        let answer = own.query("", &file(action, "query")).is(200).body;
        let expected = solutions(QueryResultsFormat::Xml, &file(test, "result"));
        assert_eq!(solutions(QueryResultsFormat::Json, &answer), expected, "{test}");
    }
}
