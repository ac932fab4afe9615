//! Decoding gives back the spelling, and byte order is value order within a tag.

#![allow(clippy::unwrap_used)]

use oxrdf::{Literal, NamedNode, Term};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use quadmill_upi::{Encoder, Family, Key, Kind, Tag, Upi, canonical, decode, term_text};

const INTEGER: &str = "[+-]?0{0,3}[0-9]{1,20}";
const DECIMAL: &str = r"[+-]?(0{0,2}[0-9]{1,9}(\.[0-9]{0,9}0{0,3})?|\.0{0,9}[0-9]{1,9})";
const DOUBLE: &str = r"[+-]?([0-9]{1,4}(\.[0-9]{0,14})?|\.[0-9]{1,9})([eE][+-]?0?[0-5]?[0-9])?";
const DATE: &str = "(-?[0-9]{3}[1-9]|202[34])-(0[1-9]|1[0-2])-(0[1-9]|1[0-9]|2[0-8])";
const TIME: &str = r"([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]{1,9})?";
const ZONE: &str = "(Z|[+-](0[0-9]|1[0-3]):[0-5][0-9]|[+-]14:00|[+-]00:00)";

fn encoder() -> Encoder {
    Encoder::new(Key::from_bytes([1; 16]))
}

fn typed(lexical: &str, name: &str) -> Term {
    let namespace = match name {
        "latitude" | "longitude" | "telephone-number" | "triple-id" => "urn:quadmill:type:",
        _ => "http://www.w3.org/2001/XMLSchema#",
    };
    Literal::new_typed_literal(lexical, NamedNode::new_unchecked(format!("{namespace}{name}")))
        .into()
}

/// Encodes a term, and checks that it comes back, as itself and carried into the graph slot.
#[track_caller]
fn round_trip(term: &Term) -> Upi {
    let (upi, text) = encoder().encode_with_text(term);
    assert_eq!(term_text(upi, &text).unwrap(), term.to_string());
    assert_eq!(&decode(upi, &text).unwrap(), term);

    const ESCAPED: &percent_encoding::AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    let iri = format!("<urn:quadmill:value:{}>", utf8_percent_encode(&term.to_string(), ESCAPED));
    let carrier = encoder().encode_text(&iri);
    assert_eq!(carrier.tag(), upi.tag().value_iri().unwrap_or(Tag::IRI));
    assert_eq!(carrier.tag().kind(), Some(Kind::Iri));
    if !upi.has_text() {
        assert_eq!(carrier.to_bytes()[1..], upi.to_bytes()[1..]);
        assert_eq!(term_text(carrier, "").unwrap(), iri);
    }
    upi
}

/// Sorts the inline ones by UPI, which must leave their values in order.
#[track_caller]
fn assert_ordered<V: PartialOrd>(
    lexicals: &[String],
    name: &str,
    family: Family,
    value: impl Fn(&str) -> V,
) {
    let mut encoded: Vec<_> =
        lexicals.iter().map(|text| (round_trip(&typed(text, name)), text)).collect();
    assert!(encoded.iter().all(|(upi, _)| upi.tag().family() == Some(family)), "{encoded:?}");
    encoded.retain(|(upi, _)| !upi.has_text());
    assert!(encoded.len() > lexicals.len() / 3, "too few inline: {lexicals:?}");
    encoded.sort();
    for pair in encoded.windows(2) {
        assert!(value(pair[0].1) <= value(pair[1].1), "{pair:?}");
    }
}

fn many(pattern: &str) -> impl Strategy<Value = Vec<String>> + use<> {
    prop::collection::vec(prop::string::string_regex(pattern).unwrap(), 40)
}

/// Exactly, in units of 10^-20.
fn decimal_value(text: &str) -> i128 {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    format!("{whole}{fraction:0<20}").parse().unwrap()
}

