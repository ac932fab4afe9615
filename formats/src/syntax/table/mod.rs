//! CSV and TSV: a subject a row, a predicate a column.
//!
//! The header is the first row that holds every column which the mapping names. That one rule
//! finds the separator and passes any title rows. Rows are read as they arrive, but where a cell
//! has two meanings, the later rows are read ahead to settle it. Where a choice is left, the read
//! stops.

mod escapes;
mod header;
mod mapping;
mod names;
mod notation;
mod prelude;
mod reader;
mod record;
mod rewind;
mod rows;
mod shift;
mod template;
mod totals;
mod values;

use std::io::{BufRead, Read};

use super::{Fault, Format, Halt, Options, Reason, Sink};
pub use mapping::TableMapping;
use prelude::Findings;
use reader::Reader;
use rewind::Rewind;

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
    let findings = Findings::take_from(&mut head);
    let header = match header::find(format, &head, mapping) {
        Ok(Some(header)) => header,
        other => {
            return failure.map_or(other.map(drop).map_err(Halt::Fault), |error| Err(error.into()));
        }
    };
    let text = Rewind::new(head, failure, text);
    Reader::new(text, header, mapping, findings)?.read(options, sink)
}

fn fault(message: impl AsRef<str>) -> Fault {
    Fault::new(Reason::Table, message)
}
