//! What the oracle cannot judge, with the answers that the standard gives.

use std::collections::BTreeSet;

use quadmill_storage::Pattern;

use super::{Data, integer};

fn graphs() -> Data {
    Data::of([
        [":a", ":p", ":b", ""],
        [":a", ":p", ":g1", ":g1"],
        [":a", ":p", ":g1", ":g2"],
        [":b", ":p", ":c", ":g2"],
    ])
}

#[test]
fn the_body_of_a_graph_does_not_see_its_variable() {
    let data = graphs();
    assert_eq!(data.ask("SELECT ?g { GRAPH ?g { ?s :p ?g } }"), ["<g1>"]);
    assert_eq!(data.ask("SELECT ?g { GRAPH ?g { :b :p ?o FILTER(!BOUND(?g)) } }"), ["<g2>"]);
    assert_eq!(data.ask("SELECT ?g { GRAPH ?g { } }"), ["<g1>", "<g2>"]);
    assert_eq!(
        data.ask("SELECT ?g ?n { GRAPH ?g { SELECT (COUNT(*) AS ?n) { :b ?p ?o } } }"),
        ["<g1> 0", "<g2> 1"]
    );
}

#[test]
fn a_graph_exists_while_it_holds_a_statement_or_is_listed() {
    let data = graphs();
    assert_eq!(data.ask("ASK { GRAPH :g1 { } }"), ["true"]);
    assert_eq!(data.ask("ASK { GRAPH :none { BIND(1 AS ?x) } }"), ["false"]);
    assert_eq!(data.ask("SELECT ?g { VALUES ?g { :g1 :none 7 } GRAPH ?g { } }"), ["<g1>"]);
    assert_eq!(data.ask("SELECT ?g FROM NAMED :none { GRAPH ?g { } }"), ["<none>"]);
    assert_eq!(data.ask("ASK FROM NAMED :g1 { GRAPH :g2 { ?s ?p ?o } }"), ["false"]);
    assert_eq!(
        data.ask("ASK FROM NAMED :g1 { VALUES ?g { :g2 } GRAPH ?g { ?s ?p ?o } }"),
        ["false"]
    );
    assert_eq!(data.ask("ASK FROM NAMED :g1 { ?s ?p ?o }"), ["false"]);
}

#[test]
fn a_path_of_no_length_joins_constants_and_the_nodes_of_the_graph() {
    let data = graphs();
    assert_eq!(data.ask("SELECT ?o { :none :p* ?o }"), ["<none>"]);
    assert_eq!(data.ask("SELECT ?o { VALUES ?s { :none :b } ?s :p* ?o }"), ["<b>"]);
    assert_eq!(data.ask("SELECT ?o { GRAPH :g2 { :b :p ?s } ?s :p? ?o }"), [""; 0]);
    assert_eq!(data.ask("SELECT ?o { ?x :p ?s GRAPH :g1 { ?s :p? ?o } }"), [""; 0]);
    assert_eq!(
        data.ask("SELECT ?s { VALUES ?s { :none } FILTER EXISTS { ?s :p* ?o } }"),
        ["<none>"]
    );
}

#[test]
fn a_long_chain_needs_no_stack() {
    let link = |number: u32| {
        [format!(":n{number}"), ":next".into(), format!(":n{}", (number + 1) % 5000), String::new()]
    };
    let data = Data::of((0..5000).map(link));
    assert_eq!(data.ask("SELECT (COUNT(*) AS ?n) { :n0 :next+ ?o }"), ["5000"]);
}