/// By an outside calendar, moved by whole cycles of 400 years into the range that it knows.
fn instant(text: &str) -> i128 {
    let (year, rest) = text.split_at(text[1..].find('-').unwrap() + 1);
    let year: i128 = year.parse().unwrap();
    let zone = if rest.ends_with('Z') || rest[6..].contains(['+', '-']) { "" } else { "Z" };
    let near: jiff::Timestamp =
        format!("{}{rest}{zone}", 2000 + year.rem_euclid(400)).parse().unwrap();
    near.as_nanosecond() + year.div_euclid(400) * 146_097 * 86_400 * 1_000_000_000
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn integers(texts in many(INTEGER)) {
        assert_ordered(&texts, "integer", Family::Integer, |text| text.parse::<i128>().unwrap());
    }

    #[test]
    fn a_subtype_holds_only_its_values(texts in many("[+-]?[0-9]{1,3}")) {
        for text in texts {
            let value: i32 = text.parse().unwrap();
            let fits = [
                ("byte", i8::try_from(value).is_ok()),
                ("unsignedByte", u8::try_from(value).is_ok()),
                ("positiveInteger", value > 0),
                ("nonPositiveInteger", value <= 0),
                ("triple-id", value >= 0),
                ("latitude", value.abs() <= 90),
                ("longitude", value.abs() <= 180),
            ];
            for (name, fits) in fits {
                prop_assert_eq!(round_trip(&typed(&text, name)).tag() != Tag::ILL_TYPED, fits);
            }
        }
    }

    #[test]
    fn decimals(texts in many(DECIMAL)) {
        assert_ordered(&texts, "decimal", Family::Decimal, decimal_value);
    }

    #[test]
    fn floats_and_doubles(mut texts in many(DOUBLE)) {
        texts.extend(["INF", "-INF", "0", "-0.0"].map(String::from));
        assert_ordered(&texts, "double", Family::Double, |text| text.parse::<f64>().unwrap());
        assert_ordered(&texts, "float", Family::Float, |text| text.parse::<f32>().unwrap());
    }

    #[test]
    fn date_times_sort_by_instant(
        far in many(&format!("{DATE}T{TIME}{ZONE}?")),
        near in many(&format!("2024-(02-29|03-01)T{TIME}{ZONE}?")),
    ) {
        assert_ordered(&[far, near].concat(), "dateTime", Family::DateTime, instant);
    }

    #[test]
    fn dates_times_and_years_sort_by_their_start(
        dates in many(&format!("{DATE}{ZONE}?")),
        times in many(&format!("{TIME}{ZONE}?")),
        years in many(&format!("-?[0-9]{{3}}[1-9]{ZONE}?")),
    ) {
        let completed = |length: usize, missing: &'static str| move |text: &str| {
            let (start, zone) = text.split_at(length + usize::from(text.starts_with('-')));
            instant(&format!("{start}{missing}{zone}"))
        };
        assert_ordered(&dates, "date", Family::Date, completed(10, "T00:00:00"));
        assert_ordered(&years, "gYear", Family::GYear, completed(4, "-01-01T00:00:00"));
        assert_ordered(&times, "time", Family::Time, |text| instant(&format!("2000-01-01T{text}")));
    }

    #[test]
    fn a_date_is_a_value_only_if_the_calendar_has_it(texts in many("(19|20|21)0[0-4]-(0[0-4]|1[23])-(00|2[89]|3[0-2])")) {
        for text in texts {
            let exists = text.parse::<jiff::civil::Date>().is_ok();
            prop_assert_eq!(round_trip(&typed(&text, "date")).tag() != Tag::ILL_TYPED, exists);
        }
    }

    #[test]
    fn telephone_numbers_sort_as_text(texts in many(r"\+?[0-9][0-9() -]{0,24}")) {
        assert_ordered(&texts, "telephone-number", Family::TelephoneNumber, str::to_owned);
    }

    #[test]
    fn strings_inline_up_to_ten_bytes_and_sort_by_them(texts in many("[a\"\\\\\\x00-\\x1f\\x7féＡ\u{fffe}😀]{0,8}")) {
        let mut inline = Vec::new();
        for text in &texts {
            let term = Term::from(Literal::from(text.as_str()));
            let upi = round_trip(&term);
            prop_assert_eq!(upi.has_text(), text.len() > 10);
            let quoted = term.to_string();
            let body = &quoted[1..quoted.len() - 1];
            prop_assert!(canonical::is_string_body(body.as_bytes()));
            prop_assert!(body == text || text.contains('\\') || !canonical::is_string_body(text.as_bytes()));
            inline.extend((!upi.has_text()).then_some((upi, text)));
        }
        inline.sort();
        prop_assert!(inline.is_sorted_by_key(|(_, text)| *text));
    }

    #[test]
    fn any_text_under_any_datatype_comes_back(texts in many("([0-9]{1,4}|0{30}|[-+.:eETZ ]|INF|NaN|true){0,7}")) {
        let names = "integer long decimal double dateTime date time gYear boolean latitude telephone-number triple-id";
        for (text, name) in texts.iter().flat_map(|text| names.split(' ').map(move |name| (text, name))) {
            round_trip(&typed(text, name));
        }
    }

    #[test]
    fn no_bytes_and_no_text_cause_a_panic(payloads in any::<[[u8; 12]; 4]>(), texts in many("[<>\"^@_:q\\\\ué (]{0,12}")) {
        for (tag, mut bytes) in (0..=u8::MAX).flat_map(|tag| payloads.map(|bytes| (tag, bytes))) {
            bytes[0] = tag;
            drop(decode(Upi::from_bytes(bytes), ""));
        }
        for text in texts {
            drop(decode(encoder().encode_text(&text), &text));
        }
    }
}
