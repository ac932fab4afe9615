//! Seeded random queries give what spareval gives, on the tail, on chunks and across deletes.
//!
//! `QUADMILL_ORACLE_SEEDS=500` runs more stores than the usual few.

use oxrdf::Dataset;
use oxrdfio::{RdfFormat, RdfParser};
use quadmill_storage::{Change, compaction};
use spareval::{QueryEvaluator, QueryResults};

use super::generator::{GRAPHS, Generator, Spelling};
use super::{Data, Quad, expand, integer, line, lines, parse};
use crate::Environment;

const SEEDS: u64 = 8;
const QUERIES: usize = 40;
/// The oracle joins by nested loops, so larger answers take it too long.
const MOST_ROWS: usize = 2000;
const COLUMNS: &str = "?a ?b ?c ?d ?a1 ?b1 ?c1 ?d1 ?made1 ?made2";

/// The named graphs, and as the default graph the merge of those that `is_default` accepts.
fn dataset(data: &Data, is_default: impl Fn(&str) -> bool) -> Dataset {
    let mut text = String::new();
    for [s, p, o, g] in &data.quads {
        let graphs =
            [Some("").filter(|_| is_default(g)), Some(g.as_str()).filter(|g| !g.is_empty())];
        graphs.into_iter().flatten().for_each(|g| text += &format!("{s} {p} {o} {g} .\n"));
    }
    RdfParser::from_format(RdfFormat::NQuads).for_slice(&text).map(Result::unwrap).collect()
}

fn expected(evaluator: &QueryEvaluator, query: &str, dataset: &Dataset) -> Vec<String> {
    match evaluator.prepare(&parse(query)).execute(dataset).unwrap() {
        QueryResults::Boolean(answer) => vec![answer.to_string()],
        QueryResults::Solutions(solutions) => {
            let text = |term: &Option<oxrdf::Term>| {
                term.as_ref().map(ToString::to_string).unwrap_or_default()
            };
            solutions.map(|solution| line(solution.unwrap().values().iter().map(text))).collect()
        }
        QueryResults::Graph(triples) => {
            let triples = triples.map(Result::unwrap);
            let terms = |t: oxrdf::Triple| {
                [t.subject.to_string(), t.predicate.to_string(), t.object.to_string()]
            };
            Vec::from_iter(
                triples
                    .map(|triple| line(terms(triple)))
                    .collect::<std::collections::BTreeSet<_>>(),
            )
        }
    }
}

/// What is wrong with our answer, if anything.
fn difference(
    query: &str,
    environment: &Environment,
    mut found: Vec<String>,
    mut expected: Vec<String>,
) -> Option<String> {
    found.sort();
    expected.sort();
    (found != expected).then(|| {
        let plan = crate::explain(&parse(query), environment.clone()).unwrap();
        let extra = |all: &[String], others: &[String]| {
            let count = |lines: &[String], line| lines.iter().filter(|each| *each == line).count();
            Vec::from_iter(
                all.iter().filter(|line| count(all, *line) > count(others, *line)).take(4).cloned(),
            )
        };
        format!(
            "{query}\n{plan}extra {:?}\nmissing {:?}",
            extra(&found, &expected),
            extra(&expected, &found)
        )
    })
}

/// Returns how many queries had an answer, and the faults.
fn compare(generator: &mut Generator, data: &Data) -> (usize, Vec<String>) {
    let evaluator = QueryEvaluator::new().without_optimizations();
    let from = GRAPHS.map(|graph| format!("FROM {graph} FROM NAMED {graph}")).join(" ");
    let datasets = [
        ("", false, dataset(data, str::is_empty)),
        ("", true, dataset(data, |_| true)),
        (from.as_str(), true, dataset(data, |graph| !graph.is_empty())),
    ];
    let (mut answered, mut faults) = (0, Vec::new());
    for _ in 0..QUERIES {
        let (from, union, dataset) = &datasets[generator.random.usize(..5).saturating_sub(2)];
        let form = match generator.random.u8(..10) {
            0 => "ASK".into(),
            1 => "CONSTRUCT { ?a :made ?b . ?b ?c ?d }".into(),
            2 => "SELECT ?b".into(),
            3 => "SELECT (COUNT(*) AS ?n)".into(),
            _ => format!("SELECT {COLUMNS}"),
        };
        let Spelling(ours, theirs) = generator.pattern();
        let environment = Environment { union: *union, ..data.environment() };
        let limited = format!("SELECT ?a {from} WHERE {ours} LIMIT {MOST_ROWS}");
        if lines(&limited, environment.clone()).unwrap().len() == MOST_ROWS {
            continue;
        }
        let ours = format!("{form} {from} WHERE {ours}");
        let found = lines(&ours, environment.clone()).unwrap();
        let expected = expected(&evaluator, &format!("{form} WHERE {theirs}"), dataset);
        answered += usize::from(!expected.is_empty());
        faults.extend(difference(&ours, &environment, found, expected));
    }
    (answered, faults)
}

