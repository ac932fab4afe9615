//! Turns each row into statements, rejects it, or stops at it.

use std::borrow::Cow;
use std::io::{self, BufRead};

use oxrdf::{GraphName, Quad};
use quadmill_upi::Change;

use super::header::Header;
use super::mapping::BoundMapping;
use super::notation::Notation;
use super::record::Record;
use super::retry::RetryState;
use super::rewind::RewindableReader;
use super::rows::Rows;
use super::totals::Totals;
use super::values::{CellError, LookAhead, Values};
use super::{TableMapping, fault, split_value};
use crate::syntax::{Fault, Options, ReadError, Sink, Skipped, excerpt};

pub(super) struct Reader<'a, R> {
    rows: Rows<R>,
    layout: Layout<'a>,
    values: Values,
    /// `None` under `--keep-totals`.
    totals: Option<Totals>,
    /// Whether the next row is known to be a row of totals, or known not to be.
    next_is_totals: Option<bool>,
    /// A retried row has no later rows that could be read ahead.
    is_retry: bool,
}

/// What the header and the flags say of every row.
struct Layout<'a> {
    header: Header,
    wanted: Vec<&'a str>,
    bound: BoundMapping,
    notation: Notation,
}

enum RowKind<'a> {
    Blank,
    Header,
    OtherHeader,
    Row(Vec<Cow<'a, str>>),
}

/// Why a row gives no statements, or none yet.
enum RowError<E> {
    Reject(Fault),
    Totals,
    Stop(ReadError<E>),
    NeedsLaterValues(LookAhead),
    /// It may be the total of the rows below it.
    NeedsLaterSums,
}

impl<E> From<Fault> for RowError<E> {
    fn from(fault: Fault) -> Self {
        Self::Reject(fault)
    }
}

impl<'a, R: BufRead> Reader<'a, R> {
    /// A retried row comes with the `retry_state` of its file.
    pub fn new(
        text: RewindableReader<R>,
        header: Header,
        mapping: &'a TableMapping,
        retry_state: Option<RetryState>,
    ) -> Result<Self, Fault> {
        let (bound, typed) =
            mapping.bind(&header.names).map_err(|it| header.location.locate(it))?;
        let notation = mapping.notation();
        let escapes =
            notation.escapes.or(retry_state.as_ref().map(|retry_state| retry_state.escapes));
        let totals = Totals::new(bound.keys(), header.index_columns(), header.names.len());
        let mut reader = Self {
            rows: Rows::new(text, &header, escapes),
            values: Values::new(typed, header.separator),
            totals: (!notation.keeps_totals).then_some(totals),
            next_is_totals: None,
            is_retry: retry_state.is_some(),
            layout: Layout { header, wanted: mapping.columns_named(), bound, notation },
        };
        if let Some(retry_state) = retry_state {
            reader.values.restore(retry_state.columns);
            reader.values.is_complete = retry_state.is_complete;
            reader.next_is_totals = Some(retry_state.is_totals);
            reader.layout.header.has_wider_rows = retry_state.has_wider_rows;
        }
        Ok(reader)
    }

    pub fn read<S: Sink>(
        mut self,
        options: &Options,
        sink: &mut S,
    ) -> Result<(), ReadError<S::Error>> {
        while self.rows.advance()? {
            match self.row(sink) {
                Ok(()) => sink.accept()?,
                Err(RowError::Reject(fault)) => self.reject(fault, false, options, sink)?,
                Err(RowError::Totals) => {
                    let why = "this is a row of totals, which would count the other rows twice; \
                               if it is data, add --keep-totals";
                    self.reject(fault(why), true, options, sink)?;
                }
                Err(RowError::Stop(halt)) => return Err(halt),
                Err(RowError::NeedsLaterValues(look_ahead)) => {
                    self.look_ahead_for_values(look_ahead)?
                }
                Err(RowError::NeedsLaterSums) => self.look_ahead_for_sums()?,
            }
        }
        Ok(())
    }

