//! Each limit gives a refusal by name, under a cap on memory and a time-out.

use super::*;

const MIB: usize = 1 << 20;
const BEFORE: &str = "<http://e/a> <http://e/p> \"1\" .\n";
const AFTER: &str = "<http://e/c> <http://e/p> \"3\" .\n";

#[track_caller]
fn guarded(name: &str, content: impl AsRef<[u8]>, cap_mib: u64) -> Replayed {
    let workspace = Workspace::new();
    workspace.write(name, content);
    let flags: &[&str] = if name.contains(".csv") { &TABLE_FLAGS } else { &[] };
    let output = workspace.command(["replay", name]).args(flags).memory_cap(cap_mib << 20).run();
    Replayed { workspace, output }
}

fn nest(open: &str, middle: &str, close: &str, depth: usize) -> String {
    [open.repeat(depth), middle.to_owned(), close.repeat(depth)].concat()
}

/// Documents whose deepest point is `depth` levels down.
fn nested(depth: usize) -> Vec<(&'static str, String)> {
    let statement = |object: String| format!("<http://e/a> <http://e/p> {object} .\n");
    let terms = statement(nest("<<( <http://e/a> <http://e/p> ", "\"(\"", " )>>", depth));
    vec![
        ("d.nt", terms.clone()),
        ("d.ttl", terms.clone()),
        ("d.trig", format!("{{ {terms} }}")),
        ("d.rdfp", format!("A {terms}")),
        ("d.ttl", statement(nest("[ <http://e/p> ", "1", " ]", depth))),
        ("d.ttl", statement(nest("(", "1", ")", depth))),
        ("d.ttl", statement(nest("<< <http://e/a> <http://e/p> ", "1", " >>", depth))),
        ("d.ttl", statement(nest("1 {| <http://e/p> ", "1", " |}", depth))),
        ("d.jsonld", nest("{\"http://e/p\":", "1", "}", depth)),
        ("d.jsonld", nest("[", "", "]", depth)),
        ("d.rdf", about_a(&nest("<e:p rdf:parseType='Resource'>", "", "</e:p>", depth - 2))),
    ]
}

#[test]
fn nesting_is_read_to_its_limit_and_refused_beyond() {
    for (name, text) in nested(128) {
        guarded(name, text, 200).exits(0);
    }
    for (name, text) in nested(129).into_iter().chain(nested(100_000)) {
        guarded(name, text, 200).exits(3).says("deeper than the limit of 128");
    }
}

#[test]
fn entities_cannot_multiply_the_input() {
    let tenfold = |seed: &str| {
        let level = |n: usize| format!("<!ENTITY e{} '{}'>", n + 1, format!("&e{n};").repeat(10));
        format!("<!ENTITY e0 '{seed}'>{}", (0..9).map(level).collect::<String>())
    };
    let flat = format!("<!ENTITY e9 '{}'>", "x".repeat(10_000));
    for (entities, property) in [
        (tenfold("lol"), "<e:p>&e9;</e:p>".to_owned()),
        (tenfold(""), "<e:p e:q='&e9;'/>".to_owned()),
        (flat, "<e:p>&e9;</e:p>".repeat(1000)),
    ] {
        let text = format!("<!DOCTYPE r [{entities}]>{}", about_a(&property));
        guarded("d.rdf", text, 200).exits(3).says("100 times the input");
    }
    let cycle =
        format!("<!DOCTYPE r [<!ENTITY a '&b;'><!ENTITY b '&a;'>]>{}", about_a("<e:p>&a;</e:p>"));
    guarded("d.rdf", cycle, 200).exits(3).says("limit of 128");
}

