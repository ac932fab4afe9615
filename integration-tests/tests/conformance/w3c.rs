//! The W3C suites for SPARQL 1.1 and 1.2, driven by their manifests, over HTTP.

use std::sync::LazyLock;

use oxrdf::Term;
use regex::Regex;

use super::Endpoint;
use super::answers::Table;
use super::manifest::{Graph, HOME, extension, read, statements, text};
use crate::support::{Reply, same_dataset};

/// Tests that are themselves wrong, by the end of their IRI, each with the reason. These respell a
/// stored number, so they must still pass when every number compares by value.
const EXCLUDED: &[(&str, &str)] = &[
    ("#cast-decimal", "its data has 0E1 and 1E0, and its result gives those terms as 0.0 and 1.0"),
    ("#tsv03", "its data has 1.0E6, and its result gives that term as 1.0e6"),
];

/// Entailment regimes are not supported. The others need servers, and are run in `sparql`.
const OTHER_SUITES: [&str; 5] =
    ["entailment", "protocol", "graph-store-protocol", "service", "service-description"];

static SYNTAX_ERROR: LazyLock<Regex> = LazyLock::new(|| pattern(r"line \d+, column \d+"));
static COMPUTED: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)\bAS\s*[?$](\w+)"));
static ORDERED: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)ORDER\s+BY[^{}]*$"));
static REACHES_OUT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)\b(LOAD|SERVICE)\b"));
static HOST: LazyLock<Regex> = LazyLock::new(|| pattern(r"<\w+://[^/>]*"));

fn pattern(text: &str) -> Regex {
    Regex::new(text).unwrap()
}

type Verdict = Result<(), String>;

#[derive(Clone, Copy, PartialEq)]
enum Run {
    Syntax,
    Unindexed,
    Indexed,
}

struct Runner {
    endpoint: Endpoint,
    run: Run,
    count: usize,
    failures: Vec<String>,
}

impl Runner {
    fn manifest(&mut self, iri: &str) {
        let manifest = Graph::read(iri);
        for included in manifest.members("include").into_iter().map(text) {
            if !OTHER_SUITES.contains(&included.rsplit('/').nth(1).unwrap()) {
                self.manifest(included);
            }
        }
        for test in manifest.members("entries") {
            let Some(verdict) = self.test(&manifest, test, false) else { continue };
            self.count += 1;
            let name = text(test);
            match (verdict, EXCLUDED.iter().find(|(end, _)| name.ends_with(end))) {
                (Err(problem), None) => self.failures.push(format!("{name}: {problem}")),
                (Ok(()), Some((_, reason))) => {
                    self.failures.push(format!("{name} passes, but is excluded because {reason}"));
                }
                (Err(_), Some(_)) => {
                    let problem = self.test(&manifest, test, true).and_then(Result::err);
                    self.failures.extend(problem.map(|problem| format!("{name}: {problem}")));
                }
                (Ok(()), None) => {}
            }
        }
    }

    /// `None` if the test belongs to another run.
    fn test(&self, manifest: &Graph, test: &Term, by_value: bool) -> Option<Verdict> {
        let kind = text(manifest.one(test, "type").unwrap()).rsplit('#').next().unwrap();
        let action = manifest.one(test, "action").unwrap();
        if kind.contains("Syntax") != (self.run == Run::Syntax) {
            return None;
        }
        let result = || manifest.one(test, "result").unwrap();
        Some(match kind {
            _ if kind.contains("Syntax") => self.syntax(text(action), kind.contains("Positive")),
            "QueryEvaluationTest" | "CSVResultFormatTest" => {
                self.load(&dataset(manifest, action));
                self.query(text(manifest.one(action, "query").unwrap()), text(result()), by_value)
            }
            "UpdateEvaluationTest" => {
                self.load(&dataset(manifest, action));
                let request = self.request(text(manifest.one(action, "request").unwrap()));
                self.update(&request, &dataset(manifest, result()))
            }
            _ => Err(format!("the kind {kind} is unknown")),
        })
    }

    /// A request that could reach out has its hosts replaced by the daemon's own.
    fn request(&self, iri: &str) -> String {
        let request = format!("BASE <{iri}> {}", read(iri));
        if !REACHES_OUT.is_match(&request) {
            return request;
        }
        HOST.replace_all(&request, format!("<{}", self.endpoint.daemon.url)).into_owned()
    }

