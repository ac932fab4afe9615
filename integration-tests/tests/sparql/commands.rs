//! `query` and `update` on the command line, and other people's clients.

use super::*;
use crate::support::{closed_and_served, python};

const INSERT: &str = r#"INSERT DATA { <http://e/a> rdfs:label "kettle"@en, 7 }"#;

#[test]
fn an_update_can_be_queried_in_every_format() {
    closed_and_served(|here| {
        here.run(["update", INSERT]).ok().says("2 adds and 0 deletes");
        let select = "SELECT ?p ?o { ?s ?p ?o FILTER(isNumeric(?o)) }";
        let label = "http://www.w3.org/2000/01/rdf-schema#label";
        let printed = |format| here.run(["query", select, "--format", format]).ok();
        assert_eq!(here.run(["query", select]).ok().stdout, format!("?p\t?o\n<{label}>\t7\n"));
        assert_eq!(printed("csv").stdout, format!("p,o\r\n{label},7\r\n"));
        assert_eq!(printed("table").stdout, "p           o\n----------  -\nrdfs:label  7\n");
        assert_eq!(printed("json").json()["results"]["bindings"][0]["o"]["value"], "7");
        printed("xml").prints(&format!("<uri>{label}</uri>"));
        assert_eq!(here.run(["query", "ASK { ?s ?p 8 }"]).ok().stdout, "false\n");
        here.run(["query", select, "--format", "turtle"]).exits(2).says("CONSTRUCT");
        here.run(["query", "CONSTRUCT WHERE { ?s ?p 7 }"]).ok().prints("rdfs:label 7");
        here.run(["query", "--spreadsheet", "SELECT ('=1' AS ?x) {}"]).ok().prints("\"'=1\"");
        let plan = here.run(["query", "--explain", select]).ok();
        assert!(!plan.stdout.is_empty() && !plan.stdout.contains("?p\t?o"), "{plan:?}");
    });
}

#[test]
fn the_text_comes_from_a_file_or_a_pipe_under_a_base() {
    closed_and_served(|here| {
        here.write("a.ru", "\u{feff}INSERT DATA {\r\n<a> <p> '''x\r\ny''' }");
        here.run(["update", "--file", "a.ru"]).exits(1).says("line 2");
        here.run(["update", "--file", "a.ru", "--base", "http://e/"]).ok();
        assert_eq!(here.export(), "<http://e/a> <http://e/p> \"x\\r\\ny\" .\n");
        let wide =
            Vec::from_iter("\u{feff}ASK { ?s ?p ?o }".encode_utf16().flat_map(u16::to_le_bytes));
        here.command(["query", "--file", "-"]).stdin(wide).run().ok().prints("true");
        here.run(["update", "a.ru"]).exits(2).says("--file a.ru");
        here.run(["query", "--file", "missing.rq"]).exits(1).says("missing.rq");
        here.write("long.rq", format!("ASK {{}}{}", " ".repeat(1 << 20)));
        here.run(["query", "--file", "long.rq"]).exits(1).says("1 MiB");
    });
}

#[test]
fn an_empty_answer_hints_at_the_union() {
    closed_and_served(|here| {
        let all = "SELECT ?o { ?s ?p ?o }";
        here.run(["update", "INSERT DATA {}"]).ok();
        assert_eq!(here.run(["query", all]).ok().stderr, "");
        here.run(["update", "INSERT DATA { GRAPH <http://e/g> { [] a 7 } }"]).ok();
        here.run(["query", all]).ok().says("--union");
        here.run(["query", "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"]).ok().says("--union");
        assert_eq!(here.run(["query", "--union", all]).ok().prints("7").stderr, "");
        assert_eq!(here.run(["query", "ASK { GRAPH ?g { ?s ?p 8 } }"]).ok().stderr, "");
    });
}

#[test]
fn mistakes_and_limits_have_their_exit_status() {
    let here = Workspace::new();
    for line in
        ["query", "query ASK{} --format yaml", "query ASK{} --base x", "update x --timeout 5"]
    {
        here.run(line.split(' ')).exits(2);
    }
    here.run(["query", "ASK {}"]).exits(1).says("no store");
    for (setting, hint) in [("timeout = 5", "30s"), ("allowed_urls = ['file:///']", "http://")] {
        here.write("bad.toml", format!("[query]\n{setting}"));
        here.run(["query", "--config", "bad.toml", "ASK {}"]).exits(1).says("line 2").says(hint);
    }
    closed_and_served(|here| {
        here.run(["update", INSERT]).ok();
        assert_eq!(here.run(["query", "SELECT * {\n?s ?p }"]).exits(1).says("line 2").stdout, "");
        let slow = format!("SELECT (SUM(?a + ?b + ?c + ?d + ?e) AS ?n) {{ {} }}", endless());
        assert_eq!(
            here.run(["query", &slow, "--timeout", "200ms"]).exits(1).says("200ms").stdout,
            ""
        );
    });
}

#[test]
#[ignore = "second tier: needs rdflib and SPARQLWrapper"]
fn sparqlwrapper_and_rdflib_work_unchanged() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let script = std::path::absolute("integration-tests/tests/sparql/clients.py").unwrap();
    let client = here.program(python()).arg(script).arg(format!("{}/sparql", daemon.url));
    client.run().ok().prints("both clients work");
}

#[test]
fn a_malformed_update_creates_no_store() {
    let here = Workspace::new();
    here.run(["update", "INSERT DATA { oops"]).exits(1).says("line 1");
    here.run(["update", "INSERT DATA { ex:a ex:p 1 }"]).exits(1).says("ex");
    assert!(!here.store().exists());
    here.run(["update", INSERT]).ok();
    assert_eq!(here.count(), 2);
}
