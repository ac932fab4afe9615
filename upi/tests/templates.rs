//! A template numbers exactly the texts that it matches, one to one and in order.

#![allow(clippy::unwrap_used)]

use quadmill_upi::{Encoder, Key, Prefix, PrefixError, Tag, TemplateError};
use regex::Regex;

const TEMPLATES: [&str; 10] = [
    "[01]{3}",
    "[0-2]{1,3}",
    "[ab]{1,4}",
    "[ab]{0,2}-[01]{1,2}",
    "[ab]{1,2}[01]{0,2}",
    "[01a]{1,3}[01]{2}",
    "a{1,3}",
    "0{1,2}[-b]",
    "a[0-2]{1,2}",
    "[0-2]{2}b{0,1}",
];

fn prefix(text: &str, template: &str) -> Prefix {
    Prefix::new(text, "", template).unwrap()
}

fn encoder(prefixes: &[Prefix]) -> Encoder {
    Encoder::new(Key::from_bytes([1; 16])).with_prefixes(prefixes)
}

/// Every text of up to five of the characters that the templates use.
fn texts() -> Vec<String> {
    let mut texts = vec![String::new()];
    for at in 0.. {
        if texts[at].len() == 5 {
            break;
        }
        let longer: Vec<_> = "012ab-".chars().map(|last| format!("{}{last}", texts[at])).collect();
        texts.extend(longer);
    }
    texts
}

fn matches(head: &str, template: &str) -> Vec<String> {
    let regex = Regex::new(&format!("^{template}$")).unwrap();
    texts()
        .iter()
        .filter(|text| regex.is_match(text))
        .map(|text| format!("<{head}{text}>"))
        .collect()
}

#[test]
fn a_template_encodes_what_its_regular_expression_matches() {
    for template in TEMPLATES {
        let (encoder, expected) = (encoder(&[prefix("e:", template)]), matches("e:", template));
        assert_eq!(encoder.prefixes()[0].size(), expected.len() as u128, "{template}");
        let iris = texts().into_iter().map(|text| format!("<e:{text}>"));
        let encoded: Vec<_> =
            iris.filter(|iri| encoder.encode_text(iri).tag() == Tag::ENCODED_ID).collect();
        assert_eq!(encoded, expected, "{template}");
        for iri in expected {
            assert_eq!(
                encoder.term_text(encoder.encode_text(&iri), "").unwrap(),
                iri,
                "{template}"
            );
        }
    }
}

#[test]
fn two_prefixes_overlap_only_if_they_share_an_iri() {
    let all = ["e:", "e:a"].into_iter().flat_map(|head| TEMPLATES.map(|template| (head, template)));
    let all: Vec<_> =
        all.map(|(head, template)| (prefix(head, template), matches(head, template))).collect();
    for ((ours, our_iris), (theirs, their_iris)) in
        all.iter().flat_map(|a| all.iter().map(move |b| (a, b)))
    {
        let shared = our_iris.iter().any(|iri| their_iris.contains(iri));
        assert_eq!(ours.overlaps(theirs), shared, "{ours:?} and {theirs:?}");
    }
}

#[test]
fn an_iri_finds_its_prefix_among_nested_ones() {
    let heads = ["e:a/", "e:a/-", "e:a/-/", "e:a/-x", "e:b", "e:"];
    let encoder = encoder(&heads.map(|head| prefix(head, "plain")));
    for (number, head) in heads.iter().enumerate() {
        let upi = encoder.encode_text(&format!("<{head}255>"));
        assert_eq!(upi.to_string(), format!("22:{number:06x}00000000000000ff"));
    }
    for miss in ["<e:a/-y1>", "<e:a/07>", "<e:a/>", "<d:1>", "<e:b1152921504606846976>"] {
        assert_eq!(encoder.encode_text(miss).tag(), Tag::IRI, "{miss}");
    }
}

/// The numbers are stored format.
#[test]
fn ids_are_numbered_in_order() {
    let first = |template, count| -> Vec<_> {
        let prefix = prefix("e:", template);
        (0..count)
            .map(|number| prefix.iri(number).unwrap().replace(['<', 'e', ':', '>'], ""))
            .collect()
    };
    assert_eq!(first("[0-2]{1,2}", 12).join(" "), "0 00 1 01 2 02 10 11 12 20 21 22");
    assert_eq!(first("[ab]{1,2}", 6).join(" "), "a b aa ab ba bb");
    assert_eq!(first(r"[A-Z]-\d", 12)[9..].join(" "), "A-9 B-0 B-1");
    let widest = prefix("e:", "[0-9a-f]{16}");
    assert_eq!(widest.iri(u64::MAX).unwrap(), "<e:ffffffffffffffff>");
    assert_eq!(widest.number_of(b"<e:ffffffffffffffff>"), Some(u64::MAX));
    assert_eq!(prefix("e:", "[01]").iri(2), None);
}

#[test]
fn a_bad_template_is_refused_with_its_reason() {
    use TemplateError::*;
    for (template, reason) in [
        ("", Empty),
        ("[0-9]{0,3}", Empty),
        ("[0-9]+", Unbounded('+')),
        ("a*", Unbounded('*')),
        ("(ab){2}", Operator('(')),
        ("a|b", Character('|')),
        ("[ -9]", Character(' ')),
        ("é", Character('é')),
        (r"\w", Escape),
        ("[0-9", OpenClass),
        ("[^a]", Class),
        ("[]", Class),
        ("[9-0]", Backwards('9', '0')),
        ("{2}", Count),
        ("a{3,2}", Count),
        ("a{2,}", Count),
        ("a{2", Count),
        ("a{256}", TooLong),
        ("[0-9]{20}", TooMany),
        ("[0-9]{10}-[0-9]{10}", TooMany),
        ("[0-9]{1,2}[0-9]{1,2}", Ambiguous),
        ("[0-9]{1,2}-{0,1}[0-9]{1,2}", Ambiguous),
    ] {
        assert_eq!(
            Prefix::new("e:", "", template),
            Err(PrefixError::Template(reason)),
            "{template}"
        );
    }
}
