//! Parses one cell as a value of its column's datatype.

use std::borrow::Cow;

use oxrdf::vocab::xsd;
use quadmill_upi::{Family, is_ill_typed};

use super::date::{self, Temporal};
use super::number::{Number, Numeral};
use super::words;
use crate::syntax::table::names::folded;
use crate::syntax::table::notation::{DecimalMark, Notation, Percent};

const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
/// A longer cell is taken only if it is valid as it stands.
const MAX_CONVERTED_BYTES: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::syntax::table) enum ValueKind {
    Number(Number),
    Temporal(Temporal),
    Boolean,
    /// Its values are checked, but have no other spellings.
    Verbatim,
}

impl ValueKind {
    /// `None` for a datatype whose values are kept as they are written.
    pub fn of(datatype: &str) -> Option<Self> {
        if datatype == xsd::G_YEAR_MONTH.as_str() {
            return Some(Self::Temporal(Temporal::YearMonth));
        }
        Some(match Family::of_datatype(datatype)? {
            Family::Integer | Family::GYear | Family::TripleId => Self::Number(Number::Integer),
            Family::Decimal => Self::Number(Number::Decimal),
            Family::Float | Family::Double | Family::Latitude | Family::Longitude => {
                Self::Number(Number::Float)
            }
            Family::Date => Self::Temporal(Temporal::Date),
            Family::DateTime => Self::Temporal(Temporal::DateTime),
            Family::Time => Self::Temporal(Temporal::Time),
            Family::Boolean => Self::Boolean,
            Family::TelephoneNumber => Self::Verbatim,
        })
    }
}

/// The possible values of a cell.
pub(super) enum ParsedCell {
    /// The empty text stands for no value.
    One(String),
    /// Its value under each decimal mark or each order of a date, where it has one.
    ByConvention([Option<String>; 3]),
    /// Only a flag can resolve it. The text names the flag.
    Needs(&'static str),
    /// The text is a clause that says why, or is empty.
    Unreadable(&'static str),
}

pub(super) struct Datatype {
    iri: String,
    pub kind: ValueKind,
}

impl Datatype {
    pub fn new(iri: &str) -> Option<Self> {
        Some(Self { iri: iri.to_owned(), kind: ValueKind::of(iri)? })
    }

    pub fn name(&self) -> String {
        self.iri.replacen(XSD, "xsd:", 1)
    }

    /// Whether the store takes the text for a value of this datatype.
    pub fn allows(&self, text: &str) -> bool {
        if self.kind != ValueKind::Temporal(Temporal::YearMonth) {
            return !is_ill_typed(text, &self.iri);
        }
        // The store has no values of this type, but it is written as a date is, without the day.
        let month_end = text.match_indices('-').find(|(at, _)| *at > 0).map(|(at, _)| at + 3);
        let parts = month_end.and_then(|end| text.split_at_checked(end));
        parts.is_some_and(|(month, zone)| {
            !is_ill_typed(&format!("{month}-01{zone}"), xsd::DATE.as_str())
        })
    }

    /// Also gives the currency of a number.
    pub fn read(&self, cell: &str, notation: &Notation) -> (ParsedCell, Option<String>) {
        if cell.len() > MAX_CONVERTED_BYTES {
            return (ParsedCell::Unreadable(""), None);
        }
        if let ValueKind::Number(kind) = self.kind
            && let Some(numeral) = Numeral::parse(&narrow(cell))
        {
            let currency = Some(numeral.unit).filter(|unit| !matches!(*unit, "" | "%"));
            return (read_number(&numeral, kind, notation), currency.map(str::to_owned));
        }
        let text = folded(cell);
        let word = match self.kind {
            ValueKind::Number(Number::Float) => {
                words::special_float(&text).filter(|it| self.allows(it))
            }
            ValueKind::Boolean => words::boolean(&text),
            _ => None,
        };
        let parsed = match (word, self.kind) {
            (Some(word), _) => ParsedCell::One(word.to_owned()),
            _ if words::is_null(&text) => ParsedCell::One(String::new()),
            (_, ValueKind::Number(_)) => ParsedCell::Unreadable(""),
            _ if words::is_dash(&text) => ParsedCell::One(String::new()),
            (_, ValueKind::Boolean | ValueKind::Verbatim) => ParsedCell::Unreadable(""),
            (_, ValueKind::Temporal(kind)) => date::read(&text, kind, notation),
        };
        (parsed, None)
    }
}

fn read_number(numeral: &Numeral<'_>, kind: Number, notation: &Notation) -> ParsedCell {
    if kind == Number::Integer && numeral.has_lost_digits() {
        return ParsedCell::Unreadable(", since a spreadsheet has rounded its last digits away");
    }
    let percent = (numeral.unit == "%").then_some(notation.percent);
    let scale = if percent == Some(Some(Percent::Fraction)) { -2 } else { 0 };
    let [point, comma] = DecimalMark::ALL.map(|mark| numeral.lexical_form(mark, kind, scale));
    if percent == Some(None) && (point.is_some() || comma.is_some()) {
        return ParsedCell::Needs(
            "is a percentage; add --percent number to store 12% as 12, or --percent fraction to \
             store it as 0.12",
        );
    }
    ParsedCell::ByConvention([point, comma, None])
}

/// Turns full-width digits and signs into ASCII. NFKC would also turn 10² into 102.
fn narrow(cell: &str) -> Cow<'_, str> {
    if cell.is_ascii() {
        return cell.into();
    }
    let narrowed = |wide| match wide {
        '！'..='～' => char::from((u32::from(wide) - 0xFEE0) as u8),
        other => other,
    };
    cell.chars().map(narrowed).collect()
}
