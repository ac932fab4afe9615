//! Converts the cells of typed columns to the lexical forms of XML Schema.
//!
//! A column has one *convention*: one decimal mark, or one order of day, month and year. Each value
//! rules out the conventions under which it is invalid. If a value differs between the remaining
//! ones, the rest of its column is read ahead. If that does not resolve it, the read stops.

mod clock;
mod datatype;
mod date;
mod number;
mod words;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::fault;
use super::notation::{DecimalMark, Notation};
use crate::syntax::{Fault, excerpt};
pub(super) use datatype::ValueKind;
use datatype::{Datatype, ParsedCell};
use number::Number;
pub(super) use number::Numeral;
pub(super) use words::is_null;

const POINT: usize = DecimalMark::Point as usize;
const COMMA: usize = DecimalMark::Comma as usize;

/// What has been inferred from the values of a column. It is stored with rejects, as JSON.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Inference {
    /// For each convention, the first line that rules it out.
    ruled_out: [Option<u64>; 3],
    /// For each convention, whether it gives an ambiguous value a fraction.
    has_fractions: [bool; 3],
    currency: Option<String>,
}

/// Why a cell has no value yet.
pub(super) enum CellError {
    /// Later rows may resolve it.
    NeedsLookAhead(LookAhead),
    /// The row is to be rejected.
    Unreadable(Fault),
    /// The read is to stop, since only a flag can resolve it.
    Ambiguous(Fault),
}

#[derive(Clone, Copy)]
pub(super) enum LookAhead {
    ForAllRows,
    /// A valid number such as `1.234` needs only one other value of its column to confirm it.
    ForDecimalPoint(usize),
}

pub(super) struct TypedColumn {
    number: usize,
    name: String,
    datatype: Datatype,
    notation: Notation,
    inference: Inference,
}

impl TypedColumn {
    /// `None` for a datatype whose values are kept as they are written.
    pub fn new(number: usize, name: &str, datatype: &str, notation: Notation) -> Option<Self> {
        let (name, datatype) = (excerpt(name), Datatype::new(datatype)?);
        Some(Self { number, name, datatype, notation, inference: Inference::default() })
    }

    fn is_numeric(&self) -> bool {
        matches!(self.datatype.kind, ValueKind::Number(_))
    }

    /// The convention that a flag states.
    fn stated(&self) -> Option<usize> {
        match self.is_numeric() {
            true => self.notation.mark.map(|mark| mark as usize),
            false => self.notation.order.map(|order| order as usize),
        }
    }

    /// Whether it has a number that only this decimal mark can explain.
    fn shows(&self, mark: usize) -> bool {
        self.is_numeric() && self.inference.ruled_out[POINT + COMMA - mark].is_some()
    }

    fn has_decimal_point(&self) -> bool {
        self.stated().map_or_else(|| self.shows(POINT) && !self.shows(COMMA), |it| it == POINT)
    }

    /// Parses a cell and records which conventions it rules out. `None` if it stays as it is.
    fn note(&mut self, cell: &str, line: u64) -> Option<(ParsedCell, Option<String>)> {
        let is_valid = self.datatype.allows(cell);
        if is_valid && (!self.is_numeric() || self.has_decimal_point() || !cell.contains('.')) {
            return None;
        }
        let (mut parsed, currency) = self.datatype.read(cell, &self.notation);
        match &mut parsed {
            ParsedCell::ByConvention(values) if values.iter().any(Option::is_some) => {
                if is_valid {
                    values[POINT] = Some(cell.to_owned());
                }
                let is_ambiguous = !agree(values.iter().flatten());
                for (convention, value) in values.iter().enumerate() {
                    match value {
                        None => drop(self.inference.ruled_out[convention].get_or_insert(line)),
                        Some(value) => {
                            self.inference.has_fractions[convention] |=
                                is_ambiguous && value.contains('.');
                        }
                    }
                }
            }
            _ if is_valid => return None,
            _ => {}
        }
        Some((parsed, currency))
    }

    fn fault(&self, cell: &str, text: &str) -> Fault {
        fault(format!("\"{}\" in the column \"{}\" {text}", excerpt(cell), self.name))
    }

    fn unreadable(&self, cell: &str, why: &str) -> CellError {
        let (datatype, name) = (self.datatype.name(), &self.name);
        let advice = format!(
            "is not a value of {datatype}{why}; mend it, name it with --null if it stands for no \
             value, or keep the column as text with --column {name}=xsd:string"
        );
        CellError::Unreadable(self.fault(cell, &advice))
    }

    /// What the convention is called in this column, the flag that chooses one, and the flag's
    /// values.
    fn choice(&self) -> (&'static str, &'static str, &'static [&'static str]) {
        match self.is_numeric() {
            true => ("decimal mark", "--decimals", &["point", "comma"]),
            false => ("order of day and month", "--dates", &["dmy", "mdy", "ymd"]),
        }
    }

    fn ambiguous(&self, cell: &str, values: &[Option<String>; 3]) -> CellError {
        let ((what, flag, words), name) = (self.choice(), &self.name);
        let options = values
            .iter()
            .zip(words)
            .filter_map(|(value, word)| Some(format!("{flag} {word} for {}", value.as_ref()?)));
        let options = Vec::from_iter(options).join(", or ");
        let advice = format!(
            "is ambiguous, and no other value shows the column's {what}; add {options} \
             ({flag} {name}={} holds for this column alone)",
            words[0]
        );
        CellError::Ambiguous(self.fault(cell, &advice))
    }

    fn contradictory(&self, cell: &str) -> CellError {
        let (what, flag, words) = self.choice();
        let lines = || self.inference.ruled_out[..words.len()].iter().flatten();
        let (first, last) = (lines().min().unwrap_or(&0), lines().max().unwrap_or(&0));
        let advice = format!(
            "cannot be read, since lines {first} and {last} differ in their {what}; mend one, or \
             add {flag} {} or {flag} {} to reject the rows that differ",
            words[0], words[1]
        );
        CellError::Ambiguous(self.fault(cell, &advice))
    }
}