    fn row<S: Sink>(&mut self, sink: &mut S) -> Result<(), RowError<S::Error>> {
        let (record, layout) = (&self.rows.record, &self.layout);
        let line = layout.line(record, self.totals.as_mut())?;
        let mut cells = match line {
            RowKind::Blank | RowKind::Header => return Ok(()),
            RowKind::OtherHeader => {
                return Err(RowError::Stop(
                    layout.header.second_header_error(record.location).into(),
                ));
            }
            RowKind::Row(cells) => cells,
        };
        if let Some(totals) = &mut self.totals {
            let adds_up = totals.is_totals_row(&cells);
            match self.next_is_totals.take() {
                None if totals.may_be_leading_total(&cells) => {
                    return Err(RowError::NeedsLaterSums);
                }
                known if known.unwrap_or(adds_up) => return Err(RowError::Totals),
                _ => {}
            }
        }
        let converted =
            layout.check_columns(record, &cells).map_err(RowError::Reject).and_then(|()| {
                let converted = self.values.convert(&mut cells, record.location.line());
                converted.map_err(|(column, problem)| {
                    let location = record.location_of(column);
                    match problem {
                        CellError::NeedsLookAhead(look_ahead) => {
                            RowError::NeedsLaterValues(look_ahead)
                        }
                        CellError::Unreadable(fault) => RowError::Reject(location.locate(fault)),
                        CellError::Ambiguous(fault) => {
                            RowError::Stop(location.locate(fault).into())
                        }
                    }
                })
            });
        // A rejected row still counts toward the table's total. One that needs a look-ahead is read
        // again, and counted then.
        if !matches!(converted, Err(RowError::NeedsLaterValues(_))) {
            self.totals.iter_mut().for_each(Totals::add);
        }
        converted?;
        layout.statements(&cells, sink).map_err(|halt| match halt {
            ReadError::Fault(fault) => RowError::Reject(fault),
            halt => RowError::Stop(halt),
        })
    }

    fn reject<S: Sink>(
        &self,
        fault: Fault,
        is_totals: bool,
        options: &Options,
        sink: &mut S,
    ) -> Result<(), ReadError<S::Error>> {
        let record = &self.rows.record;
        let (columns, is_complete) = (self.values.inference(), self.values.is_complete);
        let (escapes, has_wider_rows) = (record.escapes(), self.layout.header.has_wider_rows);
        let retry_state = RetryState { escapes, columns, is_complete, is_totals, has_wider_rows };
        let prelude = &retry_state.before(&self.layout.header.prelude);
        let fault = if fault.line == 0 { record.location.locate(fault) } else { fault };
        crate::syntax::skip(sink, options, Skipped { fault, text: record.text(), prelude })
    }

    fn look_ahead_for_values(&mut self, look_ahead: LookAhead) -> io::Result<()> {
        if self.is_retry {
            let why = "a value of this row is ambiguous without the rest of its table";
            return Err(self.rows.record.location.locate(fault(why)).into());
        }
        let (layout, values) = (&self.layout, &mut self.values);
        self.rows.look_ahead(|record| match layout.line(record, None) {
            Ok(RowKind::Row(cells)) if layout.check_columns(record, &cells).is_ok() => {
                values.observe(&cells, record.location.line());
                !values.is_over(look_ahead)
            }
            line => !matches!(line, Ok(RowKind::OtherHeader)),
        })?;
        values.is_complete = !values.is_over(look_ahead);
        // The row has already been checked, and is not a row of totals.
        self.next_is_totals = Some(false);
        Ok(())
    }

    /// Checks whether the first row is the total of the rows below it.
    fn look_ahead_for_sums(&mut self) -> io::Result<()> {
        let Some(mut below) = self.totals.clone() else {
            return Ok(());
        };
        let (layout, mut first) = (&self.layout, None);
        self.rows.look_ahead(|record| {
            match layout.line(record, Some(&mut below)) {
                Ok(RowKind::Row(cells)) if first.is_none() => {
                    first = Some(Vec::from_iter(cells.iter().map(|it| it.to_string().into())));
                }
                Ok(RowKind::Row(cells)) if !below.is_totals_row(&cells) => below.add(),
                Ok(RowKind::OtherHeader) => return false,
                _ => {}
            }
            true
        })?;
        self.next_is_totals = Some(first.is_some_and(|cells| below.is_totals_row(&cells)));
        Ok(())
    }
}

