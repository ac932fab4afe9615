//! The W3C suites for RDF 1.1 and 1.2, driven by their manifests.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use oxrdf::Term;

use super::*;
use crate::support::{same_dataset, shared};

const HOME: &str = "https://w3c.github.io/rdf-tests/";

/// Tests that a parser library fails, by the end of their file's path, each with the reason.
const EXCLUDED: &[(&str, &str)] = &[];

struct Case {
    /// The local name of its type, such as `TestTurtleEval`.
    kind: String,
    action: String,
    result: Option<String>,
}

fn file_of(iri: &str) -> PathBuf {
    shared("w3c").join(iri.strip_prefix(HOME).unwrap())
}

fn collect(manifest: &str, cases: &mut Vec<Case>) {
    let text = fs::read(file_of(manifest)).unwrap();
    let mut values: HashMap<(Term, String), Term> = HashMap::new();
    for triple in oxttl::TurtleParser::new().with_base_iri(manifest).unwrap().for_slice(&text) {
        let triple = triple.unwrap();
        let property = triple.predicate.as_str().rsplit('#').next().unwrap().to_owned();
        values.insert((triple.subject.into(), property), triple.object);
    }
    let value = |node: &Term, property: &str| values.get(&(node.clone(), property.to_owned()));
    let iri = |term: &Term| term.to_string().trim_matches(['<', '>']).to_owned();
    for ((_, property), list) in
        values.iter().filter(|((_, p), _)| p == "entries" || p == "include")
    {
        let cells = std::iter::successors(Some(list), |cell| value(cell, "rest"));
        for member in cells.filter_map(|cell| value(cell, "first")) {
            if property == "include" {
                // A 1.2 manifest includes the 1.1 one, which has a test of its own here.
                if iri(member).contains("rdf12") {
                    collect(&iri(member), cases);
                }
                continue;
            }
            cases.push(Case {
                kind: iri(value(member, "type").unwrap()).rsplit('#').next().unwrap().to_owned(),
                action: iri(value(member, "action").unwrap()),
                result: value(member, "result").map(iri),
            });
        }
    }
}

/// Syntax tests look at no statements, so they share a store.
fn check(case: &Case, common: &Workspace) -> Result<(), String> {
    let own = case.result.as_ref().map(|_| Workspace::new());
    let workspace = own.as_ref().unwrap_or(common);
    let mut replay =
        workspace.command(["replay", "--strict", "--force"]).arg(file_of(&case.action));
    if !Path::new(&case.action).extension().is_some_and(|e| e == "nt" || e == "nq") {
        replay = replay.args(["--base", &case.action]);
    }
    let output = replay.run();
    if output.code != i32::from(case.kind.contains("Negative"))
        || output.stderr.contains("panicked")
    {
        return Err(format!("{output:?}"));
    }
    let Some(result) = &case.result else {
        return Ok(());
    };
    let (actual, expected) = (workspace.export(), fs::read_to_string(file_of(result)).unwrap());
    let canonical = || canonical_lines(&actual) == canonical_lines(&expected);
    if same_dataset(&actual, &expected) && (!case.kind.contains("C14N") || canonical()) {
        return Ok(());
    }
    Err(format!("--- exported\n{actual}--- expected\n{expected}"))
}

/// The lines in order, without the labels that a store gives to blank nodes.
fn canonical_lines(text: &str) -> Vec<Vec<&str>> {
    let words = |line| {
        str::split(line, ' ').map(|word| if word.starts_with("_:") { "_:" } else { word }).collect()
    };
    let mut lines: Vec<_> = text.split_terminator('\n').map(words).collect();
    lines.sort();
    lines
}

fn run_suite(folder: &str, at_least: usize) {
    let mut cases = Vec::new();
    collect(&format!("{HOME}rdf/{folder}/manifest.ttl"), &mut cases);
    assert!(cases.len() >= at_least, "only {} tests were found", cases.len());
    let (cases, failures) = (Mutex::new(cases), Mutex::new(Vec::new()));
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                let common = Workspace::new();
                let next = || cases.lock().unwrap().pop();
                while let Some(case) = next() {
                    let excluded = EXCLUDED.iter().find(|(path, _)| case.action.ends_with(path));
                    let problem = match (check(&case, &common), excluded) {
                        (Err(problem), None) => problem,
                        (Ok(()), Some((_, reason))) => {
                            format!("passes, but is excluded because {reason}")
                        }
                        _ => continue,
                    };
                    failures
                        .lock()
                        .unwrap()
                        .push(format!("{} ({}): {problem}", case.action, case.kind));
                }
            });
        }
    });
    let failures = failures.into_inner().unwrap();
    assert!(failures.is_empty(), "{} failed:\n{}", failures.len(), failures.join("\n\n"));
}

macro_rules! suites {
    ($($name:ident: $folder:literal, $at_least:literal;)*) => {$(
        #[test]
        #[ignore = "second tier: needs the outside test files"]
        fn $name() {
            run_suite($folder, $at_least);
        }
    )*};
}

suites! {
    ntriples_11: "rdf11/rdf-n-triples", 60;
    nquads_11: "rdf11/rdf-n-quads", 80;
    turtle_11: "rdf11/rdf-turtle", 300;
    trig_11: "rdf11/rdf-trig", 340;
    rdfxml_11: "rdf11/rdf-xml", 160;
    ntriples_12: "rdf12/rdf-n-triples", 60;
    nquads_12: "rdf12/rdf-n-quads", 60;
    turtle_12: "rdf12/rdf-turtle", 90;
    trig_12: "rdf12/rdf-trig", 50;
    rdfxml_12: "rdf12/rdf-xml", 25;
}
