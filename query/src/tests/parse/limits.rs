//! The largest texts are read in little time on an ordinary stack, or refused by name.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use crate::parse::{self, Context, MAX_BYTES};

/// The problem with a text, or an empty string. Quadratic work on 1 MiB would take minutes.
fn problem(text: &str) -> String {
    assert!(text.len() <= MAX_BYTES, "{:.60}", text);
    let prefixes = |_: &str| Some("http://e/".into());
    let (context, started) = (Context { base: None, prefixes: &prefixes }, Instant::now());
    let error = match parse::is_update(text) {
        true => parse::update(text, &context).err(),
        false => parse::query(text, &context).err(),
    };
    assert!(started.elapsed() < Duration::from_secs(20), "{:.60}", text);
    error.map(|error| error.problem).unwrap_or_default()
}

fn numbered(count: usize, part: &str) -> String {
    (0..count).map(|number| part.replace('#', &number.to_string())).collect()
}

fn nested(before: &str, core: &str, after: &str, depth: usize) -> String {
    format!("{}{core}{}", before.repeat(depth), after.repeat(depth))
}

#[test]
fn long_and_deep_texts_are_read_and_dropped() {
    let sum = "?n+".repeat(4_900);
    let triples = numbered(4_000, "?a# ?b# ?c# . ");
    for text in [
        format!("ASK {{ {} }}", numbered(9_900, "OPTIONAL { ?a# ?b ?c }")),
        format!("ASK {{ {triples} {} }}", numbered(2_500, "BIND(1 AS ?v#) LATERAL {}")),
        format!("ASK {{ ?s {}:p ?o }}", ":p*/".repeat(4_900)),
        format!("ASK {{ ?s {}:p ?o }}", ":p/".repeat(9_900)),
        format!("ASK {{ [] {} }}", ":p* 1 ; :q 1 ; ".repeat(3_000)),
        format!("ASK {{ VALUES ?x {{ {} }} }}", "true-1".repeat(170_000)),
        format!("SELECT (SUM({sum}1) + SUM({sum}1) AS ?x) {{}}"),
        format!("SELECT (SUM({sum}{sum}1) AS ?x) {{}}"),
        format!("SELECT {} {{}}", numbered(3_000, "(SUM(#) AS ?v#)")),
        format!("{} ASK {{}}", numbered(40_000, "PREFIX p#: <a:>")),
        numbered(25_000, "INSERT DATA { _:b# :p 1 };"),
        nested("SELECT * {", &triples, "}", 128),
        nested("SELECT (GROUP_CONCAT(EXISTS {", "", "}) AS ?x) {}", 42),
        format!("ASK {{ {} }}", nested("FILTER :f(EXISTS {", "", "})", 63)),
        format!("ASK {{ ?s ?p ?o {} }}", nested("~ {| ?p ?o ", "", "|}", 127)),
    ] {
        assert_eq!(problem(&text), "", "{text:.60}");
        assert!(problem(&format!("{text} oops")).starts_with("unexpected `oops`"), "{text:.60}");
    }
}

#[test]
fn what_multiplies_a_text_counts_toward_the_limits() {
    let (long, objects) = ("x".repeat(400_000), "1,".repeat(1_000));
    for (text, limit) in [
        (format!("INSERT DATA {{ GRAPH <a:{long}> {{ :s :p {objects}1 }} }}"), "128 MiB"),
        (format!("WITH <a:{long}> INSERT {{ :s :p {objects}1 }} WHERE {{}}"), "128 MiB"),
        (format!("INSERT DATA {{ :s :p '{long}' {} }}", "~".repeat(1_000)), "128 MiB"),
        (format!("BASE <a:/{long}> {} ASK {{}}", "PREFIX a: <b>".repeat(1_000)), "128 MiB"),
        (format!("ASK {{ ?s {}:p {objects}1 }}", ":p*/".repeat(100)), "10,000"),
        (format!("DELETE WHERE {{ {} }}", "?s ?p ?o ".repeat(20_000)), "10,000"),
    ] {
        assert!(problem(&text).contains(limit), "{text:.30}");
    }
}

#[test]
fn a_prefix_is_asked_for_once_although_a_deep_text_is_read_twice() {
    let asked = RefCell::new(Vec::new());
    let prefixes = |prefix: &str| {
        asked.borrow_mut().push(prefix.to_owned());
        Some("http://e/".into())
    };
    let text = format!("ASK {{ {} a:s b:p b:o }}", "a:s a:p a:o . ".repeat(200));
    let query = parse::query(&text, &Context { base: None, prefixes: &prefixes }).unwrap();
    assert!(query.stack().is_some());
    assert_eq!(asked.into_inner(), ["a", "b"]);
}