fn agree<'a>(mut values: impl Iterator<Item = &'a String>) -> bool {
    values.next().is_none_or(|first| values.all(|other| other == first))
}

/// The typed columns of one table.
pub(super) struct Values {
    columns: Vec<TypedColumn>,
    /// Spreadsheets separate cells with semicolons where the comma is the decimal mark.
    has_semicolons: bool,
    /// Whether all rows of the table have been examined.
    pub is_complete: bool,
}

impl Values {
    pub fn new(columns: Vec<TypedColumn>, separator: u8) -> Self {
        Self { columns, has_semicolons: separator == b';', is_complete: false }
    }

    pub fn inference(&self) -> Vec<Inference> {
        self.columns.iter().map(|column| column.inference.clone()).collect()
    }

    pub fn restore(&mut self, inference: Vec<Inference>) {
        self.columns.iter_mut().zip(inference).for_each(|(column, known)| column.inference = known);
    }

    /// Examines a row that is read ahead.
    pub fn observe(&mut self, cells: &[Cow<'_, str>], line: u64) {
        for column in self.columns.iter_mut().filter(|column| column.stated().is_none()) {
            if let Some(cell) = filled(cells, column.number) {
                column.note(cell, line);
            }
        }
    }

    pub fn is_over(&self, look_ahead: LookAhead) -> bool {
        matches!(look_ahead, LookAhead::ForDecimalPoint(at) if self.columns[at].has_decimal_point())
    }

    /// Replaces each typed cell with its value. An error comes with the number of its column.
    pub fn convert(
        &mut self,
        cells: &mut [Cow<'_, str>],
        line: u64,
    ) -> Result<(), (usize, CellError)> {
        for at in 0..self.columns.len() {
            let number = self.columns[at].number;
            if let Some(cell) = filled(cells, number)
                && let Some(value) =
                    self.value(at, cell, line).map_err(|problem| (number, problem))?
            {
                cells[number] = value.into();
            }
        }
        Ok(())
    }

    /// `None` if the cell stays as it is.
    fn value(&mut self, at: usize, cell: &str, line: u64) -> Result<Option<String>, CellError> {
        let Some((parsed, currency)) = self.columns[at].note(cell, line) else {
            return Ok(None);
        };
        let value = match parsed {
            ParsedCell::One(value) => value,
            ParsedCell::ByConvention(values) => self.choose(at, cell, values)?,
            ParsedCell::Needs(flag) => {
                return Err(CellError::Ambiguous(self.columns[at].fault(cell, flag)));
            }
            ParsedCell::Unreadable(why) => return Err(self.columns[at].unreadable(cell, why)),
        };
        let column = &mut self.columns[at];
        if !value.is_empty() && !column.datatype.allows(&value) {
            return Err(column.unreadable(cell, ""));
        }
        if let Some(currency) = currency {
            let first = column.inference.currency.get_or_insert_with(|| currency.clone());
            if *first != currency {
                let why = format!(", since the rows above it are in {first}");
                return Err(column.unreadable(cell, &why));
            }
        }
        Ok(Some(value))
    }

    fn choose(
        &self,
        at: usize,
        cell: &str,
        mut values: [Option<String>; 3],
    ) -> Result<String, CellError> {
        let column = &self.columns[at];
        let Inference { ruled_out, has_fractions, .. } = &column.inference;
        if !values.iter().flatten().any(|value| column.datatype.allows(value)) {
            return Err(column.unreadable(cell, ""));
        }
        if let Some(convention) = column.stated() {
            let (_, flag, words) = column.choice();
            let misfit =
                || column.unreadable(cell, &format!(" under {flag} {}", words[convention]));
            return values[convention].take().ok_or_else(misfit);
        }
        let is_valid = values[POINT].as_deref() == Some(cell);
        if !self.is_complete && !agree(values.iter().flatten()) {
            let look_ahead =
                if is_valid { LookAhead::ForDecimalPoint(at) } else { LookAhead::ForAllRows };
            return Err(CellError::NeedsLookAhead(look_ahead));
        }
        for (value, line) in values.iter_mut().zip(ruled_out) {
            value.take_if(|_| line.is_some());
        }
        if agree(values.iter().flatten()) {
            return values.into_iter().flatten().next().ok_or_else(|| column.contradictory(cell));
        }
        // The column's values allow both decimal marks. Its datatype may still suggest one, unless
        // another column uses the other.
        let is_shown = |mark| self.columns.iter().any(|other| other.shows(mark));
        let likely = match (column.datatype.kind, has_fractions) {
            (ValueKind::Number(Number::Integer), [false, true, _]) => Some(POINT),
            (ValueKind::Number(Number::Integer), [true, false, _]) => Some(COMMA),
            _ => (is_valid && (!self.has_semicolons || is_shown(POINT))).then_some(POINT),
        };
        let likely = likely.filter(|mark| !is_shown(POINT + COMMA - mark));
        likely.and_then(|mark| values[mark].clone()).ok_or_else(|| column.ambiguous(cell, &values))
    }
}

fn filled<'a>(cells: &'a [Cow<'_, str>], number: usize) -> Option<&'a str> {
    cells.get(number).map(|cell| cell.trim()).filter(|cell| !cell.is_empty())
}
