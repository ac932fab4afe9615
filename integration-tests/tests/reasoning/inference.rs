//! `--infer` and `--why` through the binary.

use super::{lines, load, run, sorted};
use crate::support::{Workspace, closed_and_served, project, python, shared};

#[test]
fn a_mix_of_rules_is_followed_explained_and_undone_by_a_delete() {
    closed_and_served(|here| {
        load(here, ":within a owl:TransitiveProperty ; owl:inverseOf :holds . :in rdfs:subPropertyOf :within .
             :room :in :house . :home owl:sameAs :house . :home :in :town . :other :in :nowhere .");
        assert_eq!(lines(run(here, "get -s :town -p :holds")), [""; 0]);
        let all = ["town holds home", "town holds house", "town holds room"];
        assert_eq!(sorted(run(here, "get -s :town -p :holds --infer")), all);
        assert_eq!(lines(run(here, "get -s :town -p :holds --infer --count")), ["3"]);
        let ask = ["query", "--infer", "ASK { :town :holds :room }"];
        assert_eq!(lines(here.run(ask)), ["true"]);

        let because = [
            "home in town",
            "home sameAs house",
            "in subPropertyOf within",
            "room in house",
            "within inverseOf holds",
            "within type TransitiveProperty",
        ];
        let mut expected = Vec::from(because.map(|it| format!("#   because {it}")));
        expected.push("town holds room".into());
        assert_eq!(sorted(run(here, "get -s :town -p :holds -o :room --infer --why")), expected);

        let with_ids = lines(run(here, "get -s :town -p :holds -o :room --infer --why --ids"));
        let stored = lines(run(here, "get -s :room -p :in --ids"));
        assert!(with_ids.contains(&format!("#   because {}", stored[0])), "{with_ids:?}");
        assert_eq!(
            lines(run(here, "reach :house :in --infer"))[..2].join(",").find("house"),
            Some(0)
        );
        assert_eq!(
            lines(run(here, "reach :home :in --infer"))[..2].join(",").find("home"),
            Some(0)
        );

        run(here, "delete -p owl:sameAs").ok();
        assert_eq!(lines(run(here, "get -s :town -p :holds --infer")), ["town holds home"]);
        assert_eq!(lines(here.run(ask)), ["false"]);
    });
}

#[test]
fn the_schema_holds_in_all_graphs_and_data_only_in_those_that_are_read() {
    let here = Workspace::new();
    load(
        &here,
        ":schema { :p a owl:TransitiveProperty } :one { :a :p :b . :b :p :c } :two { :c :p :d }",
    );
    assert_eq!(sorted(run(&here, "get -s :a -g :one --infer")), ["a p b one", "a p c one"]);
    assert_eq!(sorted(run(&here, "get -s :a --infer")), ["a p b one", "a p c", "a p d"]);
    let select = |text: &str| sorted(here.run(["query", "--infer", &format!("SELECT ?o {text}")]));
    assert_eq!(select("{ :a :p ?o }"), ["?o"]);
    assert_eq!(select("{ GRAPH ?g { :a :p ?o } }"), ["?o", "b", "c"]);
    assert_eq!(select("FROM :one FROM :two { :a :p ?o }"), ["?o", "b", "c", "d"]);

    let daemon = here.serve("");
    let path = "/sparql?union=true&query=ASK%7B:a%20:p%20:d%7D&format=csv";
    daemon.get(path).is(200).says("false");
    daemon.get(&format!("{path}&infer=true")).is(200).says("true");
}

#[test]
fn a_long_chain_and_a_large_group_overflow_nothing() {
    let here = Workspace::new();
    let chain =
        (0..100_000).map(|n| format!("<http://e/n{n}> <http://e/next> <http://e/n{}> .\n", n + 1));
    let same = "<http://www.w3.org/2002/07/owl#sameAs>";
    let group = (1..10_000).map(|n| format!("<http://e/m{n}> {same} <http://e/m{}> .\n", n - 1));
    here.write("large.nt", String::from_iter(chain.chain(group)));
    run(&here, "replay large.nt").ok();
    load(&here, ":next a owl:TransitiveProperty . :m0 :name 'one and the same' .");
    assert_eq!(lines(run(&here, "get -s :n0 -p :next --infer --count")), ["100000"]);
    assert_eq!(lines(run(&here, "get -s :n0 -p :next -o :n100000 --infer --why")).len(), 100_002);
    assert_eq!(lines(run(&here, "reach :n100000 :next --backward")).pop().unwrap(), "n0 100000");
    assert_eq!(lines(run(&here, "get -p :name --infer --count")), ["10000"]);
    assert_eq!(lines(run(&here, "get -s :m9999 -p owl:sameAs --infer --count")), ["10000"]);
}

#[test]
#[ignore = "second tier: needs owlrl and the schema.org vocabulary"]
fn the_types_of_schema_org_instances_equal_those_of_owlrl() {
    let here = Workspace::new();
    here.command(["replay"]).arg(shared("real/schemaorg")).run();
    here.write(
        "vocabulary.nt",
        here.run(["export", "--format", "ntriples", "--drop-graphs"]).ok().stdout,
    );
    let script = project("integration-tests/tests/reasoning/owlrl_types.py");
    let expected = here
        .program(python())
        .arg(script)
        .args(["vocabulary.nt", "more.nt"])
        .run()
        .ok()
        .sorted_lines();
    run(&here, "replay more.nt").ok();
    let mut found = run(&here, "get -p rdf:type --infer").ok().sorted_lines();
    found.retain(|line| line.starts_with("<http://e/"));
    assert!(expected.len() > 2000, "{} types", expected.len());
    assert_eq!(found, expected);
}

#[test]
fn a_path_over_a_transitive_property_is_not_repeated() {
    let here = Workspace::new();
    let chain = String::from_iter((0..20_000).map(|at| format!(":n{at} :p :n{} .", at + 1)));
    load(&here, &format!("{chain} :p a owl:TransitiveProperty . :a :p :b . :b :p :a ."));
    // Repeated, each of the long ones would take 200 million steps and pass the time limit.
    for (path, count) in [
        (":n0 :p+ ?x", "20000"),
        (":n0 :p* ?x", "20001"),
        (":n20000 (^:p)+ ?x", "20000"),
        (":a :p+ ?x", "2"),
        (":a :p* ?x", "2"),
    ] {
        let text = format!("SELECT (COUNT(*) AS ?n) {{ {path} }}");
        let answer = here.run(["query", "--infer", "--format", "csv", &text]).ok().stdout;
        assert_eq!(answer.lines().nth(1), Some(count), "{path}");
    }
}