#[test]
fn random_queries_agree_with_spareval() {
    let seeds =
        std::env::var("QUADMILL_ORACLE_SEEDS").map_or(SEEDS, |seeds| seeds.parse().unwrap());
    let (mut answered, mut asked, mut faults) = (0, 0, Vec::new());
    for seed in 0..seeds {
        let (mut generator, mut data) = (Generator::new(seed), Data::of(Generator::anchors()));
        for stage in ["tail", "chunk and deletes", "two chunks"] {
            let added: Vec<Quad> = (0..24).map(|_| generator.quad()).collect();
            let is_doomed =
                |quad: &&Quad| quad[1] != expand(":anchor") && generator.random.u8(..3) == 0;
            let deleted: Vec<Quad> = data.quads.iter().filter(is_doomed).cloned().collect();
            if stage != "tail" {
                compaction::build_chunk(&data.store).unwrap();
                data.write(Change::Delete, deleted);
            }
            data.write(Change::Add, added);
            if stage == "two chunks" {
                compaction::build_chunk(&data.store).unwrap();
            }
            let (count, found) = compare(&mut generator, &data);
            (answered, asked) = (answered + count, asked + QUERIES);
            faults.extend(found.into_iter().map(|fault| format!("seed {seed}, {stage}: {fault}")));
        }
    }
    faults.sort_by_key(String::len);
    assert!(
        faults.is_empty(),
        "{} of {asked} differ:\n\n{}",
        faults.len(),
        faults[..faults.len().min(6)].join("\n\n")
    );
    assert!(answered * 3 > asked, "only {answered} of {asked} queries have an answer");
}

/// Enough statements for several batches, and for the joins to turn to hashing.
#[test]
fn larger_joins_agree_with_spareval() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut quads = Vec::new();
    for number in 0..1500 {
        let mut add = |predicate: &str, object| {
            quads.push([format!(":n{number}"), predicate.into(), object, String::new()])
        };
        add(":kind", format!(":k{}", random.u32(..3)));
        add(":parent", format!(":n{}", number / 3));
        add(":label", format!("\"the label numbered {}\"", random.u32(..900)));
        (0..random.u8(..3)).for_each(|_| add(":size", integer(random.u32(..200))));
    }
    let mut data = Data::of(quads[..4000].to_vec());
    compaction::build_chunk(&data.store).unwrap();
    data.write(Change::Add, quads[4000..].to_vec());
    data.write(Change::Delete, quads.into_iter().step_by(17));
    let dataset = dataset(&data, str::is_empty);
    for (query, step) in [
        ("SELECT * { ?s :kind :k1 ; :label ?l ; :size ?n }", "hash"),
        ("SELECT * { ?s :size ?n ; :parent/:label ?l FILTER(?n > 20 && ?n <= 25) }", "lookup"),
        ("SELECT * { ?s :kind :k0 ; :parent :n7 ; :label ?l }", "lookup"),
        ("SELECT * { ?s :label ?l . ?t :label ?l FILTER(?s != ?t) }", "hash"),
        (
            "SELECT * { ?s :kind ?k OPTIONAL { ?s :size ?n FILTER(?n < 50) } OPTIONAL { ?s :size ?n } }",
            "optional",
        ),
        (
            "SELECT * { ?s :kind ?k OPTIONAL { ?s :size ?n } MINUS { ?s :size ?n ; :kind :k2 } }",
            "minus",
        ),
        ("SELECT * { ?s :kind ?k FILTER NOT EXISTS { ?t :kind ?k ; :parent ?s } }", "not exists"),
        (
            "SELECT * { ?s :size 7 ; :kind ?k FILTER EXISTS { ?t :kind ?k . ?u :parent :n9 } }",
            "exists",
        ),
        ("SELECT * { ?s :parent+ ?t }", "path"),
        ("SELECT * { ?s :kind :k1 ; :parent* :n5 }", "path"),
        (
            "SELECT ?l (COUNT(DISTINCT ?k) AS ?c) (MAX(?n) AS ?m) { ?s :label ?l ; :kind ?k ; :size ?n } GROUP BY ?l",
            "group",
        ),
        (
            "SELECT * { ?s :size ?n ; :label ?l } ORDER BY DESC(?n) ?l ?s LIMIT 70 OFFSET 5",
            "top 75",
        ),
        ("SELECT DISTINCT ?l { ?s :size ?n ; :label ?l } ORDER BY ?n ?l LIMIT 40", "top 40"),
        ("SELECT * { ?s :size ?n } ORDER BY ?n DESC(?s)", "sort"),
    ] {
        let found = lines(query, data.environment()).unwrap();
        let expected = expected(&QueryEvaluator::new(), query, &dataset);
        assert!(
            !expected.is_empty() && (found == expected || !query.contains("ORDER BY")),
            "{query}"
        );
        if let Some(fault) = difference(query, &data.environment(), found, expected) {
            panic!("{fault}");
        }
        let plan = crate::explain(&parse(query), data.environment()).unwrap();
        assert!(plan.steps.iter().any(|each| each.step.contains(step)), "no {step} in\n{plan}");
    }
}
