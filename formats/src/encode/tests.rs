//! The fast path says yes only where the full parser does, and to the same terms.

use fastrand::Rng;
use oxttl::NQuadsParser;
use quadmill_upi::{Batch, Encoder, Key, Scope, Upi, term_text};

use super::*;
use crate::syntax::Format;

const NODES: &[&str] = &[
    "<http://e/a>",
    "<http://e/b#c>",
    "<urn:x:1>",
    "<http://e/é>",
    "<http://e/\\u00E9>",
    "<urn:quadmill:statement:7>",
    "<http://e/5%zz>",
    "<http://e/a#b#c>",
    "<http://e/x|y>",
    "<a>",
    "_:a",
    "_:a-1",
    "_:1",
    "_:a.b",
    "_:é",
    "_:q0123456789abcdef012345",
];
const BODIES: &[&str] = &[
    "",
    "x",
    "7",
    "007",
    "1.50",
    "2023-02-30",
    "more than ten bytes",
    "é",
    "\\u00E9",
    "a\\\"b",
    "a\\\\",
    "\\n",
    "\t",
    "\\u0009",
    "\\u0001",
    "\\'",
    "\u{7f}",
    "\u{fffe}",
    "\u{feff}",
    "a > b # c .",
];
const SUFFIXES: &[&str] = &[
    "",
    "",
    "@en",
    "@en-GB",
    "@EN",
    "@en--ltr",
    "@en--LTR",
    "@EN--rtl",
    "@en-abcdefghijk",
    "@e1",
    "^^<http://www.w3.org/2001/XMLSchema#string>",
    "^^<http://www.w3.org/2001/XMLSchema#int>",
    "^^<http://www.w3.org/2001/XMLSchema#decimal>",
    "^^<http://www.w3.org/2001/XMLSchema#date>",
    "^^<http://www.w3.org/1999/02/22-rdf-syntax-ns#langString>",
    "^^<http://e/t>",
    "^^<t>",
];
const GAPS: &[&str] = &[" ", " ", " ", " ", " ", " ", "\t", "  ", ""];
const ENDS: &[&str] = &[" .", " .", " .", " .", " .", ".", " . ", " . # note", "", " . ."];
const NOISE: &[u8] = b"<>\"\\ .#_:@^-a\0\t\xff\xc3";

