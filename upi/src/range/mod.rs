//! Ranges of values, and the ranges of UPIs that hold them.
//!
//! Within an inline tag byte order is value order, so bisecting the payloads finds a range's exact
//! edges, whatever the types of its ends. Spilled values lie in hash order and are checked one by one.

mod point;

use std::cmp::Ordering;
use std::ops::{Bound, RangeInclusive};

use point::Point;

use crate::id::{PAYLOAD_BITS, PAYLOAD_MASK};
use crate::{EncodedId, Family, Tag, Upi, iri, short_string};

/// Why two terms make no range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum RangeError {
    #[error("a range needs at least one end")]
    NoEnd,
    #[error(
        "the {end} end is {what}, which has no order; a range runs between numbers, dates, times, \
         plain strings, other typed values or encoded ids"
    )]
    Unordered { end: &'static str, what: &'static str },
    #[error(
        "the ends are of different families: the low end is of the family {low} and the high end \
         of the family {high}; write both alike"
    )]
    Families { low: &'static str, high: &'static str },
    #[error("the ends are encoded ids of different prefixes; a range runs within one prefix")]
    Prefixes,
}

/// A set of terms that can be compared with each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum ValueDomain {
    Numbers,
    Family(Family),
    Strings,
    EncodedIds { prefix: u32 },
    StatementIds,
}

impl ValueDomain {
    fn of(upi: Upi) -> Option<Self> {
        Some(match upi.tag() {
            Tag::SHORT_STRING | Tag::LONG_STRING => Self::Strings,
            Tag::STATEMENT_ID => Self::StatementIds,
            Tag::ENCODED_ID => Self::EncodedIds { prefix: EncodedId::from_upi(upi)?.prefix },
            tag if tag.family()?.is_number() => Self::Numbers,
            tag => Self::Family(tag.family()?),
        })
    }

    fn name(self) -> &'static str {
        match self {
            Self::Numbers => "number",
            Self::Family(family) => family.name(),
            Self::Strings => "string",
            Self::EncodedIds { .. } => "encoded id",
            Self::StatementIds => "statement id",
        }
    }
}

/// The values between two ends. NaN and ill-typed literals are in no range.
#[derive(Clone, Debug)]
pub struct ValueRange {
    domain: ValueDomain,
    low: Bound<Point>,
    high: Bound<Point>,
    certain: Vec<RangeInclusive<Upi>>,
    uncertain: Vec<RangeInclusive<Upi>>,
}

impl ValueRange {
    /// An end is a UPI and its stored text. If the low end lies above the high one, the range is empty.
    pub fn new(low: Bound<(Upi, &str)>, high: Bound<(Upi, &str)>) -> Result<Self, RangeError> {
        let ((low_domain, low), (high_domain, high)) = (end("low", low)?, end("high", high)?);
        let domain = match (low_domain, high_domain) {
            (Some(low), Some(high)) if low != high => {
                return Err(match (low.name(), high.name()) {
                    (low, high) if low == high => RangeError::Prefixes,
                    (low, high) => RangeError::Families { low, high },
                });
            }
            _ => low_domain.or(high_domain).ok_or(RangeError::NoEnd)?,
        };
        let mut range = Self { domain, low, high, certain: Vec::new(), uncertain: Vec::new() };
        match domain {
            ValueDomain::Numbers => {
                let numbers = Family::ALL.into_iter().filter(|family| family.is_number());
                numbers.for_each(|family| range.add_family(family));
            }
            ValueDomain::Family(family) => range.add_family(family),
            ValueDomain::Strings => range.add_strings(),
            ValueDomain::StatementIds => range.add_inline(Tag::STATEMENT_ID, 0, u64::MAX.into()),
            ValueDomain::EncodedIds { prefix } => {
                let first = u128::from(prefix) << u64::BITS;
                range.add_inline(Tag::ENCODED_ID, first, first | u128::from(u64::MAX));
            }
        }
        Ok(range)
    }

    /// Lets a range of numbers take latitudes, longitudes or triple ids too. Any other range, or
    /// family, changes nothing.
    pub fn including(mut self, family: Family) -> Self {
        if self.domain == ValueDomain::Numbers && family.is_numeral() && !family.is_number() {
            self.add_family(family);
        }
        self
    }

    /// The same values as they stand in the graph slot: as `urn:quadmill:value:` IRIs.
    pub fn carried(mut self) -> Self {
        if !matches!(self.domain, ValueDomain::EncodedIds { .. } | ValueDomain::StatementIds) {
            let carry = |upi: &Upi| Some(Upi::new(upi.tag().value_iri()?, upi.payload()));
            for ranges in [&mut self.certain, &mut self.uncertain] {
                let carried =
                    ranges.iter().map(|upis| Some(carry(upis.start())?..=carry(upis.end())?));
                *ranges = carried.flatten().collect();
            }
        }
        self
    }

    /// Every UPI that may be in the range.
    pub fn upis(&self) -> Vec<RangeInclusive<Upi>> {
        [self.certain(), self.uncertain()].concat()
    }

