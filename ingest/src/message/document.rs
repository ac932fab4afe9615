//! Reads one document into a draft, whole or not at all.

use std::convert::Infallible;

use oxrdf::Quad;
use quadmill_storage::Change;

use crate::encode::{Context, Draft, LineReader, Lines};
use crate::syntax::{self, Fault, Format, Halt, MAX_TERM_BYTES, Options, Reason, Sink, Skipped};

/// A terse syntax can stand for far more than its size, and a message is held until it commits.
const LARGEST_ENCODED: usize = 2 * MAX_TERM_BYTES;

pub(super) fn read(
    draft: &mut Draft,
    format: Format,
    text: &[u8],
    options: &Options,
    context: Context<'_>,
) -> Result<(), Fault> {
    let start = draft.accepted();
    let outcome = if format.is_line_based() {
        read_lines(draft, format, text, context)
    } else {
        let most_bytes = draft.bytes() + LARGEST_ENCODED;
        let mut sink = Whole { draft, context, most_bytes };
        syntax::read(format, text, options, &mut sink).map_err(|halt| match halt {
            Halt::Fault(fault) => fault,
            Halt::Io(error) => Fault::new(Reason::Syntax, error.to_string()),
        })
    };
    if outcome.is_err() {
        draft.rewind(start);
    }
    outcome
}

fn read_lines(
    draft: &mut Draft,
    format: Format,
    text: &[u8],
    context: Context<'_>,
) -> Result<(), Fault> {
    let mut reader = LineReader::new(&mut draft.interner, format, context);
    for (number, line) in (1..).zip(Lines::new(text)) {
        reader.read(line).map_err(|fault| Fault { line: number, ..fault })?;
    }
    draft.accept()
}

/// A sink that ends the read at the first fault.
struct Whole<'a> {
    draft: &'a mut Draft,
    context: Context<'a>,
    most_bytes: usize,
}

impl Sink for Whole<'_> {
    type Error = Infallible;

    fn statement(&mut self, change: Change, quad: &Quad) -> Result<(), Halt<Infallible>> {
        if self.draft.bytes() > self.most_bytes {
            let limit = LARGEST_ENCODED >> 20;
            let why = format!("the message expands beyond the limit of {limit} MiB; split it");
            return Err(Fault::new(Reason::Expansion, why).into());
        }
        Ok(self.draft.statement(change, quad, &self.context)?)
    }

    fn prefix(&mut self, name: &str, iri: Option<&str>) {
        self.draft.prefix(name, iri);
    }

    fn accept(&mut self) -> Result<(), Halt<Infallible>> {
        Ok(self.draft.accept()?)
    }

    fn discard(&mut self) {
        self.draft.discard();
    }

    fn skip(&mut self, skipped: Skipped<'_>) -> Result<(), Halt<Infallible>> {
        Err(skipped.fault.into())
    }
}
