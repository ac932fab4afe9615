//! CSV and TSV: a subject a row, a predicate a column.
//!
//! The header is the first row that holds every column which the mapping names. That one rule
//! finds the separator and passes any title rows, and where it leaves a choice the read stops.

mod header;
mod mapping;
mod record;

use std::borrow::Cow;
use std::io::{BufRead, Read};

use oxrdf::{GraphName, Quad};
use quadmill_storage::Change;

use super::place::Tracked;
use super::{Fault, Format, Halt, Options, Reason, Sink, Skipped};
use header::Header;
use mapping::Bound;
pub use mapping::TableMapping;
use record::Record;

/// How far into a table its header may lie.
const HEADER_SEARCH_BYTES: u64 = 1 << 20;

pub(super) fn read<S: Sink>(
    format: Format,
    mut text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), Halt<S::Error>> {
    let mapping = options.table.as_ref().ok_or_else(|| {
        fault("a table needs a mapping; replay it with --subject and --vocabulary")
    })?;
    let mut head = Vec::new();
    let failure = text.by_ref().take(HEADER_SEARCH_BYTES).read_to_end(&mut head).err();
    let header = match header::find(format, &head, mapping) {
        Ok(Some(header)) => header,
        other => {
            return failure.map_or(other.map(drop).map_err(Halt::Fault), |error| Err(error.into()));
        }
    };
    let bound = mapping.bind(&header.names).map_err(|fault| header.place.mark(fault))?;
    let rest = Rest { text, failure };
    let mut text = Tracked::new(head.as_slice().chain(rest));
    text.consume(header.end);
    let mut record = Record::new(header.separator);
    let wanted = mapping.columns_named();
    let is_a_header = |cells: &[Cow<'_, str>]| {
        wanted.iter().all(|name| cells.iter().any(|cell| cell.trim() == *name))
    };
    while record.read(&mut text)? {
        let cells = record.check_joins_no_rows(header.names.len()).and_then(|()| record.cells());
        let outcome = match cells {
            Ok(cells) if !is_a_header(&cells) => row(&cells, &header, &bound, sink),
            Ok(cells) if header.is_repeated_by(&cells) => Ok(()),
            Ok(_) => return Err(header.rivalled_at(record.place).into()),
            Err(fault) => Err(fault.into()),
        };
        match outcome.map_err(|halt| halt.near(record.place)) {
            Ok(()) => sink.accept()?,
            Err(Halt::Fault(fault)) => {
                let skipped = Skipped { fault, text: record.text(), prelude: &header.prelude };
                super::skip(sink, options, skipped)?;
            }
            Err(halt) => return Err(halt),
        }
    }
    Ok(())
}

fn row<S: Sink>(
    cells: &[Cow<'_, str>],
    header: &Header,
    bound: &Bound,
    sink: &mut S,
) -> Result<(), Halt<S::Error>> {
    let is_filled = |&column: &usize| !cells[column].trim().is_empty();
    if cells.len() == 1 && header.names.len() > 1 && is_filled(&0) {
        let message = "this line holds no separator, so it is a note rather than a row; remove it";
        return Err(fault(message).into());
    }
    let mut filled = (header.index_columns()..cells.len()).filter(is_filled).peekable();
    if filled.peek().is_none() {
        return Ok(());
    }
    let subject = bound.subject(cells)?;
    for column in filled {
        let Some((predicate, object)) = bound.property(column, cells)? else {
            let (number, separator) = (column + 1, char::from(header.separator));
            return Err(Halt::Fault(fault(format!(
                "cell {number} has a value, but no column name above it; name the column in the \
                 header, or put a value that holds {separator:?} in double quotes"
            ))));
        };
        let quad = Quad::new(subject.clone(), predicate, object, GraphName::DefaultGraph);
        sink.statement(Change::Add, &quad)?;
    }
    Ok(())
}

fn fault(message: impl AsRef<str>) -> Fault {
    Fault::new(Reason::Table, message)
}

/// The text after the head, or the failure that ended the head.
struct Rest<R> {
    text: R,
    failure: Option<std::io::Error>,
}

impl<R: BufRead> Read for Rest<R> {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.failure.take().map_or_else(|| self.text.read(out), Err)
    }
}

impl<R: BufRead> BufRead for Rest<R> {
    fn fill_buf(&mut self) -> std::io::Result<&[u8]> {
        self.failure.take().map_or_else(|| self.text.fill_buf(), Err)
    }

    fn consume(&mut self, count: usize) {
        self.text.consume(count);
    }
}
