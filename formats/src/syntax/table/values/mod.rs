//! Gives the cells of typed columns the spelling of XML Schema.
//!
//! A column has one *reading*: one decimal mark, or one order of day, month and year. Each value
//! rules out the readings under which it is nothing. A value that differs between the readings that
//! are left waits for the rest of its column, and if that does not settle it, the read stops.

mod clock;
mod datatype;
mod date;
mod number;
mod words;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::fault;
use super::notation::{Mark, Notation};
use crate::syntax::{Fault, excerpt};
pub(super) use datatype::Kind;
use datatype::{Datatype, Spelling};
use number::Number;
pub(super) use number::Numeral;
pub(super) use words::is_null;

const POINT: usize = Mark::Point as usize;
const COMMA: usize = Mark::Comma as usize;

/// What the values of a column have shown. It is stored with rejects, as JSON.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Evidence {
    /// For each reading, the first line that rules it out.
    ruled_out: [Option<u64>; 3],
    /// For each reading, whether it gives an ambiguous value a fraction.
    has_fractions: [bool; 3],
    currency: Option<String>,
}

/// Why a cell has no value yet.
pub(super) enum Doubt {
    /// Later rows may settle it.
    Waiting(Wait),
    /// The row is to be rejected.
    Unreadable(Fault),
    /// The read is to stop, since it takes a flag.
    Ambiguous(Fault),
}

#[derive(Clone, Copy)]
pub(super) enum Wait {
    ForAllRows,
    /// A valid number such as `1.234` needs only one other value of its column to confirm it.
    ForDecimalPoint(usize),
}

pub(super) struct TypedColumn {
    number: usize,
    name: String,
    datatype: Datatype,
    notation: Notation,
    evidence: Evidence,
}

impl TypedColumn {
    /// `None` for a datatype whose values are kept as they are written.
    pub fn new(number: usize, name: &str, datatype: &str, notation: Notation) -> Option<Self> {
        let (name, datatype) = (excerpt(name), Datatype::new(datatype)?);
        Some(Self { number, name, datatype, notation, evidence: Evidence::default() })
    }

    fn is_numeric(&self) -> bool {
        matches!(self.datatype.kind, Kind::Number(_))
    }

    /// The reading that a flag gives.
    fn stated(&self) -> Option<usize> {
        match self.is_numeric() {
            true => self.notation.mark.map(|mark| mark as usize),
            false => self.notation.order.map(|order| order as usize),
        }
    }

    /// Whether it has a number that only this decimal mark can explain.
    fn shows(&self, mark: usize) -> bool {
        self.is_numeric() && self.evidence.ruled_out[POINT + COMMA - mark].is_some()
    }

    fn has_decimal_point(&self) -> bool {
        self.stated().map_or_else(|| self.shows(POINT) && !self.shows(COMMA), |it| it == POINT)
    }

    /// Reads a cell and notes what it rules out. `None` if it stays as it is.
    fn note(&mut self, cell: &str, line: u64) -> Option<(Spelling, Option<String>)> {
        let is_valid = self.datatype.allows(cell);
        if is_valid && (!self.is_numeric() || self.has_decimal_point() || !cell.contains('.')) {
            return None;
        }
        let (mut spelling, currency) = self.datatype.read(cell, &self.notation);
        match &mut spelling {
            Spelling::ByReading(values) if values.iter().any(Option::is_some) => {
                if is_valid {
                    values[POINT] = Some(cell.to_owned());
                }
                let is_ambiguous = !agree(values.iter().flatten());
                for (reading, value) in values.iter().enumerate() {
                    match value {
                        None => drop(self.evidence.ruled_out[reading].get_or_insert(line)),
                        Some(value) => {
                            self.evidence.has_fractions[reading] |=
                                is_ambiguous && value.contains('.');
                        }
                    }
                }
            }
            _ if is_valid => return None,
            _ => {}
        }
        Some((spelling, currency))
    }

    fn fault(&self, cell: &str, text: &str) -> Fault {
        fault(format!("\"{}\" in the column \"{}\" {text}", excerpt(cell), self.name))
    }

    fn unreadable(&self, cell: &str, why: &str) -> Doubt {
        let (datatype, name) = (self.datatype.name(), &self.name);
        let advice = format!(
            "is not a value of {datatype}{why}; mend it, name it with --null if it stands for no \
             value, or keep the column as text with --column {name}=xsd:string"
        );
        Doubt::Unreadable(self.fault(cell, &advice))
    }

