//! What the parser library misreads by itself, and what a malformed query is told.

use super::Endpoint;

#[test]
fn legal_queries_are_read_as_the_standard_says() {
    let endpoint = Endpoint::new("", ":a.b.c :p +5, -007 ; :q true . :d :p 1 .");
    for (query, expected) in [
        ("SELECT ?s { ?s :p +5 }", ":a.b.c"),
        ("SELECT ?o { :a.b.c :q ?o. }", r#""true"^^boolean"#),
        ("SELECT ?s { ?s :q TRUE }", ":a.b.c"),
        ("SELECT * { ?z :q ?a }", r#":a.b.c "true"^^boolean"#),
        ("SELECT ?s { ?s :p ?o FILTER(0<?o&&2>?o) }", ":d"),
        ("SELECT ?s { ?s :p ?o FILTER !BOUND(?x) }", "line 2"),
        ("SELECT ?s { ?s :p ?o FILTER regex(STR(?s), 'd$') }", ":d"),
        ("SELECT ?s { ?s :p 1 FILTER(!EXISTS { ?s :q ?x } && !isBlank(BNODE ()) = false) }", ":d"),
        ("SELECT ?t { ?s :q ?o } GROUP BY (?s AS ?t)", ":a.b.c"),
        ("SELECT (COUNT(*) AS ?n) (?n * 2 AS ?m) { ?s :p ?o }", r#""3"^^integer "6"^^integer"#),
        ("ASK { ?s :p ?o } GROUP BY ?s HAVING(COUNT(*) > 1)", r#""true"^^boolean"#),
        ("ASK { ?s :p ?o } GROUP BY ?s HAVING(COUNT(*) > 2)", r#""false"^^boolean"#),
        ("SELECT ?s { ?s :p 1 } LIMIT 99999999999999999999999", ":d"),
        ("SELECT (COALESCE(<urn:quadmill:parse:NOT>, 1) AS ?x) {}", "<urn:quadmill:parse:NOT>"),
        ("BASE <http://e/x/y> SELECT (IRI('../z') AS ?i) (<../w> AS ?j) {}", ":z :w"),
    ] {
        match expected.starts_with("line") {
            true => endpoint.refuses(query, expected),
            false => assert_eq!(endpoint.rows(query), [expected], "{query}"),
        }
    }
    let grouped = "PREFIX : <http://e/> \
        CONSTRUCT { ?s a :Many } WHERE { ?s :p ?o } GROUP BY ?s HAVING(COUNT(*) > 1)";
    let graph = endpoint.send(grouped, "application/n-triples").is(200).says("<http://e/a.b.c>");
    assert_eq!(graph.body.lines().count(), 1);
    endpoint.send("\u{feff}ASK {}", "*/*").is(200).says("true");
}

#[test]
fn each_operation_of_an_update_may_have_a_prologue() {
    let endpoint = Endpoint::new("", "");
    let update = "PREFIX a: <http://e/> INSERT DATA { a:s a:p 1 } ; \
                  PREFIX a: <http://e/other-> INSERT DATA { a:s a:p 1 } ; PREFIX b: <b:>";
    endpoint.update(update).is(204);
    assert_eq!(endpoint.sorted("SELECT ?s { ?s ?p 1 }"), [":other-s", ":s"]);
}

#[test]
fn what_the_store_keeps_against_its_rfc_can_be_named() {
    let odd = r#"<http://e/doc#one#two> <http://e/5%zz> "v"@en-abcdefghijk, "w"^^<http://e/%>"#;
    let endpoint = Endpoint::new("", &format!("{odd} ."));
    endpoint.send(&format!("ASK {{ {odd} }}"), "*/*").is(200).says("true");
    endpoint.query("SELECT * { ?s ?p ?o FILTER(?o = 'v'@EN-abcdefghijk) }").says("doc#one#two");
    endpoint.update(&format!("INSERT DATA {{ GRAPH <http://e/%> {{ {odd} }} }}")).is(204);
    endpoint.update(&format!("DELETE DATA {{ {odd} }}")).is(204);
    let left = endpoint.here.export();
    assert_eq!(left.lines().filter(|line| line.ends_with(" <http://e/%> .")).count(), 2, "{left}");
    assert_eq!(left.lines().count(), 2);
    assert!(left.contains("\"v\"@en-abcdefghijk") && !left.contains("quadmill"), "{left}");
    let forged = r"INSERT DATA { <http://e/a\u003E\u0020\u003Chttp://e/b> <http://e/p> 1 }";
    endpoint.update(forged).is(400).says("may not hold");
}

#[test]
fn stored_namespaces_are_default_prefixes() {
    let endpoint = Endpoint::new("", ":a rdfs:label 'x' .");
    endpoint.here.run(["namespace", "add", "shop", "http://e/"]).ok();
    endpoint.send("ASK { shop:a rdfs:label 'x' }", "*/*").is(200).says("true");
    endpoint.send("PREFIX shop: <http://f/> ASK { shop:a ?p ?o }", "*/*").is(200).says("false");
}

#[test]
fn an_error_names_its_place_and_cause() {
    let endpoint = Endpoint::new("", "");
    for (query, message) in [
        ("SELECT * {\r\n  ?é nope:p ?o }", "line 2, column 6: unknown prefix `nope:`"),
        ("SELECT * {\n  ?s ?p ?o ?extra .\n  ?a ?b ?c }", "line 2, column 12: unexpected `?extra`"),
        ("SELECT * { ?s ?p }", "line 1, column 18: unexpected `}`"),
        ("SELECT * { FILTER(STRLEN(?a, ?b)) ?s ?p ?o }", "column 28: unexpected `,`"),
        ("SELECT * { ?s ?p ?o } LIMT 3", "column 23: unexpected `LIMT`"),
        ("SELECT * { ?s ?p ?o 'a\u{202E}b' }", r"column 21: unexpected `'a\u{202e}b'`"),
        ("SELECT * { ?s ?p ?o } LIMIT", "column 28: the text ends too early"),
        ("SELCT * {}", "column 1: unexpected `SELCT`; a query starts with SELECT"),
        ("SELECT * { ?s ?p ?o", "column 10: this `{` is never closed"),
        ("SELECT * { FILTER(1 }", "column 21: expected `)` before `}`"),
        ("SELECT * { ?s ?p 'a\n' }", "column 18: the string that starts here is not closed"),
        ("SELECT * { ?s ?p - 5 }", "column 18: unexpected `-`"),
        ("SELECT * { FILTER(SUBSTR('a')) }", "column 19: SUBSTR takes 2 or 3 arguments"),
        ("SELECT * { ?s ?p ?o FILTER(COUNT(*) > 1) }", "column 28: an aggregate belongs in"),
        ("SELECT * { ?s ?p ?o BIND(1 AS ?o) } LIMIT 1", "BIND assigns a variable already in use"),
        ("SELECT ?o { ?s ?p ?o } GROUP BY ?s", "neither in GROUP BY nor in an aggregate"),
        ("SELECT (SUBSTR(?o, 1) AS ?x) { ?s ?p ?o } GROUP BY ?s", "neither in GROUP BY"),
        ("ASK { { SELECT ?o { ?s ?p ?o } GROUP BY ?s } ?a ?b ?c }", "neither in GROUP BY"),
        (
            "ASK { { _:a ?p ?o } { _:a ?q ?r } }",
            "column 23: unexpected `_:a`; a label holds in one",
        ),
        ("ASK { ?s <e:p>+ ?o {| ?q ?r |} . ?a ?b ?c }", "a property path cannot have"),
        ("ASK { VALUES (?a ?b) { (1) } ?s ?p ?o }", "each row of VALUES needs a term"),
    ] {
        endpoint.send(query, "*/*").is(400).says(message);
    }
    endpoint.update("INSERT DATA { ?s <e:p> 1 } ; CLEAR ALL").is(400).says("takes no variables");
    let relative = endpoint.here.run(["query", "ASK { <a> ?p ?o }"]);
    relative.exits(1).says("line 1, column 7: the IRI <a> is relative");
}
