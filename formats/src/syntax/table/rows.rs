//! The rows after the header, one at a time, with a look at later ones where those decide.

use std::io::{self, BufRead};

use super::escapes::Survey;
use super::header::Header;
use super::notation::Escapes;
use super::record::Record;
use super::rewind::Rewind;
use crate::syntax::Fault;
use crate::syntax::place::{Place, Tracked};

pub(super) struct Rows<R> {
    /// The current row.
    pub record: Record,
    text: Rewind<R>,
    place: Place,
    columns: usize,
    /// Present while the table may be a dump or plain. Until then, all rows read alike either way.
    survey: Option<Survey>,
}

impl<R: BufRead> Rows<R> {
    /// `text` starts with the table's first line.
    pub fn new(mut text: Rewind<R>, header: &Header, stated: Option<Escapes>) -> Self {
        let mut tracked = Tracked::new(&mut text);
        tracked.consume(header.end);
        let place = tracked.place;
        let may_be_dump = matches!(header.separator, b'\t' | b'|') && !header.is_quoted;
        let escapes = stated.or((!may_be_dump).then_some(Escapes::Quotes));
        let record = Record::new(header.separator, escapes.unwrap_or(Escapes::None));
        let survey = escapes.is_none().then(Survey::default);
        Self { record, text, place, columns: header.names.len(), survey }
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
        let mut text = Tracked::new(&mut self.text);
        text.place = self.place;
        let found = self.record.read(&mut text);
        self.place = text.place;
        found
    }

    fn unread(&mut self) {
        self.text.unread(self.record.source());
        self.place = self.record.place;
    }

    fn needs_escapes(&mut self) -> bool {
        let record = &self.record;
        !record.is_too_large() && self.survey.as_mut().is_some_and(|it| it.matters_for(record))
    }

    fn find_escapes(&mut self) -> io::Result<()> {
        let Some(mut survey) = self.survey.take() else {
            return Ok(());
        };
        let separator = self.record.separator;
        self.record = Record::new(separator, Escapes::Backslash);
        self.scan(|rows| survey.note(&rows.record, rows.columns))?;
        let escapes = survey.verdict(separator).map_err(|fault| self.place.mark(fault))?;
        self.record = Record::new(separator, escapes);
        Ok(())
    }

    /// Reads rows while `visit` returns true, and then goes back.
    fn scan(&mut self, mut visit: impl FnMut(&mut Self) -> bool) -> io::Result<()> {
        let start = self.place;
        self.text.mark()?;
        while self.read().map_err(|error| blocked_at(start, error))? && visit(self) {}
        self.place = start;
        self.text.reset()
    }
}

/// A fault further on ends the read at the row that was waiting for it.
fn blocked_at(place: Place, error: io::Error) -> io::Error {
    match Fault::from_io(error) {
        Ok(fault) => {
            let message = format!("the reading of this row depends on later ones, but at {fault}");
            place.mark(Fault::new(fault.reason, message)).into()
        }
        Err(error) => error,
    }
}
