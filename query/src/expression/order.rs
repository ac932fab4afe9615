//! The one total order of terms, for ORDER BY, MIN and MAX.
//!
//! It never contradicts `<`. Terms of equal value have equal keys, so the next key decides.

use std::cmp::Ordering;

use quadmill_upi::{Encoder, Family, Kind, Upi};

use super::batch::fetch;
use super::exact::Exact;
use super::moment::Calendar;
use super::number::Number;
use super::term::{Text, Value, split_literal, split_triple};
use crate::rows::UNBOUND;
use crate::terms::Terms;
use crate::{Error, Result};

const HEAD_BYTES: usize = 16;
/// A decimal of this many digits is the shortest that reads back as its nearest double.
const DOUBLE_PRECISION: i128 = 10_i128.pow(15);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(SortValue);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum SortValue {
    Unbound,
    BlankNode(Upi),
    Iri(Box<str>),
    /// The nearest double, as bits that sort, and where the number lies among those that share it.
    Number(u64, Ordering, Option<Box<Exact>>),
    Boolean(bool),
    Moment(Calendar, Wide),
    XsdDuration(Wide),
    /// The first bytes, which decide most comparisons and hold a short string whole; then the
    /// other bytes, the length up to that of the head, and the language.
    String([u64; 2], Option<Box<[u8]>>, u8, Option<Box<Box<str>>>),
    /// The datatype and the lexical form of a literal that has no known value.
    Other(Box<[Box<str>; 2]>),
    Triple(Box<[Key; 3]>),
}

/// A number of 128 bits without their alignment, which would widen every key.
type Wide = (i64, u64);

fn wide(number: i128) -> Wide {
    ((number >> 64) as i64, number as u64)
}

/// A key for each term. Only strings, IRIs and what is not inline cost a fetch.
pub(crate) fn keys(upis: &[Upi], terms: &Terms) -> Result<Vec<Key>> {
    let needs_text = |upi: Upi| match upi.tag().kind() {
        Some(Kind::Iri) => true,
        Some(Kind::BlankNode) | None => false,
        Some(_) => upi.has_text() || upi.tag().family() == Some(Family::TelephoneNumber),
    };
    let texts = fetch(terms, upis, 0..upis.len(), needs_text)?;
    let text = |at: usize| texts.as_ref().map_or("", |texts| texts.get(at));
    // A text that many rows share is fetched once, but copied into each of their keys.
    let mut memory = terms.budget().reserve();
    if texts.is_some() {
        memory.grow((0..upis.len()).map(|at| text(at).len()).sum())?;
    }
    let key = |(at, upi): (usize, &Upi)| Key::new(*upi, text(at), terms.encoder());
    Ok(upis.iter().enumerate().map(key).collect())
}

/// Visits the key of each term in turn, with only as many texts in memory as fit.
pub(crate) fn each_key(
    upis: &[Upi],
    terms: &Terms,
    mut visit: impl FnMut(usize, Key) -> Result<()>,
) -> Result<()> {
    let (mut done, mut chunk_size) = (0, upis.len());
    while done < upis.len() {
        let part = &upis[done..upis.len().min(done + chunk_size)];
        match keys(part, terms) {
            Err(Error::Memory { .. }) if part.len() > 1 => chunk_size = part.len().div_ceil(8),
            keys => {
                (done..).zip(keys?).try_for_each(|(at, key)| visit(at, key))?;
                done += part.len();
            }
        }
    }
    Ok(())
}

impl Key {
    #[inline]
    fn new(upi: Upi, text: &str, encoder: &Encoder) -> Self {
        if upi == UNBOUND {
            return Self(SortValue::Unbound);
        }
        if let Some(short) = upi.short_string(&mut [0; 10]) {
            return Self(string(short, ""));
        }
        Self(match Value::of(upi, text) {
            Value::Number(value) => number(&value),
            Value::Moment(moment) => SortValue::Moment(moment.calendar, wide(moment.instant)),
            Value::String(Text { text, tag }) => string(&text, &tag),
            Value::Iri(iri) => SortValue::Iri(iri.into()),
            Value::Boolean(value) => SortValue::Boolean(value),
            Value::XsdDuration(span) => SortValue::XsdDuration(wide(span.mean_length())),
            Value::Triple(_) | Value::Opaque(_) => {
                match (split_triple(text), split_literal(text)) {
                    (Some(parts), _) => SortValue::Triple(Box::new(
                        parts.map(|part| Self::new(encoder.encode_text(part), part, encoder)),
                    )),
                    (_, Some((lexical, suffix))) => {
                        SortValue::Other(Box::new([suffix.into(), lexical.into()]))
                    }
                    _ => SortValue::BlankNode(upi),
                }
            }
        })
    }

    /// What it holds on the heap.
    pub fn bytes(&self) -> usize {
        const ALLOCATION: usize = 16;
        match &self.0 {
            SortValue::Iri(iri) => ALLOCATION + iri.len(),
            SortValue::Number(_, _, Some(exact)) => size_of::<Exact>() + exact.heap_bytes(),
            SortValue::String(_, tail, _, tag) => {
                tail.as_ref().map_or(0, |tail| ALLOCATION + tail.len())
                    + tag.as_ref().map_or(0, |tag| 2 * ALLOCATION + tag.len())
            }
            SortValue::Other(parts) => 4 * ALLOCATION + parts[0].len() + parts[1].len(),
            SortValue::Triple(keys) => keys.iter().map(|key| size_of::<Self>() + key.bytes()).sum(),
            _ => 0,
        }
    }
}

/// Promotion is not transitive, so a double stands for the shortest decimal that reads back as it.
#[inline]
fn number(number: &Number) -> SortValue {
    let nearest = number.to_f64();
    // Adding zero makes -0 into 0.
    let bits = match (nearest + 0.0).to_bits() {
        _ if nearest.is_nan() => u64::MAX,
        bits if bits >> 63 == 1 => !bits,
        bits => bits | 1 << 63,
    };
    let exact = match number.exact() {
        Some(Exact::Small { digits, .. }) if digits.unsigned_abs() < DOUBLE_PRECISION as u128 => {
            None
        }
        exact => exact,
    };
    let side = exact.map_or(Ordering::Equal, |exact| match Exact::of_float(nearest) {
        Some(shortest) => exact.cmp(&shortest),
        None if nearest > 0.0 => Ordering::Less,
        None => Ordering::Greater,
    });
    SortValue::Number(bits, side, exact.filter(|_| side.is_ne()).cloned().map(Box::new))
}

#[inline]
fn string(text: &str, tag: &str) -> SortValue {
    let (head, tail) = text.as_bytes().split_at(text.len().min(HEAD_BYTES));
    let mut padded = [0; HEAD_BYTES];
    padded[..head.len()].copy_from_slice(head);
    let padded = u128::from_be_bytes(padded);
    SortValue::String(
        [(padded >> 64) as u64, padded as u64],
        (!tail.is_empty()).then(|| tail.into()),
        head.len() as u8,
        (!tag.is_empty()).then(|| Box::new(tag.into())),
    )
}