#[test]
fn exists_and_lateral_pass_values_into_subqueries() {
    let data = Data::of(
        [(":a", 1), (":a", 2), (":b", 3)]
            .map(|(s, n)| [s.into(), ":p".into(), integer(n), String::new()]),
    );
    let subjects = "VALUES ?s { :a :b :c }";
    let counted = "{ SELECT ?s { ?s :p ?n } GROUP BY ?s HAVING(COUNT(*) > 1) }";
    assert_eq!(data.ask(&format!("SELECT ?s {{ {subjects} FILTER EXISTS {counted} }}")), ["<a>"]);
    let hidden = "{ SELECT ?n { ?s :p ?n } }";
    assert_eq!(data.ask(&format!("SELECT ?s {{ {subjects} FILTER EXISTS {hidden} }}")).len(), 3);
    let best = "{ SELECT ?s ?n { ?s :p ?n } ORDER BY DESC(?n) LIMIT 1 }";
    assert_eq!(
        data.ask(&format!("SELECT ?s ?n {{ {subjects} LATERAL {best} }}")),
        ["<a> 2", "<b> 3"]
    );
    let optional = "{ ?s :p ?x OPTIONAL { ?s :p ?y FILTER(?y > ?n) } FILTER(!BOUND(?y)) }";
    assert_eq!(data.ask(&format!("SELECT ?n {{ ?s :p ?n FILTER EXISTS {optional} }}")), ["2", "3"]);
}

#[test]
fn template_blank_nodes_are_fresh_and_nothing_is_stored() {
    let data = graphs();
    let query = "CONSTRUCT { _:n :made ?x ; :also \"a text of some length\" . ?x :illegal 1 } { VALUES ?x { 1 1 } }";
    let (first, second) = (data.ask(query), data.ask(query));
    let nodes = first.iter().chain(&second).map(|line| line.split(' ').next().unwrap());
    assert_eq!((first.len(), nodes.collect::<BTreeSet<_>>().len()), (4, 4));
    let (snapshot, made) =
        (data.store.snapshot(), data.store.encoder().encode_text("<http://e/made>"));
    assert_eq!(snapshot.count(Pattern::default()).unwrap(), 4);
    snapshot.texts(&[made], |_, text| panic!("{text} was stored")).unwrap();
}

#[test]
fn triple_terms_nest_in_patterns_and_templates() {
    let nested = "<<( :a :p <<( :b :q \"x y )>>\" )>> )>>";
    let data = Data::of([[":r", ":says", nested, ""], [":r", ":says", ":a", ""]]);
    let found = data.ask("SELECT ?s ?o { ?r :says <<( :a :p <<( ?s :q ?o )>> )>> }");
    assert_eq!(found, ["<b> \"x y )>>\""]);
    let illegal = "ASK { BIND(3 AS ?s) FILTER EXISTS { ?r :says <<( ?s :p ?o )>> } }";
    assert_eq!(data.ask(illegal), ["false"]);
    let packed =
        "SELECT ?r { VALUES (?s ?o) { (:b \"x y )>>\") } ?r ?p <<( :a :p <<( ?s :q ?o )>> )>> }";
    assert_eq!(data.ask(packed), ["<r>"]);
    let made = data.ask("CONSTRUCT { :x :y <<( ?r :z <<( ?r :z 1 )>> )>> } { ?r :says :a }");
    assert!(
        made.len() == 1 && made[0].starts_with("<x> <y> <<( <r> <z> <<( <r> <z> \"1\""),
        "{made:?}"
    );
}

#[test]
fn describe_follows_blank_nodes_and_ends_on_cycles() {
    let statements = [[":a", "_:x"], ["_:x", "_:y"], ["_:y", "_:x"], ["_:y", ":b"], [":b", ":c"]];
    let data = Data::of(statements.map(|[s, o]| [s, ":p", o, ""]));
    assert_eq!(
        data.ask("DESCRIBE :a"),
        ["<a> <p> _:x", "_:x <p> _:y", "_:y <p> <b>", "_:y <p> _:x"]
    );
    assert_eq!(data.ask("DESCRIBE ?s :b { ?s :p :c }"), ["<b> <p> <c>"]);
}

