//! Prolog selects and rules.

use std::collections::BTreeSet;

use super::{load, sorted};
use crate::support::{Output, Workspace, closed_and_served};

const FAMILY: &str =
    ":ann :child :bob ; :age 61 ; a :Gardener . :bob :child :cat , :dan ; :age 35 .
    :g { :cat :age 9 } :Gardener rdfs:subClassOf :Person .";

fn prolog(here: &Workspace, text: &str, flags: &[&str]) -> Output {
    here.command(["query", "--syntax", "prolog", text]).args(flags).run()
}

/// The rows, without their heading.
#[track_caller]
fn rows(here: &Workspace, text: &str, flags: &[&str]) -> Vec<String> {
    let mut lines = sorted(prolog(here, text, flags));
    lines.retain(|line| !line.starts_with('?'));
    lines
}

#[test]
fn selects_join_negate_compare_and_infer() {
    closed_and_served(|here| {
        load(here, FAMILY);
        let select = |text| rows(here, text, &[]);
        assert_eq!(select("(select (?x) (q ?x !:child ?))"), ["ann", "bob", "bob"]);
        assert_eq!(select("(select-distinct (?x) (q ?x !:child ?)) ; parents"), ["ann", "bob"]);
        assert_eq!(select("(select (?x) (q ? !:child ?x) (not (q ?x !:age ?)))"), ["dan"]);
        assert_eq!(
            select("(select (?x) (q ?x !:age ?n) (or (< ?n 10) (>= ?n 61)))"),
            ["ann", "cat"]
        );
        assert_eq!(
            select("(select (?x ?y) (q ?p !:child ?x) (q ?p !:child ?y) (\\= ?x ?y))"),
            ["cat dan", "dan cat"]
        );
        assert_eq!(select("(select (?x ?g) (= ?x !:cat) (q ?x !:age ? ?g))"), ["cat g"]);
        assert_eq!(select("(select (?x) (q ?x !:age ?) (:limit 2))").len(), 2);
        let people = |functor: &str, flags| {
            rows(here, &format!("(select (?x) ({functor} ?x !rdf:type !:Person))"), flags)
        };
        assert_eq!(people("q", &["--infer"]), ["ann"]);
        assert_eq!([people("q", &[]), people("q-", &["--infer"])], [[""; 0]; 2]);
    });
}

#[test]
fn a_double_arrow_replaces_the_earlier_clauses() {
    let here = Workspace::new();
    load(&here, FAMILY);
    let text = |arrow| {
        format!("(<- (r ?x) (q ?x !:age 9)) ({arrow} (r ?x) (q ?x !:age 35)) (select (?x) (r ?x))")
    };
    assert_eq!(rows(&here, &text("<-"), &[]), ["bob", "cat"]);
    assert_eq!(rows(&here, &text("<--"), &[]), ["bob"]);
}

#[test]
fn recursion_of_any_shape_equals_a_path_on_cyclic_data() {
    const STEP: &str = "(<- (r ?a ?b) (q ?a !:p ?b))";
    const SHAPES: [&str; 4] = [
        "(<- (r ?a ?c) (r ?a ?b) (q ?b !:p ?c))",
        "(<- (r ?a ?c) (q ?a !:p ?b) (r ?b ?c))",
        "(<- (r ?a ?c) (r ?a ?b) (r ?b ?c))",
        "(<- (r ?a ?c) (s ?a ?c)) (<- (s ?a ?c) (r ?a ?b) (q ?b !:p ?c))",
    ];
    for seed in 0..3 {
        let (here, mut random) = (Workspace::new(), fastrand::Rng::with_seed(seed));
        let links = (0..14).map(|_| format!(":n{} :p :n{} .", random.u8(..9), random.u8(..9)));
        load(&here, &(String::from_iter(links) + ":n0 :p :n1 . :n1 :p :n0 ."));
        let _daemon = here.serve("");
        for (names, goal, path) in [
            ("?a ?b", "?a ?b", "?a :p+ ?b"),
            ("?b", "!:n0 ?b", ":n0 :p+ ?b"),
            ("?a", "?a !:n1", "?a :p+ :n1"),
            ("?a", "?a ?a", "?a :p+ ?a"),
        ] {
            let expected = sorted(here.run(["query", &format!("SELECT {names} {{ {path} }}")]));
            assert_eq!(BTreeSet::from_iter(&expected).len(), expected.len());
            for shape in SHAPES {
                let text = format!("{STEP} {shape} (select ({names}) (r {goal}))");
                assert_eq!(sorted(prolog(&here, &text, &[])), expected, "seed {seed}: {text}");
            }
        }
    }
}

#[test]
fn a_mistake_is_named() {
    let here = Workspace::new();
    load(&here, FAMILY);
    for (text, words) in [
        ("(select (?x) (q ?x !nope:child ?))", "nope"),
        ("(select (?x) (cousin ?x ?))", "cousin"),
        ("(select (?x) (lisp ?x (run)))", "`lisp` runs Lisp"),
        ("(select (?x)\n (q ?x !:age ?)", "line 1"),
        ("(<- (p ?x) (q ?x ? ?) (not (p ?x))) (select (?x) (p ?x))", "its own negation"),
    ] {
        prolog(&here, text, &[]).exits(1).says(words);
    }
    prolog(&here, &"(".repeat(50_000), &[]).exits(1).says("128");
}

#[test]
fn rules_run_over_http_and_under_the_time_limit() {
    let here = Workspace::new();
    load(&here, &String::from_iter((0..3000).map(|n| format!(":n{n} :p :n{} .", n + 1))));
    let daemon = here.serve("");
    let ask = |text: &str, more: &str| {
        daemon.post(
            &format!("/sparql?syntax=prolog&format=csv{more}"),
            "application/sparql-query",
            text,
        )
    };
    assert_eq!(ask("(select (?x) (q !:n1 !:p ?x))", "").is(200).body, "x\r\nhttp://e/n2\r\n");
    let endless = "(<- (r ?a ?b) (q ?a !:p ?b)) (<- (r ?a ?c) (r ?a ?b) (r ?b ?c)) (select (?a) (r ?a ?b) (= ?a ?b))";
    ask(endless, "&timeout=200ms").is(504);
    ask("(select (?x) (q ?x !:p !:n1))", "&explain=true").is(200).says("scan");
}

#[test]
fn a_left_recursive_rule_can_be_asked_backwards() {
    let here = Workspace::new();
    load(&here, FAMILY);
    let text = "(<- (line ?x ?x)) (<- (line ?x ?z) (line ?x ?y) (q ?y !:child ?z))
        (select (?x) (line ?x !:cat))";
    assert_eq!(rows(&here, text, &[]), ["ann", "bob", "cat"]);
    prolog(&here, text, &["--base", "http://e/"]).exits(2).says("--base");
    here.run(["query", text]).exits(1).says("prolog");
}
