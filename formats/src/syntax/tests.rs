//! Properties that hold for every reader, on damaged copies of small documents.

use oxrdf::Term;

use super::*;
use crate::fuzzing::RecordingSink;
use crate::namespaces::Namespaces;

const DOCUMENTS: [(Format, &str); 7] = [
    (
        Format::NQuads,
        "<e:a> <e:p> \"é\\n\"@en--ltr <e:g> . # c\r\n_:b <e:p> <<( _:b <e:p> \"1\"^^<e:t> )>> .\n",
    ),
    (
        Format::Turtle,
        "PREFIX : <http://e/>\n@base <http://e/> .\r\n:a.b :p 1.5, .5, 'é', \"\"\"x\n\"y. \"\"\", :c\\. ; # c.\n\
         a [ :q (1 <r>) ] .<< :a :b _:c ~ :r >> :p <<( :a :b \"\"@en )>> {| :q true |} .\n:z :p 1e3.",
    ),
    (
        Format::TriG,
        "@prefix : <http://e/> . :g { :a :p [] . :b :p 1 {| :q 2 |} } [] { :c :p '}' . } GRAPH :h {} :d :p 4 .",
    ),
    (
        Format::Patch,
        "H id <e:1>\nTX .\nPA \"e\" <e:> .\nA <_:b> <e:p> 'é'@en <e:g> .\nD _:b <e:p> << <e:a> <e:p> 1.5 >> .\nTC.",
    ),
    (
        Format::RdfXml,
        "<!DOCTYPE r [<!ENTITY e 'http://e/'>]><r:RDF xmlns:r='http://www.w3.org/1999/02/22-rdf-syntax-ns#' xmlns='&e;'>\
         <T r:about='&e;a' r:value='1'><p xml:lang='en'>é&#10;<![CDATA[x]]></p><p r:parseType='Collection'><T/></p>\
         <p r:parseType='Literal'><b>x</b></p></T></r:RDF>",
    ),
    (
        Format::JsonLd,
        r#"{"@context": {"@vocab": "http://e/", "l": {"@container": "@list"}}, "@id": "e:g",
            "@graph": [{"@id": "_:b", "p": ["é\"", {"q": 1.5}], "l": [true, null]}, {"@type": "T"}]}"#,
    ),
    (Format::Csv, "Title\r\nid;name\r\n1;\"é;\"\"x\"\"\n\"\r\n2; b \r\n"),
];

fn log(format: Format, text: &[u8], chunk: usize, strict: bool) -> RecordingSink {
    let table = TableMapping::new("http://e/{id}", "http://e/", &[], &Namespaces::built_in());
    let options = Options { strict, table: table.ok(), ..Options::default() };
    RecordingSink::read(format, text, chunk, &options)
}

fn damaged(document: &str, random: &mut fastrand::Rng) -> Vec<u8> {
    let mut text = document.as_bytes().to_vec();
    for _ in 0..random.usize(1..4) {
        let at = random.usize(..text.len());
        let byte = *random.choice(b" \n\r.,;:#\"'\\<>()[]{}|&@_-1a\xE9").unwrap();
        match random.u8(..8) {
            0 => text.truncate(at + 1),
            1..=3 if text.len() > 1 => drop(text.remove(at)),
            _ => text.insert(at, byte),
        }
    }
    text
}

#[test]
fn a_reading_does_not_depend_on_how_the_text_arrives() {
    let mut random = fastrand::Rng::with_seed(4);
    for (format, document) in DOCUMENTS {
        let clean = log(format, document.as_bytes(), 1, true);
        assert!(clean.faults.is_empty() && clean.accepted.len() > 1, "{clean:?}");
        for _ in 0..1000 {
            let text = damaged(document, &mut random);
            let shown = String::from_utf8_lossy(&text);
            let whole = log(format, &text, 4096, false);
            assert_eq!(whole, log(format, &text, random.usize(1..8), false), "{shown}");
            assert!(whole.faults.iter().all(|fault| fault.line > 0), "{shown}: {whole:?}");
        }
    }
}

#[test]
fn splitting_into_statements_changes_nothing_about_what_is_valid() {
    let mut random = fastrand::Rng::with_seed(5);
    for (format, document) in &DOCUMENTS[1..3] {
        for _ in 0..3000 {
            let text = damaged(document, &mut random);
            let padded = [&text[..], b"\n  "].concat();
            let expected: Result<Vec<()>, _> = match format {
                Format::Turtle => {
                    oxttl::TurtleParser::new().for_slice(&padded).map(|t| t.map(drop)).collect()
                }
                _ => oxttl::TriGParser::new().for_slice(&padded).map(|q| q.map(drop)).collect(),
            };
            let ours = log(*format, &text, 4096, true);
            let shown = String::from_utf8_lossy(&text);
            match expected {
                // oxttl does not look at the bytes of a comment.
                _ if str::from_utf8(&text).is_err() => {}
                Ok(quads) => {
                    assert_eq!((ours.accepted.len(), ours.faults), (quads.len(), vec![]), "{shown}")
                }
                Err(error) => assert!(!ours.faults.is_empty(), "{shown}: {error}"),
            }
        }
    }
}

#[test]
fn terms_as_users_type_them() {
    let parse = |text: &str| {
        parse_term(text, &Namespaces::built_in())
            .as_ref()
            .map(Term::to_string)
            .map_err(Fault::to_string)
    };
    let xsd =
        |value: &str, name: &str| format!("\"{value}\"^^<http://www.w3.org/2001/XMLSchema#{name}>");
    for (text, expected) in [
        ("-5", xsd("-5", "integer")),
        ("\"07\"^^xsd:int", xsd("07", "int")),
        ("'chat'@FR", "\"chat\"@fr".into()),
        ("http://e/a_(b).", "<http://e/a_(b).>".into()),
        ("urn:x:1", "<urn:x:1>".into()),
        ("<<( _:b <e:p> 1.5)>>", format!("<<( _:b <e:p> {} )>>", xsd("1.5", "decimal"))),
    ] {
        assert_eq!(parse(text), Ok(expected));
    }
    for (text, cause) in [
        ("rfds:label", "unknown"),
        ("chat", "quotes"),
        ("<a>", "relative"),
        ("<e:a b>", "%20"),
        ("\"a\" b", "the end"),
    ] {
        assert!(parse(text).unwrap_err().contains(cause), "{text}");
    }
}

#[test]
fn the_mark_of_a_joined_file_is_passed_wherever_a_read_ends() {
    for (format, row) in [(Format::Turtle, ""), (Format::TriG, ""), (Format::Patch, "A ")] {
        let statement = format!("\u{FEFF}{row}<e:a> <e:p> 1 .\n");
        for read_size in 1..8 {
            let log = log(format, statement.repeat(3).as_bytes(), read_size, false);
            assert_eq!(
                (log.accepted.len(), log.faults),
                (3, Vec::new()),
                "{format:?}, {read_size}"
            );
        }
    }
    // This prefix starts with the same two bytes as the mark.
    let text = "PREFIX \u{FEFC}: <e:> \u{FEFC}:a <e:p> 1 .";
    let log = log(Format::Turtle, text.as_bytes(), 1, false);
    assert_eq!(log.accepted[0].1.subject.to_string(), "<e:a>");
}
