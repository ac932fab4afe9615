//! Every operator ends at the limits, and gives back what it took.

use std::time::Duration;

use super::{Data, lines, parse};
use crate::limits::{Budget, ResourcePool};
use crate::{Answer, Environment, Error};

/// More solutions than any machine can list.
const ENDLESS: &str = "?a :p ?b . ?c :p ?d . ?e :p ?f . ?g :p ?h . ?i :p ?j";

fn ring() -> Data {
    let link = |number: u32| {
        [format!(":n{number}"), ":p".into(), format!(":n{}", (number + 1) % 600), String::new()]
    };
    Data::of((0..600).map(link))
}

fn within(data: &Data, pool: &ResourcePool, timeout: Option<Duration>) -> Environment {
    Environment::new(data.store.snapshot(), Budget::new(pool, timeout))
}

#[test]
fn operators_that_keep_rows_stop_at_the_memory_limit() {
    let (data, pool) = (ring(), ResourcePool::new(2 << 20));
    for query in [
        "SELECT * { % } ORDER BY ?a",
        "SELECT (COUNT(*) AS ?n) { SELECT DISTINCT * { % } }",
        "SELECT (COUNT(*) AS ?n) { % } GROUP BY ?a ?c ?e ?g ?i",
        "SELECT (COUNT(DISTINCT *) AS ?n) { % }",
        "SELECT (GROUP_CONCAT(STR(?a)) AS ?n) { % }",
        "SELECT (COUNT(?x) AS ?n) { % BIND(CONCAT(STR(?a), STR(?c), STR(?e), STR(?g), STR(?i)) AS ?x) }",
        "SELECT * { :n0 :p ?x { SELECT * { % } } }",
    ] {
        let outcome = lines(&query.replace('%', ENDLESS), within(&data, &pool, None));
        assert!(matches!(outcome, Err(Error::Memory { .. })), "{query}: {outcome:?}");
        assert_eq!(pool.used(), 0, "{query}");
    }
}

#[test]
fn operators_that_keep_nothing_stop_at_the_time_limit() {
    let (data, pool) = (ring(), ResourcePool::new(64 << 20));
    for query in [
        "SELECT (COUNT(*) AS ?n) { % }",
        "SELECT * { % } ORDER BY ?a LIMIT 1",
        "SELECT * { % } OFFSET 100000000000000",
        "ASK { % FILTER(sameTerm(?a, ?b) || BOUND(?c) && BOUND(?e) && BOUND(?g) && !BOUND(?i)) }",
        "ASK { FILTER EXISTS { % FILTER(RAND() > 1) } }",
        "ASK { OPTIONAL { % FILTER(RAND() > 1) } }",
        "SELECT (COUNT(*) AS ?n) { ?a :p* ?b . ?c :p+ ?d . ?e :p* ?f }",
        "CONSTRUCT { ?a :p ?nothing } { % }",
    ] {
        let environment = within(&data, &pool, Some(Duration::from_millis(100)));
        let outcome = lines(&query.replace('%', ENDLESS), environment);
        assert!(matches!(outcome, Err(Error::Time { .. })), "{query}: {outcome:?}");
        assert_eq!(pool.used(), 0, "{query}");
    }
}

#[test]
fn a_limit_or_a_first_match_ends_an_endless_pattern() {
    let data = ring();
    assert_eq!(data.ask(&format!("SELECT * {{ {ENDLESS} }} LIMIT 3")).len(), 3);
    assert_eq!(data.ask(&format!("ASK {{ {ENDLESS} }}")), ["true"]);
    assert_eq!(
        data.ask(&format!("SELECT ?a {{ ?a :p ?x FILTER EXISTS {{ {ENDLESS} }} }}")).len(),
        600
    );
}

#[test]
fn an_answer_larger_than_memory_streams() {
    let (data, pool) = (ring(), ResourcePool::new(6 << 20));
    let query = "SELECT (CONCAT(STR(?a), STR(?c)) AS ?x) { ?a :p ?b . ?c :p ?d } LIMIT 90000";
    assert_eq!(lines(query, within(&data, &pool, None)).unwrap().len(), 90_000);
    let made = "BIND(CONCAT('a text ', 'that is made') AS ?m) ?a :p ?b . ?c :p ?d FILTER(STR(?a) < 'http://e/n23')";
    let query = format!(
        "SELECT ?m ?x {{ {made} BIND(CONCAT(STR(?a), STR(?c)) AS ?x) }} ORDER BY ?x LIMIT 1"
    );
    let least = "\"a text that is made\" \"http://e/n0http://e/n0\"";
    assert_eq!(lines(&query, within(&data, &pool, None)).unwrap(), [least]);
}

