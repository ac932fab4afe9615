//! Reads one document into a draft, whole or not at all.

use std::convert::Infallible;

use oxrdf::Quad;
use quadmill_upi::Change;

use crate::encode::{BatchBuilder, Context, LineReader, Lines};
use crate::syntax::{
    self, Fault, Format, MAX_TERM_BYTES, Options, ReadError, Reason, Sink, Skipped, excerpt,
};

/// Prefixes and entities can make a small message very large, and it is in memory until it commits.
const MAX_ENCODED_BYTES: usize = 2 * MAX_TERM_BYTES;
/// How much line-based text is read between two calls of a [`MemoryCheck`].
const WATCHED_BYTES: usize = 128 << 10;

/// A callback that is regularly given the memory in use. It stops the read by returning an error.
pub type MemoryCheck<'a> = &'a mut dyn FnMut(usize) -> Result<(), Fault>;

pub fn read(
    draft: &mut BatchBuilder,
    format: Format,
    text: &[u8],
    options: &Options,
    context: Context<'_>,
    watch: MemoryCheck<'_>,
) -> Result<(), Fault> {
    let start = draft.accepted();
    let outcome = if format.is_line_based() {
        read_lines(draft, format, text, context, watch)
    } else {
        let most_bytes = most_bytes(draft);
        let mut sink = DocumentSink {
            draft,
            context,
            most_bytes,
            held: 0,
            watch,
            is_empty: true,
            undefined_key: None,
        };
        let outcome = syntax::read(format, text, options, &mut sink).map_err(|halt| match halt {
            ReadError::Fault(fault) => fault,
            ReadError::Io(error) => Fault::new(Reason::Syntax, error.to_string()),
        });
        outcome.and_then(|()| sink.check_has_defined_keys())
    };
    if outcome.is_err() {
        draft.rewind(start);
    }
    outcome
}

/// The size that the draft may reach by reading one more document.
pub fn most_bytes(draft: &BatchBuilder) -> usize {
    draft.bytes() + MAX_ENCODED_BYTES
}

pub fn check_size(bytes: usize, most_bytes: usize) -> Result<(), Fault> {
    if bytes <= most_bytes {
        return Ok(());
    }
    let limit = MAX_ENCODED_BYTES >> 20;
    let why = format!("the message expands beyond the limit of {limit} MiB; split it");
    Err(Fault::new(Reason::Expansion, why))
}

fn read_lines(
    draft: &mut BatchBuilder,
    format: Format,
    text: &[u8],
    context: Context<'_>,
    watch: MemoryCheck<'_>,
) -> Result<(), Fault> {
    let mut reader = LineReader::new(&mut draft.interner, format, context);
    let mut unwatched = 0;
    for (number, line) in (1..).zip(Lines::new(text)) {
        unwatched += line.bytes.len();
        reader.read(line).map_err(|fault| Fault { line: number, ..fault })?;
        if unwatched >= WATCHED_BYTES {
            watch(draft.bytes())?;
            (reader, unwatched) = (LineReader::new(&mut draft.interner, format, context), 0);
        }
    }
    draft.accept()
}

/// A sink that ends the read at the first fault.
struct DocumentSink<'a, 'w> {
    draft: &'a mut BatchBuilder,
    context: Context<'a>,
    most_bytes: usize,
    /// The memory that the parser last reported.
    held: usize,
    watch: MemoryCheck<'w>,
    is_empty: bool,
    /// The first JSON-LD key that no context defines.
    undefined_key: Option<String>,
}

impl DocumentSink<'_, '_> {
    /// A document may replace a graph, and must not empty it because its context does not fit.
    fn check_has_defined_keys(&self) -> Result<(), Fault> {
        let Some(key) = self.undefined_key.as_ref().filter(|_| self.is_empty) else {
            return Ok(());
        };
        let why = format!(
            "the document gives no statement, because no @context defines its keys, such as \"{key}\""
        );
        Err(Fault::new(Reason::Context, why))
    }
}

impl Sink for DocumentSink<'_, '_> {
    type Error = Infallible;

    fn statement(&mut self, change: Change, quad: &Quad) -> Result<(), ReadError<Infallible>> {
        self.is_empty = false;
        let bytes = self.draft.bytes();
        (self.watch)(bytes + self.held)?;
        check_size(bytes, self.most_bytes)?;
        Ok(self.draft.statement(change, quad, &self.context)?)
    }

    fn prefix(&mut self, name: &str, iri: Option<&str>) {
        self.draft.prefix(name, iri);
    }

    fn accept(&mut self) -> Result<(), ReadError<Infallible>> {
        Ok(self.draft.accept()?)
    }

    fn discard(&mut self) {
        self.draft.discard();
    }

    fn skip(&mut self, skipped: Skipped<'_>) -> Result<(), ReadError<Infallible>> {
        Err(skipped.fault.into())
    }

    fn holding(&mut self, bytes: usize) -> Result<(), ReadError<Infallible>> {
        self.held = bytes;
        Ok((self.watch)(self.draft.bytes() + bytes)?)
    }

    fn undefined_key(&mut self, key: &str) {
        self.undefined_key.get_or_insert_with(|| excerpt(key));
    }

    fn shares_labels(&self) -> bool {
        (self.context.scope_of)("written").is_none()
    }
}
