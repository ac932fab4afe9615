//! A range holds exactly what outside arithmetic says, and an inline value is the one written.

#![allow(clippy::unwrap_used)]

use std::cmp::Ordering;
use std::ops::Bound::{self, Excluded, Included, Unbounded};

use bigdecimal::BigDecimal;
use oxrdf::{Literal, NamedNode, Term};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use quadmill_upi::{Encoder, Key, RangeError, Upi, Value, ValueRange, value_iri};

/// A lexical form, and the name of its datatype in XML Schema.
type Written = (String, &'static str);

fn encoder() -> Encoder {
    Encoder::new(Key::from_bytes([1; 16]))
}

fn term((lexical, name): &Written) -> Term {
    let datatype = NamedNode::new_unchecked(format!("http://www.w3.org/2001/XMLSchema#{name}"));
    Literal::new_typed_literal(lexical, datatype).into()
}

fn encode(written: &Written) -> (Upi, String) {
    encoder().encode_with_text(&term(written))
}

fn range(low: Bound<&Written>, high: Bound<&Written>) -> Result<ValueRange, RangeError> {
    let (low, high) = (low.map(encode), high.map(encode));
    let [low, high] = [&low, &high].map(|end| end.as_ref().map(|(upi, text)| (*upi, &**text)));
    ValueRange::new(low, high)
}

fn of(pattern: &str, name: &'static str) -> impl Strategy<Value = Written> + use<> {
    prop::string::string_regex(pattern).unwrap().prop_map(move |text| (text, name))
}

/// Few distinct digits, so that values often meet each other exactly, or miss by a hair.
fn number() -> impl Strategy<Value = Written> {
    const FLOATING: &str =
        r"[+-]?([01]{1,2}(\.[01]{1,2}(0{7}1|0{20}1)?)?([eE]-?([01]|60|400))?|INF)";
    prop_oneof![
        of("[+-]?(0{70})?[01]{1,2}(0{7}[01]|0{17}[01]|0{60}[01])?", "integer"),
        of("-?922337203685477580[6-9]", "integer"),
        of("[+-]?[01]{1,2}", "byte"),
        of(r"[+-]?[01]{0,2}\.[01]{1,2}(0{7}1|0{20}1|0{60}1|0{40})?", "decimal"),
        of(FLOATING, "float"),
        of(FLOATING, "double"),
    ]
}

/// As SPARQL compares: in the wider of the two types.
fn compare_numbers(a: &Written, b: &Written) -> Ordering {
    let float = |it: &Written| it.0.parse::<f32>().unwrap();
    let double = |it: &Written| match it.1 {
        "float" => float(it).into(),
        _ => it.0.parse::<f64>().unwrap(),
    };
    if [a.1, b.1].contains(&"double") {
        double(a).partial_cmp(&double(b)).unwrap()
    } else if [a.1, b.1].contains(&"float") {
        float(a).partial_cmp(&float(b)).unwrap()
    } else {
        exact(&a.0).cmp(&exact(&b.0))
    }
}

fn exact(text: &str) -> BigDecimal {
    let size: BigDecimal = format!("0{}", text.trim_start_matches(['+', '-'])).parse().unwrap();
    if text.starts_with('-') { -size } else { size }
}

fn moment() -> impl Strategy<Value = Written> {
    let time = r"((00|01|23):00:00(\.[05](0{10}[01])?)?|24:00:00)";
    of(&format!("-?(1|99)?2024-(02-29|03-01)T{time}(Z|[+-]01:00|-00:00)?"), "dateTime")
}

/// In seconds, by an outside calendar that is moved by whole cycles of 400 years.
fn instant((text, _): &Written) -> BigDecimal {
    let (year, rest) = text.split_at(text[1..].find('-').unwrap() + 1);
    let (year, (day, rest)) = (year.parse::<i64>().unwrap(), rest.split_once('T').unwrap());
    let (time, zone) = rest.split_at(rest.find(['Z', '+', '-']).unwrap_or(rest.len()));
    let zone = if zone.is_empty() { "Z" } else { zone };
    let midnight = format!("{}{day}T00:00:00{zone}", 2000 + year.rem_euclid(400));
    let midnight = midnight.parse::<jiff::Timestamp>().unwrap().as_second();
    let hours: i64 = time[..2].parse().unwrap();
    exact(&time[6..]) + (midnight + hours * 3600 + year.div_euclid(400) * 146_097 * 86_400)
}

/// Tries every kind of end, as objects and in the graph slot.
#[track_caller]
fn assert_filters(values: &[Written], compare: impl Fn(&Written, &Written) -> Ordering) {
    let (first, second) = (&values[0], &values[1]);
    for (low, high) in [
        (Included(first), Included(second)),
        (Included(second), Excluded(first)),
        (Included(first), Included(first)),
        (Excluded(first), Unbounded),
        (Unbounded, Included(second)),
    ] {
        let range = range(low, high).unwrap();
        let carried = range.clone().carried();
        for value in values {
            let passes = |end: Bound<&Written>, side: Ordering| match end {
                Included(end) => compare(value, end) != side.reverse(),
                Excluded(end) => compare(value, end) == side,
                Unbounded => true,
            };
            let expected = passes(low, Ordering::Greater) && passes(high, Ordering::Less);
            let carrier =
                value_iri(term(value).as_ref()).map(|iri| encoder().encode_with_text(&iri));
            let places =
                [(&range, encode(value))].into_iter().chain(carrier.map(|it| (&carried, it)));
            for (range, (upi, text)) in places {
                assert_eq!(range.contains(upi, &text), expected, "{value:?} in {low:?}..{high:?}");
                assert!(!expected || range.upis().iter().any(|upis| upis.contains(&upi)));
            }
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_range_of_numbers_equals_a_filter(values in prop::collection::vec(number(), 60)) {
        assert_filters(&values, compare_numbers);
    }

    #[test]
    fn a_range_of_moments_equals_a_filter(values in prop::collection::vec(moment(), 40)) {
        assert_filters(&values, |a, b| instant(a).cmp(&instant(b)));
    }

    #[test]
    fn a_range_of_strings_equals_a_filter(values in prop::collection::vec(of("(a{9})?[a\\x00\"é]{0,3}", "string"), 40)) {
        assert_filters(&values, |a, b| a.0.cmp(&b.0));
    }

    #[test]
    fn a_range_of_booleans_equals_a_filter(values in prop::collection::vec(of("true|false|0|1", "boolean"), 6)) {
        assert_filters(&values, |a, b| a.0.starts_with(['t', '1']).cmp(&b.0.starts_with(['t', '1'])));
    }

    #[test]
    fn an_inline_value_is_the_one_that_was_written(
        text in r"-?[0-9]{1,8}\.[0-9]{1,9}",
        exponent in "(e-?[0-3]?[0-9])?",
        integer: i64,
    ) {
        let value = |text: &str, name| encode(&(text.to_owned(), name)).0.value();
        let Some(Value::Decimal(decimal)) = value(&text, "decimal") else { panic!("{text}") };
        prop_assert_eq!(exact(&decimal.to_string()), exact(&text));
        let text = text + &exponent;
        prop_assert_eq!(value(&text, "double"), Some(Value::Double(text.parse().unwrap())));
        prop_assert_eq!(value(&text, "float"), Some(Value::Float(text.parse().unwrap())));
        prop_assert_eq!(Upi::from(integer), encode(&(integer.to_string(), "integer")).0);
        prop_assert_eq!(Upi::from(integer).value(), Some(Value::Integer(integer)));
    }
}

#[test]
fn nan_and_ill_typed_literals_are_in_no_range_and_end_none() {
    let [lowest, nan, float_nan, bad, date]: [Written; 5] = [
        ("-INF", "double"),
        ("NaN", "double"),
        ("NaN", "float"),
        ("12.5", "integer"),
        ("2024-01-01", "date"),
    ]
    .map(|(text, name)| (text.to_owned(), name));
    let all = range(Included(&lowest), Unbounded).unwrap();
    for outsider in [&nan, &float_nan, &bad] {
        let (upi, text) = encode(outsider);
        assert!(!all.contains(upi, &text), "{outsider:?}");
        let refusal = range(Included(&lowest), Included(outsider));
        assert!(matches!(refusal, Err(RangeError::Unordered { end: "high", .. })));
    }
    let mixed = range(Included(&lowest), Included(&date)).unwrap_err();
    assert_eq!(mixed, RangeError::Families { low: "number", high: "date" });
}
