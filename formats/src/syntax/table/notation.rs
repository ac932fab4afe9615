//! The flags that say how a table writes its values.
//!
//! They are stored with a file's progress and its rejects, so the order of variants here is stored
//! format.

use serde::{Deserialize, Serialize};

use super::fault;
use super::values::ValueKind;
use crate::syntax::{Fault, excerpt};

/// What one flag says.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Setting {
    Order(DateOrder),
    Epoch(Epoch),
    YearsFrom(i16),
    Mark(DecimalMark),
    Percent(Percent),
    Escapes(Escapes),
    Null(String),
    KeepTotals,
}

/// The order of day, month and year.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

/// What a date that is a bare number counts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Epoch {
    Spreadsheet,
    Spreadsheet1904,
    Unix,
    UnixMilliseconds,
}

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    pub const ALL: [Self; 2] = [Self::Point, Self::Comma];
}

/// Whether `12%` is 12 or 0.12.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Percent {
    Number,
    Fraction,
}

/// Which characters of a cell are syntax.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Escapes {
    Quotes,
    Backslash,
    Both,
    None,
}

impl Escapes {
    pub fn has_quotes(self) -> bool {
        matches!(self, Self::Quotes | Self::Both)
    }

    pub fn has_backslash(self) -> bool {
        matches!(self, Self::Backslash | Self::Both)
    }
}

const WORDS: [(&str, &str, Setting); 15] = [
    ("--dates", "dmy", Setting::Order(DateOrder::Dmy)),
    ("--dates", "mdy", Setting::Order(DateOrder::Mdy)),
    ("--dates", "ymd", Setting::Order(DateOrder::Ymd)),
    ("--dates", "spreadsheet", Setting::Epoch(Epoch::Spreadsheet)),
    ("--dates", "spreadsheet-1904", Setting::Epoch(Epoch::Spreadsheet1904)),
    ("--dates", "unix", Setting::Epoch(Epoch::Unix)),
    ("--dates", "unix-ms", Setting::Epoch(Epoch::UnixMilliseconds)),
    ("--decimals", "point", Setting::Mark(DecimalMark::Point)),
    ("--decimals", "comma", Setting::Mark(DecimalMark::Comma)),
    ("--percent", "number", Setting::Percent(Percent::Number)),
    ("--percent", "fraction", Setting::Percent(Percent::Fraction)),
    ("--escapes", "quotes", Setting::Escapes(Escapes::Quotes)),
    ("--escapes", "backslash", Setting::Escapes(Escapes::Backslash)),
    ("--escapes", "both", Setting::Escapes(Escapes::Both)),
    ("--escapes", "none", Setting::Escapes(Escapes::None)),
];

type KindFilter = fn(ValueKind) -> bool;

impl Setting {
    /// Also gives the column that the value names before a `=`.
    pub fn parse<'a>(flag: &str, value: &'a str) -> Result<(Option<&'a str>, Self), Fault> {
        let (column, word) = match (flag, value.rsplit_once('=')) {
            ("--null", _) => return Ok((None, Self::Null(value.trim().to_owned()))),
            ("--keep-totals", _) => return Ok((None, Self::KeepTotals)),
            ("--escapes", _) | (_, None) => (None, value.trim()),
            (_, Some((column, word))) => (Some(column.trim()), word.trim()),
        };
        if flag == "--years-from" {
            let year = word.parse().ok().filter(|year| (1000..=9900).contains(year));
            let year = year.ok_or_else(|| fault("--years-from takes a year, such as 1950"))?;
            return Ok((column, Self::YearsFrom(year)));
        }
        let words = || WORDS.into_iter().filter(|(owner, ..)| *owner == flag);
        match words().find(|(_, known, _)| known.eq_ignore_ascii_case(word)) {
            Some((.., setting)) => Ok((column, setting)),
            None => {
                let known = Vec::from_iter(words().map(|(_, known, _)| known)).join(", ");
                Err(fault(format!("{flag} takes one of {known}; not '{}'", excerpt(word))))
            }
        }
    }

    /// The kinds of column that it applies to, and an example datatype; `None` if it applies to
    /// all.
    pub fn scope(&self) -> Option<(KindFilter, &'static str)> {
        match self {
            Self::Order(_) | Self::Epoch(_) | Self::YearsFrom(_) => {
                Some((|kind| matches!(kind, ValueKind::Temporal(_)), "xsd:date"))
            }
            Self::Mark(_) | Self::Percent(_) => {
                Some((|kind| matches!(kind, ValueKind::Number(_)), "xsd:decimal"))
            }
            Self::Escapes(_) | Self::Null(_) | Self::KeepTotals => None,
        }
    }

    pub fn contradicts(&self, other: &Self) -> bool {
        let is_same_choice = std::mem::discriminant(self) == std::mem::discriminant(other);
        is_same_choice && self != other && !matches!(self, Self::Null(_))
    }
}

/// The settings that hold for a table, or for one of its columns.
#[derive(Clone, Default)]
pub(super) struct Notation {
    pub order: Option<DateOrder>,
    pub epoch: Option<Epoch>,
    pub years_from: Option<i16>,
    pub mark: Option<DecimalMark>,
    pub percent: Option<Percent>,
    pub escapes: Option<Escapes>,
    pub nulls: Vec<String>,
    pub keeps_totals: bool,
}

impl Notation {
    pub fn with(mut self, setting: &Setting) -> Self {
        match setting {
            Setting::Order(order) => self.order = Some(*order),
            Setting::Epoch(epoch) => self.epoch = Some(*epoch),
            Setting::YearsFrom(year) => self.years_from = Some(*year),
            Setting::Mark(mark) => self.mark = Some(*mark),
            Setting::Percent(percent) => self.percent = Some(*percent),
            Setting::Escapes(escapes) => self.escapes = Some(*escapes),
            Setting::Null(text) => self.nulls.push(text.clone()),
            Setting::KeepTotals => self.keeps_totals = true,
        }
        self
    }
}