#[test]
fn a_made_up_value_belongs_to_its_solution_whatever_the_join_order() {
    let mut quads = Vec::from_iter(
        (0..9).map(|n| [format!(":n{n}"), ":is".into(), ":Person".into(), String::new()]),
    );
    quads.extend((0..2).map(|n| [":n0".into(), ":mail".into(), integer(n), String::new()]));
    let data = Data::of(quads);
    for made in ["UUID()", "BNODE()", "RAND()"] {
        let pattern = format!("?p :is :Person BIND({made} AS ?id) ?p :mail ?mail");
        assert_eq!(
            data.ask(&format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }} GROUP BY ?id")),
            ["2"],
            "{made}"
        );
    }
}

#[test]
fn lateral_and_exists_make_up_values_for_each_solution() {
    let data = graphs();
    for made in ["STRUUID()", "UUID()", "BNODE()", "RAND()"] {
        for right in [
            "BIND(% AS ?u)",
            "SELECT (% AS ?u) { }",
            "SELECT ?x (SAMPLE(%) AS ?u) { } GROUP BY ?x",
            "VALUES ?y { 1 2 } { BIND(% AS ?u) }",
            ":a :p ?y OPTIONAL { BIND(% AS ?u) }",
            "{ SELECT (% AS ?u) { } } UNION { }",
            "LATERAL { BIND(% AS ?u) }",
        ] {
            let pattern =
                format!("VALUES ?x {{ 1 1 2 }} LATERAL {{ {} }}", right.replace('%', made));
            let query = format!("SELECT (COUNT(DISTINCT ?u) AS ?n) {{ {pattern} }}");
            assert_eq!(data.ask(&query), ["3"], "{query}");
        }
    }
    let joined = "VALUES ?y { 1 2 } { VALUES ?x { 1 2 3 } LATERAL { BIND(UUID() AS ?u) } }";
    assert_eq!(data.ask(&format!("SELECT (COUNT(DISTINCT ?u) AS ?n) {{ {joined} }}")), ["3"]);
    for test in ["FILTER(RAND() < 0.5)", "{ SELECT (RAND() AS ?r) { } } FILTER(?r < 0.5)"] {
        let ones = "1 ".repeat(200);
        let kept =
            data.ask(&format!("SELECT ?x {{ VALUES ?x {{ {ones} }} FILTER EXISTS {{ {test} }} }}"));
        assert!((30..170).contains(&kept.len()), "{test}: {}", kept.len());
    }
}

#[test]
fn equal_values_join_though_their_terms_differ() {
    let decimal = "\"1.0\"^^<http://www.w3.org/2001/XMLSchema#decimal>";
    let data = Data::of([[":a", ":p", &integer(1), ""], [":b", ":q", decimal, ""]]);
    assert_eq!(data.ask("SELECT ?t { ?s :p ?n . ?t :q ?m FILTER(?n = ?m) }"), ["<b>"]);
    assert_eq!(data.ask("SELECT ?t { ?s :p ?n . ?t :q ?m FILTER(sameTerm(?n, ?m)) }"), [""; 0]);
}

#[test]
fn regular_expressions_are_followed_or_refused() {
    let data = graphs();
    let value =
        |call: &str| super::lines(&format!("SELECT ({call} AS ?x) {{ }}"), data.environment());
    for (call, expected) in [
        (r"REPLACE('é b', '\\b', '-')", "\"-é- -b-\""),
        (r"REPLACE('x y', 'y|\\b', '-')", "\"-x- -\""),
        (r"STR(REGEX('été ', '^\\w{1,255} '))", "\"true\""),
    ] {
        assert_eq!(value(call).unwrap(), [expected], "{call}");
    }
    for pattern in ["^(?!x)a", "(?<=l)a", "(?>a)", r"\\Qa\\E"] {
        let error = value(&format!("REGEX('a', '{pattern}')")).unwrap_err();
        assert!(error.to_string().contains("does not support"), "{error}");
    }
}