    /// What a reading is called in this column, and the flag that chooses one.
    fn choice(&self) -> (&'static str, &'static str, &'static [&'static str]) {
        match self.is_numeric() {
            true => ("decimal mark", "--decimals", &["point", "comma"]),
            false => ("order of day and month", "--dates", &["dmy", "mdy", "ymd"]),
        }
    }

    fn ambiguous(&self, cell: &str, values: &[Option<String>; 3]) -> Doubt {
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
        Doubt::Ambiguous(self.fault(cell, &advice))
    }

    fn contradictory(&self, cell: &str) -> Doubt {
        let (what, flag, words) = self.choice();
        let lines = || self.evidence.ruled_out[..words.len()].iter().flatten();
        let (first, last) = (lines().min().unwrap_or(&0), lines().max().unwrap_or(&0));
        let advice = format!(
            "cannot be read, since lines {first} and {last} differ in their {what}; mend one, or \
             add {flag} {} or {flag} {} to reject the rows that differ",
            words[0], words[1]
        );
        Doubt::Ambiguous(self.fault(cell, &advice))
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
    /// Whether the evidence covers the whole table.
    pub is_complete: bool,
}

impl Values {
    pub fn new(columns: Vec<TypedColumn>, separator: u8) -> Self {
        Self { columns, has_semicolons: separator == b';', is_complete: false }
    }

    pub fn evidence(&self) -> Vec<Evidence> {
        self.columns.iter().map(|column| column.evidence.clone()).collect()
    }

    pub fn restore(&mut self, evidence: Vec<Evidence>) {
        self.columns.iter_mut().zip(evidence).for_each(|(column, known)| column.evidence = known);
    }

    /// Takes a row that is read ahead.
    pub fn survey(&mut self, cells: &[Cow<'_, str>], line: u64) {
        for column in self.columns.iter_mut().filter(|column| column.stated().is_none()) {
            if let Some(cell) = filled(cells, column.number) {
                column.note(cell, line);
            }
        }
    }

    pub fn is_over(&self, wait: Wait) -> bool {
        matches!(wait, Wait::ForDecimalPoint(at) if self.columns[at].has_decimal_point())
    }

    /// Replaces each typed cell with its value. A doubt comes with the number of its column.
    pub fn convert(&mut self, cells: &mut [Cow<'_, str>], line: u64) -> Result<(), (usize, Doubt)> {
        for at in 0..self.columns.len() {
            let number = self.columns[at].number;
            if let Some(cell) = filled(cells, number)
                && let Some(value) = self.value(at, cell, line).map_err(|doubt| (number, doubt))?
            {
                cells[number] = value.into();
            }
        }
        Ok(())
    }

    /// `None` if the cell stays as it is.
    fn value(&mut self, at: usize, cell: &str, line: u64) -> Result<Option<String>, Doubt> {
        let Some((spelling, currency)) = self.columns[at].note(cell, line) else {
            return Ok(None);
        };
        let value = match spelling {
            Spelling::One(value) => value,
            Spelling::ByReading(values) => self.choose(at, cell, values)?,
            Spelling::Needs(flag) => {
                return Err(Doubt::Ambiguous(self.columns[at].fault(cell, flag)));
            }
            Spelling::Unreadable(why) => return Err(self.columns[at].unreadable(cell, why)),
        };
        let column = &mut self.columns[at];
        if !value.is_empty() && !column.datatype.allows(&value) {
            return Err(column.unreadable(cell, ""));
        }
        if let Some(currency) = currency {
            let first = column.evidence.currency.get_or_insert_with(|| currency.clone());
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
    ) -> Result<String, Doubt> {
        let column = &self.columns[at];
        let Evidence { ruled_out, has_fractions, .. } = &column.evidence;
        if !values.iter().flatten().any(|value| column.datatype.allows(value)) {
            return Err(column.unreadable(cell, ""));
        }
        if let Some(reading) = column.stated() {
            let (_, flag, words) = column.choice();
            let misfit = || column.unreadable(cell, &format!(" under {flag} {}", words[reading]));
            return values[reading].take().ok_or_else(misfit);
        }
        let is_valid = values[POINT].as_deref() == Some(cell);
        if !self.is_complete && !agree(values.iter().flatten()) {
            let wait = if is_valid { Wait::ForDecimalPoint(at) } else { Wait::ForAllRows };
            return Err(Doubt::Waiting(wait));
        }
        for (value, line) in values.iter_mut().zip(ruled_out) {
            value.take_if(|_| line.is_some());
        }
        if agree(values.iter().flatten()) {
            return values.into_iter().flatten().next().ok_or_else(|| column.contradictory(cell));
        }
        // The column leaves both marks. Its datatype may still call for one, unless another column
        // has the other.
        let is_shown = |mark| self.columns.iter().any(|other| other.shows(mark));
        let likely = match (column.datatype.kind, has_fractions) {
            (Kind::Number(Number::Integer), [false, true, _]) => Some(POINT),
            (Kind::Number(Number::Integer), [true, false, _]) => Some(COMMA),
            _ => (is_valid && (!self.has_semicolons || is_shown(POINT))).then_some(POINT),
        };
        let likely = likely.filter(|mark| !is_shown(POINT + COMMA - mark));
        likely.and_then(|mark| values[mark].clone()).ok_or_else(|| column.ambiguous(cell, &values))
    }
}

fn filled<'a>(cells: &'a [Cow<'_, str>], number: usize) -> Option<&'a str> {
    cells.get(number).map(|cell| cell.trim()).filter(|cell| !cell.is_empty())
}
