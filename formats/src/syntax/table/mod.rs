//! CSV and TSV: a subject a row, a predicate a column.
//!
//! The header is the first row that holds every column which the mapping names. That rule finds the
//! separator and skips any title rows. Rows are converted as they arrive. If a cell is ambiguous,
//! the later rows are read ahead to resolve it. If it is still ambiguous then, the read stops with
//! a message that names the flag to use.

mod escapes;
mod header;
mod mapping;
mod names;
mod notation;
mod reader;
mod record;
mod retry;
mod rewind;
mod rows;
mod split_value;
mod template;
mod totals;
mod values;

use std::io::{BufRead, Read};

use super::{Fault, Format, Options, ReadError, Reason, Sink};
pub use mapping::TableMapping;
use reader::Reader;
use retry::RetryState;
use rewind::RewindableReader;

/// How far into a table its header may lie.
const HEADER_SEARCH_BYTES: u64 = 1 << 20;

pub(super) fn read<S: Sink>(
    format: Format,
    mut text: impl BufRead,
    options: &Options,
    sink: &mut S,
) -> Result<(), ReadError<S::Error>> {
    let mapping = options.table.as_ref().ok_or_else(|| {
        fault("a table needs a mapping; replay it with --subject and --vocabulary")
    })?;
    let mut head = Vec::new();
    let failure = text.by_ref().take(HEADER_SEARCH_BYTES).read_to_end(&mut head).err();
    let retry_state = RetryState::take_from(&mut head);
    let header = match header::find(format, &head, mapping) {
        Ok(Some(header)) => header,
        other => {
            return failure
                .map_or(other.map(drop).map_err(ReadError::Fault), |error| Err(error.into()));
        }
    };
    let text = RewindableReader::new(head, failure, text);
    Reader::new(text, header, mapping, retry_state)?.read(options, sink)
}

fn fault(message: impl AsRef<str>) -> Fault {
    Fault::new(Reason::Table, message)
}