fn random_line(random: &mut Rng) -> Vec<u8> {
    let pick = |random: &mut Rng, choices: &[&'static str]| choices[random.usize(..choices.len())];
    let node = |random: &mut Rng| {
        let choices = if random.bool() { &NODES[..3] } else { NODES };
        pick(random, choices)
    };
    let object = match random.u8(..10) {
        0 => format!("<<( {} <http://e/p> {} )>>", node(random), node(random)),
        1..=3 => node(random).to_owned(),
        _ => format!("\"{}\"{}", pick(random, BODIES), pick(random, SUFFIXES)),
    };
    let mut parts =
        vec![node(random), pick(random, GAPS), node(random), pick(random, GAPS), &object];
    if random.u8(..3) == 0 {
        parts.extend([pick(random, GAPS), node(random)]);
    }
    parts.push(pick(random, ENDS));
    let mut line = parts.concat().into_bytes();
    let (at, noise) = (random.usize(..line.len()), NOISE[random.usize(..NOISE.len())]);
    match random.u8(..12) {
        0 => line.insert(at, noise),
        1 => line[at] = noise,
        2 => drop(line.remove(at)),
        _ => {}
    }
    line
}

fn encoder() -> Encoder {
    Encoder::new(Key::from_bytes([3; 16]))
}

fn statements(batch: &Batch) -> Vec<[(Upi, &str); 4]> {
    let term = |term| (batch.upi(term), batch.text(term));
    batch.rows().map(|(_, terms)| terms.map(term)).collect()
}

#[test]
fn the_fast_path_agrees_with_the_full_parser() {
    let mut random = Rng::with_seed(1);
    let (mut recognised, mut refused) = (0, 0);
    for round in 0..32 {
        let [strict, quads, scoped, named] = [1, 2, 4, 8].map(|bit| round & bit != 0);
        let format = if quads { Format::NQuads } else { Format::NTriples };
        let target = &Target::new(encoder(), named.then_some("http://e/g")).unwrap();
        let scope_of = |_: &str| scoped.then_some(Scope::from_bytes([9; 16]));
        let context = Context { target, scope_of: &scope_of };
        let text = (0..1500).map(|_| random_line(&mut random)).collect::<Vec<_>>().join(&b'\n');

        let [mut fast, mut full, mut alone] = [(); 3].map(|()| Interner::new(encoder(), strict, 0));
        let mut fast_reader = LineReader::new(&mut fast, format, context);
        let mut full_reader = LineReader::new(&mut full, format, context);
        let mut counter = LineReader::new(&mut alone, format, context);
        for line in Lines::new(&text) {
            let verdict = full_reader.parse(line.bytes);
            let shown = String::from_utf8_lossy(line.bytes);
            assert_eq!(fast_reader.read(line), verdict, "{shown}");
            refused += usize::from(verdict.is_err());
            let text = str::from_utf8(line.bytes).ok();
            recognised += usize::from(text.and_then(|text| counter.recognise(text)).is_some());
        }
        let ((fast, fast_warnings), (full, full_warnings)) = (fast.take(0), full.take(0));
        assert_eq!(statements(&fast), statements(&full));
        assert_eq!(fast_warnings, full_warnings);
    }
    assert!(recognised > 4000 && refused > 4000, "{recognised} recognised, {refused} refused");
}

#[test]
fn what_is_stored_is_what_oxttl_reads() {
    let mut random = Rng::with_seed(2);
    let context = Context { target: &Target::default(), scope_of: &|_| None };
    let text = (0..5000).map(|_| random_line(&mut random)).collect::<Vec<_>>().join(&b'\n');
    let mut interner = Interner::new(encoder(), true, 0);
    let mut reader = LineReader::new(&mut interner, Format::NQuads, context);
    let mut expected = Vec::new();
    for line in Lines::new(&text).filter(|line| reader.read(*line).is_ok()) {
        let quads = NQuadsParser::new().for_slice(line.bytes);
        expected.extend(quads.map(|quad| quad.unwrap().to_string()));
    }
    let (batch, _) = interner.take(0);
    let written = statements(&batch).into_iter().map(|terms| {
        terms
            .iter()
            .filter_map(|(upi, text)| term_text(*upi, text).ok())
            .collect::<Vec<_>>()
            .join(" ")
    });
    assert!(expected.len() > 500);
    assert_eq!(written.collect::<Vec<_>>(), expected);
}

#[test]
fn everyday_lines_never_need_the_full_parser() {
    let context = Context { target: &Target::default(), scope_of: &|_| None };
    let mut interner = Interner::new(encoder(), false, 0);
    let mut reader = LineReader::new(&mut interner, Format::NQuads, context);
    for object in [
        "<file:///usr/lib/a%20b>",
        "_:b1",
        "\"a \\\"quoted\\\" é\\n\"",
        "\"colour\"@en-GB",
        "\"1.5\"^^<http://www.w3.org/2001/XMLSchema#decimal>",
        "\"P1D\"^^<http://e/t> <http://e/g>",
        "\"x\"^^<http://www.w3.org/2001/XMLSchema#string>",
    ] {
        let line = String::leak(format!("_:s <http://e/p> {object} ."));
        assert!(reader.recognise(line).is_some(), "{line}");
    }
}

#[test]
fn a_refused_statement_leaves_no_term_behind() {
    let context = Context { target: &Target::default(), scope_of: &|_| None };
    let mut interner = Interner::new(encoder(), false, 0);
    let mut reader = LineReader::new(&mut interner, Format::NQuads, context);
    let text = b"<a:s> <a:p> <a:o> .\n<a:secret> <a:p> <a:5%zz> oops .";
    assert_eq!(Lines::new(text).filter(|line| reader.read(*line).is_err()).count(), 1);
    let (batch, warnings) = interner.take(0);
    assert_eq!((batch.len(), batch.term_count()), (1, 4));
    assert!(warnings.is_empty());
}