#[test]
fn prefixes_and_contexts_cannot_multiply_the_input() {
    let long = format!("http://e/{}", "x".repeat(100_000));
    let names: Vec<_> = (0..20_000).map(|n| format!("x:{}", n % 10)).collect();
    let turtle = format!("@prefix x: <{long}> . x:a x:p {} .\n{AFTER}", names.join(","));
    guarded("d.ttl", turtle, 400).exits(3).says("expands beyond the limit").holds(AFTER);
    let json =
        format!(r#"{{"@context": {{"x": "{long}/"}}, "@type": ["{}"]}}"#, names.join("\",\""));
    guarded("d.jsonld", json, 200).exits(3).says("100 times the input");
    let chain: Vec<_> = (0..50_000).map(|n| format!(r#""t{n}": "t{}:x/""#, n + 1)).collect();
    guarded("d.jsonld", format!(r#"{{"@context": {{{}}}}}"#, chain.join(",")), 200)
        .exits(3)
        .says("limit of 128");
}

/// `:a`, a literal of `mib` MiB and `:c`, compressed so that the test writes little.
fn around_a_literal(extension: &str, mib: usize) -> Vec<u8> {
    let whole = match extension {
        "rdf" => about_a("<e:p>1</e:p><e:p>§</e:p>"),
        "jsonld" => r#"[{"@id": "http://e/a", "http://e/p": "1"}, {"http://e/p": "§"}]"#.to_owned(),
        "rdfp" => format!("TX . A {BEFORE} TC . A <http://e/b> <http://e/p> \"§\" ."),
        "csv" => "id\na\n§\nc\n".to_owned(),
        _ => format!("{BEFORE}<http://e/b> <http://e/p> \"§\" .\n{AFTER}"),
    };
    let (front, back) = whole.split_once('§').unwrap();
    [compress("zst", front), compress("zst", vec![b'x'; MIB]).repeat(mib), compress("zst", back)]
        .concat()
}

#[test]
fn a_literal_of_17_mib_comes_back_whole() {
    let literal = format!("\"{}\"", "x".repeat(17 * MIB));
    for extension in ["nt", "ttl", "rdf", "jsonld", "rdfp"] {
        let replayed =
            guarded(&format!("d.{extension}"), around_a_literal(extension, 17), 512).exits(0);
        assert!(
            replayed
                .workspace
                .export()
                .lines()
                .any(|line| line.split(' ').nth(2) == Some(&literal)),
            "{extension}"
        );
    }
}

#[test]
fn a_literal_of_65_mib_is_refused_and_its_neighbours_load() {
    for (extension, kept) in
        [("nt", 2), ("ttl", 2), ("csv", 2), ("trig", 1), ("rdf", 1), ("jsonld", 1), ("rdfp", 1)]
    {
        let replayed = guarded(&format!("d.{extension}"), around_a_literal(extension, 65), 300);
        assert_eq!(replayed.exits(3).says("64 MiB").workspace.count(), kept, "{extension}");
    }
}

#[test]
fn a_compressed_stream_with_no_line_end_is_not_held() {
    let endless =
        [compress("zst", "\""), compress("zst", vec![b'x'; MIB]).repeat(100_000)].concat();
    for name in ["d.nt", "d.ttl", "d.rdfp", "d.rdf"] {
        guarded(name, &endless, 300).exits(3).says("64 MiB");
    }
}

#[test]
fn json_ld_contexts_cannot_take_all_memory_or_time() {
    let items = vec!["{}"; 1_000_000].join(",");
    guarded("d.jsonld", format!(r#"{{"@context": {{"t": {{"@context": [{items}]}}}}}}"#), 300)
        .exits(3)
        .says("limit of 128 MiB");
    // Each node has a context of its own, so the large scoped one must be applied for each.
    let terms: Vec<_> = (0..20).map(|n| format!(r#""t{n}": "e:{n:010000}""#)).collect();
    let context = format!(r#"{{"T": {{"@id": "e:T", "@context": {{{}}}}}}}"#, terms.join(","));
    let node = |n| format!(r#"{{"@context": {{"x": "e:{n}"}}, "@type": "T"}}"#);
    let nodes = (0..5000).map(node).collect::<Vec<_>>().join(",");
    guarded("d.jsonld", format!(r#"{{"@context": {context}, "@graph": [{nodes}]}}"#), 200)
        .exits(3)
        .says("100 times the input");
}

#[test]
fn a_daemon_refuses_the_same_and_lives() {
    let workspace = Workspace::new();
    let daemon = workspace.serve("");
    for depth in [128, 10_000] {
        for (name, text) in nested(depth) {
            let format = quadmill_formats::syntax::Format::from_path(name.as_ref()).unwrap();
            let reply = daemon.post("/store", format.media_type(), text);
            assert_eq!(reply.body.contains("limit of 128"), depth > 128, "{name}: {reply:?}");
        }
    }
    let bomb = compress("gz", vec![b'x'; MIB]).repeat(1000);
    assert!(daemon.post("/store", "application/n-quads", bomb).says("64 MiB").status >= 400);
    assert!(daemon.process.peak_memory().unwrap() < 400 << 20);
    daemon.terminate().ok();
}