    /// A request that parses may still fail, for a graph or a function that does not exist.
    fn syntax(&self, iri: &str, is_legal: bool) -> Verdict {
        let reply = match extension(iri) {
            "ru" => self.endpoint.update(&self.request(iri)),
            _ => self.endpoint.send(&self.request(iri), "*/*"),
        };
        let is_malformed = reply.status == 400 && SYNTAX_ERROR.is_match(&reply.body);
        if is_malformed != is_legal && reply.status < 500 { Ok(()) } else { Err(show(&reply)) }
    }

    fn load(&self, statements: &str) {
        let Endpoint { daemon, here } = &self.endpoint;
        self.endpoint.update("DROP ALL").is(204);
        let reply = daemon.post("/store", "application/n-quads", statements);
        assert!(reply.status < 300, "{reply:?}");
        if self.run == Run::Indexed {
            here.run(["index", "all"]).ok();
        }
        let unindexed = daemon.status()["unindexed"].as_u64().unwrap();
        assert!(statements.is_empty() || (unindexed == 0) == (self.run == Run::Indexed));
    }

    fn query(&self, iri: &str, result: &str, by_value: bool) -> Verdict {
        let (query, expected) = (self.request(iri), read(result));
        let is_described = expected.contains("/result-set#");
        let (format, accept) = match extension(result) {
            "srx" => ("srx", "application/sparql-results+xml"),
            "csv" => ("csv", "text/csv"),
            "tsv" => ("tsv", "text/tab-separated-values"),
            other if other == "srj" || is_described => ("srj", "application/sparql-results+json"),
            _ => ("nt", "application/n-triples"),
        };
        let reply = self.endpoint.send(&query, accept);
        let agrees = match format {
            _ if reply.status != 200 => false,
            "nt" => same_dataset(&reply.body, &statements(result, None)),
            _ => {
                let expected = match is_described {
                    true => Table::described(&Graph::read(result)),
                    false => Table::read(&expected, format),
                };
                let names = COMPUTED.captures_iter(&query).map(|found| found.extract::<1>().1[0]);
                let all = expected.variables.iter().map(String::as_str);
                let computed: Vec<_> = if by_value { all.collect() } else { names.collect() };
                let is_ordered = ORDERED.is_match(&query);
                Table::read(&reply.body, format).matches(&expected, is_ordered, &computed)
            }
        };
        if agrees { Ok(()) } else { Err(format!("{}\n--- expected: {result}", show(&reply))) }
    }

    fn update(&self, request: &str, expected: &str) -> Verdict {
        let reply = self.endpoint.update(request);
        let accept = [("Accept", "application/n-quads")];
        let actual = self.endpoint.daemon.request("GET", "/store", &accept, b"").is(200).body;
        if reply.status == 204 && same_dataset(&actual, expected) {
            return Ok(());
        }
        Err(format!("{}\n--- the store\n{actual}--- expected\n{expected}", show(&reply)))
    }
}

fn show(reply: &Reply) -> String {
    format!("{} {:.1500}", reply.status, reply.body)
}

/// The statements that an action or a result names. A named graph is a file, or a file and a label.
fn dataset(manifest: &Graph, node: &Term) -> String {
    let default = manifest.all(node, "data").iter().map(|file| statements(text(file), None));
    let named = manifest.all(node, "graphData").iter().map(|graph| {
        let file = manifest.one(graph, "graph").unwrap_or(graph);
        statements(text(file), Some(text(manifest.one(graph, "label").unwrap_or(file))))
    });
    default.chain(named).collect()
}

fn run_suite(manifest: &str, run: Run, tests: usize) {
    let endpoint = Endpoint::new("[index]\nmax_unindexed_age = \"1h\"", "");
    let mut runner = Runner { endpoint, run, count: 0, failures: Vec::new() };
    runner.manifest(&format!("{HOME}sparql/{manifest}"));
    let Runner { failures, count, .. } = &runner;
    assert!(
        failures.is_empty(),
        "{} of {count} failed:\n{}",
        failures.len(),
        failures.join("\n\n")
    );
    assert!(*count >= tests, "only {count} tests were found");
}

macro_rules! suites {
    ($($name:ident: $manifest:literal, $run:ident, $tests:literal;)*) => {$(
        #[test]
        #[ignore = "second tier: needs the outside test files"]
        fn $name() {
            run_suite($manifest, Run::$run, $tests);
        }
    )*};
}

suites! {
    syntax_11: "sparql11/manifest-all.ttl", Syntax, 169;
    unindexed_11: "sparql11/manifest-all.ttl", Unindexed, 329;
    indexed_11: "sparql11/manifest-all.ttl", Indexed, 329;
    syntax_12: "sparql12/manifest.ttl", Syntax, 203;
    unindexed_12: "sparql12/manifest.ttl", Unindexed, 66;
    indexed_12: "sparql12/manifest.ttl", Indexed, 66;
}
