//! What a cell holds, as far as sums are concerned.

use xxhash_rust::xxh3::xxh3_64;

use super::labels::Label;
use crate::syntax::table::notation::DecimalMark;
use crate::syntax::table::values::Numeral;

/// A number's value and that of its last place, under each decimal mark.
pub(super) type ValuesByMark = [Option<(f64, f64)>; 2];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Empty,
    Text,
    Number(ValuesByMark),
}

#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub content: Content,
    pub hash: u64,
}

impl Cell {
    pub fn of(text: &str) -> Self {
        let content = match number(text).or_else(|| quantity(text)).or_else(|| duration(text)) {
            Some(values_by_mark) => Content::Number(values_by_mark),
            None if text.is_empty() => Content::Empty,
            None => Content::Text,
        };
        Self { content, hash: xxh3_64(text.as_bytes()) }
    }

    pub fn is_number(&self) -> bool {
        matches!(self.content, Content::Number(_))
    }

    pub fn is_nonzero(&self) -> bool {
        matches!(self.content, Content::Number(it) if it.iter().flatten().any(|it| it.0 != 0.0))
    }
}

fn number(text: &str) -> Option<ValuesByMark> {
    // Every cell of a table comes here, and most numbers are plain integers.
    if let Ok(integer) = text.parse::<i32>() {
        return Some([Some((integer.into(), 1.0)); 2]);
    }
    let numeral = Numeral::parse(text)?;
    Some(DecimalMark::ALL.map(|mark| numeral.approximately(mark))).filter(|it| *it != [None, None])
}

/// A number with a unit, such as `60 kg`, but not `2024 Total`.
fn quantity(text: &str) -> Option<ValuesByMark> {
    if !text.starts_with(|first: char| first.is_ascii_digit() || first == '-') {
        return None;
    }
    let amount = text.trim_end_matches(|it: char| it.is_alphabetic() || "²³/.".contains(it));
    let unit = text.get(amount.len()..).filter(|unit| !unit.is_empty())?;
    number(amount.trim_end()).filter(|_| Label::of(unit) == Label::None)
}

/// Hours and minutes, as in a time sheet, or those and seconds.
fn duration(text: &str) -> Option<ValuesByMark> {
    let hours = text.bytes().take_while(u8::is_ascii_digit).count();
    let mut parts = text[hours..].strip_prefix(':')?.split(':');
    let add = |sum: f64, part: &str| Some(sum * 60.0 + f64::from(part.parse::<u8>().ok()?));
    let value = parts.try_fold(text[..hours].parse::<u32>().ok()?.into(), add)?;
    Some([Some((value, 1.0)); 2])
}
