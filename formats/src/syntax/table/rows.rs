//! Iterates over the rows after the header, and can read ahead and come back.

use std::io::{self, BufRead};

use super::escapes::DumpDetector;
use super::header::Header;
use super::notation::Escapes;
use super::record::Record;
use super::rewind::RewindableReader;
use crate::syntax::Fault;
use crate::syntax::location::{Location, TrackingReader};

pub(super) struct Rows<R> {
    /// The current row.
    pub record: Record,
    text: RewindableReader<R>,
    location: Location,
    columns: usize,
    /// Present until it is known whether the table is a database dump. The rows so far have the
    /// same values either way.
    detector: Option<DumpDetector>,
}

impl<R: BufRead> Rows<R> {
    /// `text` starts with the table's first line.
    pub fn new(mut text: RewindableReader<R>, header: &Header, stated: Option<Escapes>) -> Self {
        let mut tracked = TrackingReader::new(&mut text);
        tracked.consume(header.end);
        let location = tracked.location;
        let may_be_dump = matches!(header.separator, b'\t' | b'|') && !header.is_quoted;
        let escapes = stated.or((!may_be_dump).then_some(Escapes::Quotes));
        let record = Record::new(header.separator, escapes.unwrap_or(Escapes::None));
        let detector = escapes.is_none().then(DumpDetector::default);
        Self { record, text, location, columns: header.names.len(), detector }
    }

    /// Goes to the next row; false at the end.
    pub fn advance(&mut self) -> io::Result<bool> {
        while self.read()? {
            if !self.needs_escapes() {
                return Ok(true);
            }
            self.unread();
            self.find_escapes()?;
        }
        Ok(false)
    }

    /// Shows `visit` the current row and those after it, for as long as it returns true. The next
    /// [`Rows::advance`] goes to the current row again.
    pub fn look_ahead(&mut self, mut visit: impl FnMut(&Record) -> bool) -> io::Result<()> {
        self.unread();
        let mut visited = 0;
        loop {
            let (mut passed, mut is_blocked) = (0, false);
            self.scan(|rows| {
                is_blocked = rows.needs_escapes();
                passed += u64::from(!is_blocked);
                !is_blocked && (passed <= visited || visit(&rows.record))
            })?;
            if !is_blocked {
                return Ok(());
            }
            visited = passed;
            self.find_escapes()?;
        }
    }

    fn read(&mut self) -> io::Result<bool> {
        let mut text = TrackingReader::new(&mut self.text);
        text.location = self.location;
        let found = self.record.read(&mut text);
        self.location = text.location;
        found
    }

    fn unread(&mut self) {
        self.text.unread(self.record.source());
        self.location = self.record.location;
    }

    fn needs_escapes(&mut self) -> bool {
        let record = &self.record;
        !record.is_too_large() && self.detector.as_mut().is_some_and(|it| it.matters_for(record))
    }

    fn find_escapes(&mut self) -> io::Result<()> {
        let Some(mut detector) = self.detector.take() else {
            return Ok(());
        };
        let separator = self.record.separator;
        self.record = Record::new(separator, Escapes::Backslash);
        self.scan(|rows| detector.note(&rows.record, rows.columns))?;
        let escapes = detector.verdict(separator).map_err(|fault| self.location.locate(fault))?;
        self.record = Record::new(separator, escapes);
        Ok(())
    }

    /// Reads rows while `visit` returns true, and then goes back.
    fn scan(&mut self, mut visit: impl FnMut(&mut Self) -> bool) -> io::Result<()> {
        let start = self.location;
        self.text.mark()?;
        while self.read().map_err(|error| blocked_at(start, error))? && visit(self) {}
        self.location = start;
        self.text.reset()
    }
}

/// A fault met while reading ahead is reported at the row that needed the look-ahead.
fn blocked_at(location: Location, error: io::Error) -> io::Error {
    match Fault::from_io(error) {
        Ok(fault) => {
            let message = format!("the reading of this row depends on later ones, but at {fault}");
            location.locate(Fault::new(fault.reason, message)).into()
        }
        Err(error) => error,
    }
}
