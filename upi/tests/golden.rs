//! Pins the encoding. If a line of `golden.txt` must change, so must the store's format version.

use oxrdf::{BlankNode, Literal, NamedNode, Term, Triple};
use quadmill_upi::{
    BlankNodes, DecodeError, EncodedId, Encoder, Key, Upi, canonical, decode, term_text,
};

fn encoder() -> Encoder {
    Encoder::new(Key::from_bytes(std::array::from_fn(|index| index as u8)))
}

/// Each line is a UPI, a space and a term, whose datatype may be written short.
fn golden() -> impl Iterator<Item = (&'static str, String)> {
    include_str!("golden.txt").lines().filter_map(|line| {
        let (upi, term) = line.split_once(' ')?;
        let term = match (term.split_once("^^xsd:"), term.split_once("^^type:")) {
            (Some((text, name)), _) => format!("{text}^^<http://www.w3.org/2001/XMLSchema#{name}>"),
            (_, Some((text, name))) => format!("{text}^^<urn:quadmill:type:{name}>"),
            _ => term.to_owned(),
        };
        Some((upi, term))
    })
}

#[test]
fn every_golden_term_has_its_upi_and_comes_back() {
    assert!(golden().count() > 80);
    for (expected, text) in golden() {
        let upi = encoder().encode_text(&text);
        assert_eq!(upi.to_string(), expected, "{text}");
        let stored = if upi.has_text() { text.as_str() } else { "" };
        assert_eq!(term_text(upi, stored).unwrap(), text);
        let term = decode(upi, stored).unwrap();
        assert_eq!(term.to_string(), text);
        assert_eq!(encoder().encode_with_text(&term), (upi, stored.to_owned()));
    }
}

#[test]
fn only_hashed_terms_depend_on_the_key() {
    let other = Encoder::new(Key::from_bytes([7; 16]));
    for (_, text) in golden() {
        let upi = encoder().encode_text(&text);
        assert_eq!(other.encode_text(&text) != upi, upi.has_text(), "{text}");
    }
}

#[test]
fn a_scoped_node_prints_as_a_label_that_names_it_again() {
    let scope = encoder().scope(&[b"file", b"one"]);
    let node = scope.node(b"n");
    assert_eq!(node.to_string(), "20:d13541e77fdde707412ce6");
    assert_ne!(encoder().scope(&[b"fileo", b"ne"]).node(b"n"), node);
    let label = term_text(node, "").unwrap();
    assert_eq!(encoder().encode_text(&label), node);

    let predicate = NamedNode::new_unchecked("http://e/p");
    let triple =
        Term::from(Triple::new(BlankNode::new_unchecked("n"), predicate, Literal::from("x")));
    let mut text = String::new();
    canonical::push_term(&mut text, triple.as_ref(), BlankNodes::Scoped(&|_| Some(scope)));
    assert_eq!(text, format!("<<( {label} <http://e/p> \"x\" )>>"));
}

#[test]
fn encoded_ids_sort_by_prefix_and_then_by_number() {
    let id = EncodedId { prefix: 0x01_0203, number: u64::MAX - 1 };
    let upi = id.to_upi().unwrap();
    assert_eq!(upi.to_string(), "22:010203fffffffffffffffe");
    assert_eq!(EncodedId::from_upi(upi), Some(id));
    assert!(upi < EncodedId { prefix: 0x01_0204, number: 0 }.to_upi().unwrap());
    assert_eq!(EncodedId { prefix: 1 << 24, number: 0 }.to_upi(), None);
    assert_eq!(term_text(upi, ""), Err(DecodeError::UnknownPrefix(upi)));
}

#[test]
fn what_is_no_term_is_an_error() {
    assert_eq!(decode(Upi::DEFAULT_GRAPH, ""), Err(DecodeError::DefaultGraph));
    let iri = encoder().encode_text("<http://e/a>");
    assert_eq!(decode(iri, ""), Err(DecodeError::MissingText(iri)));
}