    /// The UPIs that are in the range for sure.
    pub fn certain(&self) -> &[RangeInclusive<Upi>] {
        &self.certain
    }

    /// The UPIs that may be in the range. [`ValueRange::contains`] decides from their text.
    pub fn uncertain(&self) -> &[RangeInclusive<Upi>] {
        &self.uncertain
    }

    /// `text` is the stored one, or empty if the UPI has none.
    #[inline]
    pub fn contains(&self, upi: Upi, text: &str) -> bool {
        let is_among = |ranges: &[RangeInclusive<Upi>]| ranges.iter().any(|r| r.contains(&upi));
        is_among(&self.certain)
            || is_among(&self.uncertain)
                && domain_and_point(upi, text).is_some_and(|(_, point)| self.locate(&point).is_eq())
    }

    /// Whether a point lies below the range, in it or above it. NaN lies above, as its UPI does.
    fn locate(&self, point: &Point) -> Ordering {
        let is_beyond = |end: &Bound<Point>, side| match end {
            Bound::Included(end) => point.compare(end) == Some(side),
            Bound::Excluded(end) => point.compare(end) != Some(side.reverse()),
            Bound::Unbounded => false,
        };
        match point.is_nan() {
            false if is_beyond(&self.low, Ordering::Less) => Ordering::Less,
            false if !is_beyond(&self.high, Ordering::Greater) => Ordering::Equal,
            _ => Ordering::Greater,
        }
    }

    fn add_family(&mut self, family: Family) {
        self.add_inline(Tag::inline(family), 0, PAYLOAD_MASK);
        if family != Family::Boolean {
            self.uncertain.push(Tag::spilled(family).upis());
        }
    }

    fn add_inline(&mut self, tag: Tag, first: u128, last: u128) {
        let locate = |payload| match Point::of(Upi::new(tag, payload), "") {
            Some(point) => self.locate(&point),
            // Only the payloads at the two extremes of a tag, the infinities of a decimal, have no
            // value.
            None if payload >> (PAYLOAD_BITS - 1) == 0 => Ordering::Less,
            None => Ordering::Greater,
        };
        let start = bisect(first, last + 1, |payload| locate(payload).is_lt());
        let end = bisect(start, last + 1, |payload| locate(payload).is_le());
        if start < end {
            self.certain.push(Upi::new(tag, start)..=Upi::new(tag, end - 1));
        }
    }

    /// Short strings sort by their ten bytes, so the ends are cut to that and rounded outward.
    fn add_strings(&mut self) {
        let edge = |end: &Bound<Point>, fill: u8| {
            let mut bytes = [fill; 12];
            bytes[0] = Tag::SHORT_STRING.to_byte();
            if let Bound::Included(Point::Text(text)) | Bound::Excluded(Point::Text(text)) = end {
                for (at, byte) in bytes[1..=short_string::MAX_LENGTH].iter_mut().enumerate() {
                    *byte = text.get(at).copied().unwrap_or(0);
                }
            }
            Upi::from_bytes(bytes)
        };
        let short = edge(&self.low, 0)..=edge(&self.high, u8::MAX);
        self.uncertain.extend(Some(short).filter(|upis| !upis.is_empty()));
        self.uncertain.push(Tag::LONG_STRING.upis());
    }
}

/// The first number of `start..end` that is not `before`, or else `end`.
fn bisect(mut start: u128, mut end: u128, before: impl Fn(u128) -> bool) -> u128 {
    while start < end {
        let middle = start.midpoint(end);
        (start, end) = if before(middle) { (middle + 1, end) } else { (start, middle) };
    }
    start
}

/// A term's domain and its position in it. A `urn:quadmill:value:` IRI counts as its value.
fn domain_and_point(upi: Upi, text: &str) -> Option<(ValueDomain, Point)> {
    match upi.tag().carried_literal() {
        Some(tag) if tag.has_text() => {
            domain_and_point(Upi::new(tag, 0), &iri::carried_literal(text)?)
        }
        Some(tag) => domain_and_point(Upi::new(tag, upi.payload()), ""),
        None => ValueDomain::of(upi).zip(Point::of(upi, text)),
    }
}

fn end(
    name: &'static str,
    bound: Bound<(Upi, &str)>,
) -> Result<(Option<ValueDomain>, Bound<Point>), RangeError> {
    let (Bound::Included((upi, text)) | Bound::Excluded((upi, text))) = bound else {
        return Ok((None, Bound::Unbounded));
    };
    let what = match domain_and_point(upi, text) {
        Some((_, point)) if point.is_nan() => "NaN",
        Some((domain, point)) => return Ok((Some(domain), bound.map(|_| point))),
        None => match upi.tag() {
            Tag::ILL_TYPED => "an ill-typed literal",
            Tag::TAGGED_STRING => "a string with a language tag",
            Tag::OTHER_LITERAL => "a literal of an unknown datatype",
            Tag::IRI => "an IRI that is no encoded id",
            Tag::TRIPLE_TERM => "a triple term",
            Tag::DEFAULT_GRAPH => "the default graph",
            _ => "a blank node",
        },
    };
    Err(RangeError::Unordered { end: name, what })
}