#[test]
fn running_queries_share_the_memory() {
    let (data, pool) = (ring(), ResourcePool::new(4 << 20));
    let query = "SELECT ?a ?c { { SELECT * { ?a :p ?b . ?c :p ?d } LIMIT 20000 } } ORDER BY ?a";
    assert_eq!(lines(query, within(&data, &pool, None)).unwrap().len(), 20_000);
    let mut other = Budget::new(&pool, None).reserve();
    other.grow(7 << 19).unwrap();
    assert!(matches!(lines(query, within(&data, &pool, None)), Err(Error::Memory { .. })));
}

#[test]
fn a_cancelled_query_fails_once_and_then_ends() {
    let (data, pool) = (ring(), ResourcePool::new(64 << 20));
    let environment = within(&data, &pool, None);
    let budget = environment.budget.clone();
    let Ok(Answer::Solutions(mut solutions)) =
        crate::run(&parse(&format!("SELECT * {{ {ENDLESS} }}")), environment)
    else {
        panic!("no solutions");
    };
    assert!(solutions.next().unwrap().is_ok());
    budget.cancel();
    assert!(matches!(solutions.next(), Some(Err(Error::Cancelled))));
    assert!(solutions.next().is_none());
}

#[test]
fn the_best_of_long_texts_needs_little_memory() {
    let body = |n: u32| {
        [format!(":n{n}"), ":p".into(), format!("\"{n:03}{}\"", "x".repeat(10_000)), String::new()]
    };
    let (data, pool) = (Data::of((0..300).map(body)), ResourcePool::new(400 << 10));
    for (query, expected) in [
        ("SELECT ?s { ?s :p ?b } ORDER BY ?b LIMIT 2", &["<n0>", "<n1>"][..]),
        ("SELECT DISTINCT ?s { ?s :p ?b } ORDER BY ?none DESC(?b) OFFSET 1 LIMIT 1", &["<n298>"]),
        ("SELECT (SUBSTR(MIN(?b), 1, 3) AS ?m) { ?s :p ?b }", &["\"000\""]),
        ("SELECT (SUBSTR(MAX(?b), 1, 3) AS ?m) { ?s :p ?b }", &["\"299\""]),
    ] {
        assert_eq!(lines(query, within(&data, &pool, None)).unwrap(), expected, "{query}");
    }
}

#[test]
fn filters_that_name_a_term_spare_products_and_closures() {
    let data = ring();
    for (pattern, rows, most) in [
        ("?a :p ?b . ?c :p ?d FILTER(?b = ?c)", 600, 600),
        ("?a :p ?b . ?c :p ?d FILTER(sameTerm(?b, ?d))", 600, 600),
        ("?a :p :n7 OPTIONAL { ?c :p ?d FILTER(?d = ?a) }", 1, 1),
        ("?a :p :n7 FILTER NOT EXISTS { ?c :p ?d FILTER(?d = ?a) }", 0, 1),
        ("VALUES ?x { :n5 } ?a :p ?b FILTER(?b = ?x)", 1, 1),
        ("?a :p+ ?b FILTER(?a = :n5)", 600, 600),
        ("?a :p* ?b OPTIONAL { ?a :q ?c } FILTER(?b IN (:n5, :n6, :n5, :none))", 1200, 1200),
    ] {
        let query = parse(&format!("SELECT * {{ {pattern} }}"));
        let plan = crate::explain(&query, data.environment()).unwrap();
        assert!(plan.rows == rows && plan.steps.iter().all(|step| step.actual <= most), "{plan}");
    }
}

#[test]
fn a_query_that_passes_a_limit_is_still_explained() {
    let (data, pool) = (ring(), ResourcePool::new(2 << 20));
    let query = parse(&format!("SELECT * {{ {ENDLESS} }} ORDER BY ?a"));
    let plan = crate::explain(&query, within(&data, &pool, None)).unwrap().to_string();
    assert!(plan.contains("stopped: the query passed the memory limit"), "{plan}");
    let query = parse(&format!("SELECT (COUNT(*) AS ?n) {{ {ENDLESS} }}"));
    let environment = within(&data, &ResourcePool::new(64 << 20), Some(Duration::from_secs(1)));
    let plan = crate::explain(&query, environment).unwrap();
    assert!(plan.stopped.is_some() && plan.steps[0].actual > 0, "{plan}");
}
