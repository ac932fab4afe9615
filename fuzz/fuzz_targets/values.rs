//! Terms to UPIs and back, with ranges, mappings and encoded ids.
//!
//! The input is a datatype's local name (or a template), a lexical form and another, a line each.

#![no_main]

use std::ops::Bound::{Excluded, Included, Unbounded};

use oxrdf::{Literal, NamedNode, Term};
use quadmill_upi::{Encoder, Key, Mappings, Prefix, Upi, ValueRange, ValueType};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let encoder = Encoder::new(Key::from_bytes([7; 16]));
    if let Some(upi) = bytes.last_chunk() {
        // Bytes that no encoder made may be refused, but must not panic.
        let _ = encoder.decode(Upi::from_bytes(*upi), "");
    }
    let Ok(text) = str::from_utf8(bytes) else { return };
    let mut lines = text.splitn(3, '\n');
    let [name, first, second] = [(); 3].map(|()| lines.next().unwrap_or_default());
    check_encoded_ids(name, first);
    let [first, second] = [first, second].map(|form| round_trip(encoder, literal(name, form)));
    check_range((first.0, &first.1), (second.0, &second.1));
    let mappings = Mappings::new(encoder, &[]);
    for to in ValueType::ALL {
        mappings.map(Some(to), first.0, &first.1);
    }
});

fn literal(name: &str, form: &str) -> Term {
    let is_name = name.chars().all(|letter| letter.is_ascii_alphabetic() || letter == '-');
    let datatype = match name {
        "latitude" | "longitude" | "telephone-number" | "triple-id" => "urn:quadmill:type:",
        _ if is_name => "http://www.w3.org/2001/XMLSchema#",
        _ => return Literal::new_simple_literal(form).into(),
    };
    Literal::new_typed_literal(form, NamedNode::new_unchecked([datatype, name].concat())).into()
}

/// A term comes back as it was written.
fn round_trip(encoder: Encoder, term: Term) -> (Upi, String) {
    let (upi, text) = encoder.encode_with_text(&term);
    let stored = if upi.has_text() { text } else { String::new() };
    assert_eq!(encoder.decode(upi, &stored), Ok(term));
    (upi, stored)
}

/// The index ranges miss nothing that is in a range, and each value lies on one side of an end.
fn check_range(end: (Upi, &str), (upi, text): (Upi, &str)) {
    let ranges = [(Included(end), Unbounded), (Unbounded, Excluded(end))];
    let sides = ranges.map(|(low, high)| {
        let Ok(range) = ValueRange::new(low, high) else { return false };
        let is_inside = range.contains(upi, text);
        assert!(!is_inside || range.upis().iter().any(|span| span.contains(&upi)));
        assert!(is_inside || !range.certain().iter().any(|span| span.contains(&upi)));
        is_inside
    });
    assert_ne!(sides, [true, true]);
}

/// An id and its number stand for each other.
fn check_encoded_ids(template: &str, suffix: &str) {
    let Ok(prefix) = Prefix::new("http://e/", "@@", template) else { return };
    let iri = format!("http://e/@@{suffix}");
    if let Some(number) = prefix.number_of(iri.as_bytes()) {
        assert_eq!(prefix.iri(number), Some(iri));
    }
    let last = u64::try_from(prefix.size() - 1).unwrap_or(u64::MAX);
    for number in [0, last / 2, last] {
        if let Some(iri) = prefix.iri(number) {
            assert_eq!(prefix.number_of(iri.as_bytes()), Some(number), "{iri}");
        }
    }
}
