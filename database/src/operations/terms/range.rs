//! The range between two ends that a user wrote.

use std::ops::Bound::{Included, Unbounded};

use quadmill_storage::Snapshot;
use quadmill_upi::{Family, Mapped, Tag, Upi, Value, ValueRange, ValueType};

use super::Encoded;

/// The low end and the high one. An open end is absent.
type Ends = [Option<Encoded>; 2];

pub(super) fn as_written(ends: [Encoded; 2]) -> Result<ValueRange, String> {
    between(&opened(ends))
}

/// The ends are mapped as objects would be, so that they may be written as the data was.
pub(super) fn of_objects(
    snapshot: &Snapshot,
    predicate: Option<Upi>,
    ends: [Encoded; 2],
) -> Result<ValueRange, String> {
    let mappings = snapshot.mappings();
    let by_predicate = predicate.and_then(|predicate| mappings.of_predicate(predicate));
    let is_numeral = |family: Option<Family>| family.is_some_and(Family::is_numeral);
    let stored = |(upi, text): Encoded| {
        let is_number = upi.tag().family().is_some_and(Family::is_number);
        match mappings.map(by_predicate, upi, &text) {
            Mapped::Unchanged => Ok((upi, text)),
            // Numbers need not fit the type: 0 to 1000 is a fine range of bytes, or of latitudes.
            Mapped::To(to, _) if is_number && is_numeral(to.tag().family()) => Ok((upi, text)),
            Mapped::Misfit(kind) if is_number && is_numeral(kind.family()) => Ok((upi, text)),
            Mapped::To(upi, text) => Ok((upi, text)),
            // Nor need a string be short to lie among short ones.
            Mapped::Misfit(kind) if kind.family().is_none() && upi.tag() == Tag::LONG_STRING => {
                Ok((upi, text))
            }
            Mapped::Misfit(kind) => short_year(snapshot, kind, upi).ok_or_else(|| misfit(kind)),
        }
    };
    let [low, high] = opened(ends).map(|end| end.map(stored).transpose());
    between(&[low?, high?])
}

/// XML Schema writes the year 500 as `0500`, which no number does.
fn short_year(snapshot: &Snapshot, kind: ValueType, end: Upi) -> Option<Encoded> {
    let (Some(Family::GYear), Some(Value::Integer(year))) = (kind.family(), end.value()) else {
        return None;
    };
    let width = if year < 0 { 5 } else { 4 };
    let text = format!("\"{year:0width$}\"^^<{}>", kind.datatype());
    Some((snapshot.encoder().encode_text(&text), text))
}

fn misfit(kind: ValueType) -> String {
    let remedy = match kind.family() {
        Some(family) if family.is_numeral() => "write the ends as bare numbers".into(),
        _ => format!("it takes {}", kind.values()),
    };
    format!("such objects are mapped to {kind}, and an end is no value of that type; {remedy}")
}

/// `-INF` below and `INF` above leave a range of any family open. Together they are all numbers.
fn opened([low, high]: [Encoded; 2]) -> Ends {
    let is = |(upi, _): &Encoded, infinity: f64| {
        let mut bytes = upi.to_bytes();
        bytes[0] = upi.tag().carried_literal().unwrap_or(upi.tag()).to_byte();
        match Upi::from_bytes(bytes).value() {
            Some(Value::Double(number)) => number == infinity,
            Some(Value::Float(number)) => f64::from(number) == infinity,
            _ => false,
        }
    };
    match (is(&low, f64::NEG_INFINITY), is(&high, f64::INFINITY)) {
        (true, false) => [None, Some(high)],
        (false, true) => [Some(low), None],
        _ => [Some(low), Some(high)],
    }
}

/// As in SPARQL, latitudes, longitudes and triple ids count as numbers.
fn between(ends: &Ends) -> Result<ValueRange, String> {
    let [low, high] = ends
        .each_ref()
        .map(|end| end.as_ref().map_or(Unbounded, |(upi, text)| Included((*upi, text.as_str()))));
    let range = ValueRange::new(low, high).map_err(|error| error.to_string())?;
    Ok([Family::Latitude, Family::Longitude, Family::TripleId]
        .into_iter()
        .fold(range, ValueRange::including))
}
