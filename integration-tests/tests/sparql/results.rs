//! The formats of an answer, read back by another parser.

use std::io::{Read, Write};
use std::net::TcpStream;

use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::*;

const TERMS: &str = r#":s :p <http://e/é?a=1&b='2'>, _:node, "", "  ", " <a> & \"b\"\\\r\n\t, 😀\u007F ",
    "chat"@fr-BE, "x"@ar--rtl, 007, -1.50, 1e3, true, "1"^^xsd:boolean, "1."^^xsd:decimal,
    "1"^^xsd:decimal, "x"^^<http://e/t?a&b>, <<( _:node :p <<( :a :p "a \" )>>"@en )>> )>> ."#;

/// The solutions as N-Triples, a column a place.
fn read_back(format: QueryResultsFormat, body: &str) -> String {
    let parsed = QueryResultsParser::from_format(format).for_slice(body).unwrap();
    let SliceQueryResultsParserOutput::Solutions(solutions) = parsed else { panic!("{body}") };
    let lines = solutions.map(Result::unwrap).map(|row| {
        assert!(row.get("unbound").is_none());
        format!("{} {} {} .\n", row["s"], row["p"], row["o"])
    });
    lines.collect()
}

#[test]
fn every_kind_of_term_comes_back_as_written() {
    let endpoint = Endpoint::new("", TERMS);
    for format in [QueryResultsFormat::Json, QueryResultsFormat::Xml, QueryResultsFormat::Tsv] {
        let headers = [("Content-Type", QUERY), ("Accept", format.media_type())];
        let query = b"SELECT ?s ?unbound ?p ?o { ?s ?p ?o }";
        let reply = endpoint.daemon.request("POST", "/sparql", &headers, query).is(200);
        assert_same_dataset(&read_back(format, &reply.body), &dataset(TERMS));
    }
    for format in ["ttl", "nt", "nq", "trig"] {
        let reply = endpoint.query(&format!("format={format}"), "CONSTRUCT WHERE { ?s ?p ?o }");
        assert_same_dataset(&to_nquads(reply.is(200).body, format, None), &dataset(TERMS));
    }
}

#[test]
fn csv_is_standard_unless_it_is_for_a_spreadsheet() {
    let endpoint = Endpoint::new("", "");
    for (term, standard, safe) in [
        (r#""=1+1""#, "=1+1", r#""'=1+1""#),
        (r#"" @x"@en"#, " @x", r#""' @x""#),
        (r#""\t1""#, "\t1", "\"'\t1\""),
        (r#""a;=1""#, "a;=1", r#""a;=1""#),
        (r#""-1+x"^^xsd:integer"#, "-1+x", r#""'-1+x""#),
        ("-5", "-5", "-5"),
        (r#""-5"^^xsd:byte"#, "-5", "-5"),
        (r#""+4912"^^xsd:token"#, "+4912", r#""'+4912""#),
        (r#""0012"^^xsd:hexBinary"#, "0012", r#""0012""#),
        (r#""a,\"b\"\n""#, "\"a,\"\"b\"\"\n\"", "\"a,\"\"b\"\"\n\""),
        (":a", "http://e/a", r#""http://e/a""#),
        (
            r#"<<( :a :p "x" )>>"#,
            r#""<<( http://e/a http://e/p ""x"" )>>""#,
            r#""<<( http://e/a http://e/p ""x"" )>>""#,
        ),
    ] {
        let query = format!("SELECT ?x ?y {{ VALUES ?x {{ {term} }} }}");
        assert_eq!(endpoint.query("format=csv", &query).body, format!("x,y\r\n{standard},\r\n"));
        let reply = endpoint.query("format=csv&spreadsheet=true", &query);
        assert_eq!(reply.body, format!("\u{feff}x,y\r\n{safe},\r\n"));
    }
}

#[test]
fn a_lone_empty_cell_is_no_blank_line() {
    let reply =
        Endpoint::new("", "").query("format=csv", "SELECT ?x { VALUES ?x { '' UNDEF 'b' } }");
    assert_eq!(reply.body, "x\r\n\"\"\r\n\"\"\r\nb\r\n");
}

#[test]
fn control_characters_reach_neither_a_terminal_nor_xml() {
    let endpoint = Endpoint::new("", r#":s :p "\u001B[2J\u009B\u202E" ."#);
    let query = "SELECT ?o { ?s ?p ?o }";
    endpoint.query("format=table", query).is(200).says(r#""\u001B[2J\u009B\u202E""#);
    endpoint.query("format=xml", query).is(406).says("U+001B");
}

#[test]
fn a_long_answer_is_whole_in_every_format() {
    let endpoint = Endpoint::new("", "");
    let query = format!("SELECT * {{ {} {} }}", numbers("a", 200), numbers("b", 200));
    let reply = endpoint.query("", &query).is(200);
    assert_eq!(reply.header("transfer-encoding"), "chunked");
    assert_eq!(reply.json()["results"]["bindings"].as_array().unwrap().len(), 40_000);
    for (format, other_lines) in [("csv", 1), ("tsv", 1), ("table", 2), ("xml", 6)] {
        let body = endpoint.query(&format!("format={format}"), &query).is(200).body;
        assert_eq!(body.lines().count(), 40_000 + other_lines, "{format}");
    }
}

#[test]
fn a_failure_in_mid_stream_never_looks_complete() {
    let endpoint = Endpoint::new("", "");
    // The last solution is one that XML cannot hold.
    let pattern = format!(
        "{{ {} {} }} UNION {{ BIND('\\u0001' AS ?b) }}",
        numbers("a", 150),
        numbers("b", 150)
    );
    let select = format!("SELECT * {{ {pattern} }} ORDER BY ?b");
    let construct = format!(
        "CONSTRUCT {{ [] :p ?b }} {{ {{ SELECT * {{ {pattern} }} ORDER BY ?b LIMIT 99999 }} }}"
    );
    for query in [select, construct] {
        let output = endpoint.here.run(["query", "--format", "xml", &query]).exits(1);
        let last = output.stdout.lines().last().unwrap();
        assert!(last.starts_with("\"quadmill: this answer is incomplete"), "{last}");

        let address = endpoint.daemon.url.trim_start_matches("http://");
        let mut socket = TcpStream::connect(address).unwrap();
        let parameters = encoded(&[("query", &query), ("format", "xml")]);
        let headers = "Host: localhost\r\nConnection: close";
        write!(socket, "GET /sparql?{parameters} HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        let mut reply = Vec::new();
        let _ = socket.read_to_end(&mut reply);
        assert!(reply.starts_with(b"HTTP/1.1 200") && reply.len() > 200_000);
        assert!(!reply.ends_with(b"\r\n0\r\n\r\n"), "the last chunk was sent");
    }
}