impl Layout<'_> {
    /// Also tells `totals` of a repeated header, and of a row that cannot be read.
    fn line<'r>(
        &self,
        record: &'r Record,
        totals: Option<&mut Totals>,
    ) -> Result<RowKind<'r>, Fault> {
        let (header, width) = (&self.header, self.header.names.len());
        let checked = match self.notation.escapes {
            None => record.check_joins_no_rows(width),
            Some(_) => Ok(()),
        };
        let mut cells = match checked.and_then(|()| record.cells()) {
            Ok(cells) => cells,
            Err(fault) => {
                totals.into_iter().for_each(|totals| totals.misses_rows = true);
                return Err(fault);
            }
        };
        if header.is_resembled_by(&cells, &self.wanted) {
            if !header.is_repeated_by(&cells) {
                return Ok(RowKind::OtherHeader);
            }
            totals.into_iter().for_each(Totals::start_group);
            return Ok(RowKind::Header);
        }
        for null in &self.notation.nulls {
            cells.iter_mut().filter(|cell| cell.trim() == null).for_each(|cell| *cell = "".into());
        }
        if cells.iter().all(|cell| cell.trim().is_empty()) {
            return Ok(RowKind::Blank);
        }
        if cells.len() == 1 && width > 1 {
            let why = "this line holds no separator, so it is a note rather than a row; remove it";
            return Err(fault(why));
        }
        Ok(RowKind::Row(cells))
    }

    /// Refuses a row whose values may not stand under their own columns.
    fn check_columns(&self, record: &Record, cells: &[Cow<'_, str>]) -> Result<(), Fault> {
        self.check_names(cells)?;
        let Header { separator, names, has_wider_rows, .. } = &self.header;
        if *separator == b',' && cells.len() > names.len() && !has_wider_rows {
            split_value::check(record, &self.bound.keys())?;
        }
        Ok(())
    }

    /// Refuses a value with no column name above it. Only the index of pandas and R may go without:
    /// a row number, or a copy of another cell.
    fn check_names(&self, cells: &[Cow<'_, str>]) -> Result<(), Fault> {
        let first = self.header.index_columns();
        let is_lost = |&(column, cell): &(usize, &Cow<'_, str>)| {
            let is_index = || {
                cell.bytes().all(|byte| byte.is_ascii_digit())
                    || cells.iter().skip(first).any(|other| other == cell)
            };
            !(self.bound.is_named(column) || cell.trim().is_empty() || column < first && is_index())
        };
        let Some((column, cell)) = cells.iter().enumerate().find(is_lost) else {
            return Ok(());
        };
        let (number, separator) = (column + 1, char::from(self.header.separator));
        let escapes = match cells.iter().any(|cell| cell.ends_with('\\')) {
            true => "; if a backslash escapes it, add --escapes backslash",
            false => "",
        };
        Err(fault(format!(
            "cell {number} has the value \"{}\", but no column name above it; name the column in \
             the header, or put a value that holds {separator:?} in double quotes{escapes}",
            excerpt(cell)
        )))
    }

    fn statements<S: Sink>(
        &self,
        cells: &[Cow<'_, str>],
        sink: &mut S,
    ) -> Result<(), ReadError<S::Error>> {
        let is_filled = |&column: &usize| !cells[column].trim().is_empty();
        let mut filled = (self.header.index_columns()..cells.len()).filter(is_filled).peekable();
        if filled.peek().is_none() {
            return Ok(());
        }
        let subject = self.bound.subject(cells)?;
        for column in filled {
            if let Some((predicate, object)) = self.bound.property(column, cells)? {
                let quad = Quad::new(subject.clone(), predicate, object, GraphName::DefaultGraph);
                sink.statement(Change::Add, &quad)?;
            }
        }
        Ok(())
    }
}
