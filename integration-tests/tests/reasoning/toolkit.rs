//! `reach`, `members`, `graphs`, `predicates` and the matching of literals.

use serde_json::{Value, json};

use super::{lines, load, run, sorted};
use crate::support::{Workspace, closed_and_served};

#[test]
fn reach_goes_breadth_first_either_way_and_round_cycles() {
    closed_and_served(|here| {
        load(
            here,
            ":a :p :b . :b :p :c . :g { :c :p :a } :a :sub :d . :sub rdfs:subPropertyOf :p .",
        );
        assert_eq!(lines(run(here, "reach :a :p")), ["a 0", "b 1", "c 2"]);
        assert_eq!(lines(run(here, "reach :a :p --backward --max-depth 1")), ["a 0", "c 1"]);
        assert_eq!(sorted(run(here, "reach :c :p --infer")), ["a 1", "b 2", "c 0", "d 2"]);
    });
}

#[test]
fn members_come_in_order_and_a_broken_list_is_an_error() {
    let here = Workspace::new();
    load(&here, ":list rdf:first :c ; rdf:rest (:a :b :a) . :seq a rdf:Seq ; rdf:_10 :j ; rdf:_2 :b ; rdf:_1 :a .
         :ring rdf:first :a ; rdf:rest :ring . :cut rdf:first :a . :fork rdf:first :a , :b ; rdf:rest rdf:nil .");
    assert_eq!(lines(run(&here, "members :list")), ["c", "a", "b", "a"]);
    assert_eq!(lines(run(&here, "members :seq")), ["a", "b", "j"]);
    assert_eq!(lines(run(&here, "members rdf:nil")), [""; 0]);
    for (node, words) in
        [(":ring", "cycl"), (":cut", "rdf:rest"), (":fork", "rdf:first"), (":a", "http://e/a")]
    {
        assert_eq!(here.run(["members", node]).exits(1).says(words).stdout, "");
    }
}

fn graph(here: &Workspace, name: &str) -> Value {
    let all = run(here, "graphs --json").ok().stdout;
    let mut all = all.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    all.find(|each| each["graph"] == format!("<http://e/{name}>")).unwrap()
}

#[test]
fn a_graph_shows_its_origin_whether_it_has_changed_and_a_hash_that_ignores_order() {
    closed_and_served(|here| {
        let [one, two] = ["<a:s> <a:p> \"one\" .\n", "<a:s> <a:p> \"and a second\" .\n"];
        here.write("x.nt", [one, two].concat());
        here.write("y.nt", [two, one, two].concat());
        run(here, "replay x.nt --graph http://e/x").ok();
        run(here, "replay y.nt --graph http://e/y --replace").ok();
        let (x, y) = (graph(here, "x"), graph(here, "y"));
        assert_eq!(
            (&x["statements"], &x["changed"], &y["changed"]),
            (&json!(2), &json!(false), &json!(false))
        );
        assert_eq!(x["hash"], y["hash"]);
        assert!(x["source"].as_str().unwrap().ends_with("/x.nt") && x["loaded"].is_string());

        run(here, "delete -g http://e/x -o \"one\"").ok();
        run(here, "index all").ok();
        assert_eq!(
            [graph(here, "x"), graph(here, "y")].map(|it| it["changed"].clone()),
            [true, false]
        );
        run(here, "add <a:s> <a:p> 1 http://e/x").ok();
        let changed = graph(here, "x");
        assert_eq!((&changed["statements"], &changed["changed"]), (&json!(2), &json!(true)));
        assert_ne!(changed["hash"], x["hash"]);
    });
}

#[test]
fn predicates_are_counted_with_their_branch_factors() {
    let here = Workspace::new();
    load(&here, ":a :p :x , :y , :z . :b :p :x ; :q 1 .");
    let expected = [
        "predicate statements subjects objects per_subject per_object",
        "p 4 2 3 2.0 1.33",
        "q 1 1 1 1.0 1.0",
    ];
    assert_eq!(lines(run(&here, "predicates")), expected);
}

#[test]
fn literals_are_matched_by_their_text_and_language() {
    closed_and_served(|here| {
        load(
            here,
            ":a :p 'Copper Kettle'@en-GB . :b :q 'kettle' . :c :p 'Teakettles (2.5 l)'@en . :d :p 'ÉTÉ'@fr . :e :p :kettle . :f :p 25 .",
        );
        let subjects = |flags: &[&str]| {
            String::from_iter(
                sorted(here.command(["get"]).args(flags).run()).iter().map(|line| &line[..1]),
            )
        };
        for (kind, text, expected) in [
            ("exact", "kettle", "b"),
            ("exact", "Kettle", ""),
            ("exact", "25", "f"),
            ("icase", "été", "d"),
            ("prefix", "cop", "a"),
            ("substring", "kettle", "abc"),
            ("substring", "(2.", "c"),
            ("word", "kettle", "ab"),
            ("like", "*kettle", "ab"),
            ("like", "t*s*", "c"),
        ] {
            assert_eq!(subjects(&["-o", text, "--match", kind]), expected, "{kind} {text}");
        }
        assert_eq!(subjects(&["--lang", "en"]), "ac");
        assert_eq!(subjects(&["-o", "kettle", "--match", "substring", "--lang", "none"]), "b");
    });
}
