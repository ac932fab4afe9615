//! What must hold for any input. The targets in `fuzz/` call these, and a breach is a panic.

use std::convert::Infallible;
use std::io::BufReader;

use oxrdf::Quad;
use quadmill_upi::{Batch, Change, Encoder, Key, StoredRows, Upi};

use crate::encode::{BatchBuilder, Context, Interner, LineReader, Lines, Target};
use crate::export;
use crate::syntax::{self, Fault, Format, Options, ReadError, Sink, Skipped, binary, read_line};

/// The fast path takes the lines that the full parser takes, and makes the same terms of them.
pub fn check_fast_path(text: &[u8]) {
    let strict = text.len().is_multiple_of(2);
    let context = Context { target: &Target::default(), scope_of: &|_| None };
    let mut fast = Interner::new(encoder(), strict, 0);
    let mut full = BatchBuilder::new(Interner::new(encoder(), strict, 0));
    let mut reader = LineReader::new(&mut fast, Format::NQuads, context);
    for line in Lines::new(text) {
        let expected = read_line(Format::NQuads, line.bytes, strict).and_then(|quad| {
            quad.map_or(Ok(()), |quad| full.statement(Change::Add, &quad, &context))
        });
        assert_eq!(reader.read(line).is_ok(), expected.is_ok(), "{}", line.bytes.escape_ascii());
    }
    assert_eq!(statements(&fast.take(0).0), statements(&full.interner.take(0).0));
}

fn encoder() -> Encoder {
    Encoder::new(Key::from_bytes([3; 16]))
}

fn statements(batch: &Batch) -> Vec<[(Upi, &str); 4]> {
    let term = |term| (batch.upi(term), batch.text(term));
    batch.rows().map(|(_, terms)| terms.map(term)).collect()
}

/// The result of a parser does not depend on the sizes of the reads in which its text arrives.
pub fn check_reader(format: Format, text: &[u8]) {
    let read_size = 2 + text.len() % 7;
    let found = |read_size| {
        let RecordingSink { accepted, faults, .. } = RecordingSink::of(format, text, read_size);
        (accepted, Vec::from_iter(faults.iter().map(|fault| (fault.line, fault.column))))
    };
    assert_eq!(found(text.len().max(read_size)), found(read_size));
}

/// Also, the rows of a patch read the same when they are written out again.
pub fn check_patch(text: &[u8]) {
    check_reader(Format::Patch, text);
    let rows = RecordingSink::of(Format::Patch, text, 4096).accepted;
    let written = String::from_iter(rows.iter().map(|(change, quad)| match change {
        Change::Add => format!("A {quad} .\n"),
        Change::Delete => format!("D {quad} .\n"),
    }));
    // Readers leave the checking of terms to their sink, and only what it takes is ever written.
    let mut sink = BatchBuilder::new(Interner::new(encoder(), false, 0));
    let context = Context { target: &Target::default(), scope_of: &|_| None };
    if rows.iter().any(|(change, quad)| sink.statement(*change, quad, &context).is_err()) {
        return;
    }
    // Only a patch's own form of a blank node can hold every label.
    if !text.windows(3).any(|bytes| bytes == b"<_:" || bytes.contains(&b'\\') && bytes[0] == b'<') {
        assert_eq!(RecordingSink::of(Format::Patch, written.as_bytes(), 4096).accepted, rows);
    }
}

/// Binary RDF that is taken gives the same statements when it is written out and read again.
pub fn check_binary(bytes: &[u8]) {
    let read = |bytes: &[u8]| {
        let mut draft = BatchBuilder::new(Interner::new(encoder(), false, 0));
        let context = Context { target: &Target::default(), scope_of: &|_| None };
        binary::read(bytes, &mut |quad| draft.statement(Change::Add, quad, &context))?;
        draft.accept().map(|()| draft.interner.take(0).0)
    };
    let Ok(batch) = read(bytes) else { return };
    let found = WithoutIds(batch.clone());
    let mut written = Vec::new();
    export::write_binary([Ok(found)], &Default::default(), &mut written).expect("it was read");
    assert_eq!(statements(&read(&written).expect("it was written")), statements(&batch));
}

struct WithoutIds(Batch);

impl StoredRows for WithoutIds {
    type Error = Infallible;

    fn batch(&self) -> &Batch {
        &self.0
    }

    fn id(&self, _row: usize) -> u64 {
        0
    }
}

/// A sink that records all that a parser gives it.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct RecordingSink {
    pub accepted: Vec<(Change, Quad)>,
    pending: Vec<(Change, Quad)>,
    pub faults: Vec<Fault>,
}

impl RecordingSink {
    /// The text arrives in reads of `read_size` bytes.
    pub fn read(format: Format, text: &[u8], read_size: usize, options: &Options) -> Self {
        let (mut sink, text) = (Self::default(), BufReader::with_capacity(read_size, text));
        match syntax::read(format, text, options, &mut sink) {
            Ok(()) => {}
            Err(ReadError::Fault(fault)) => sink.faults.push(fault),
            Err(other) => panic!("{other}"),
        }
        assert!(sink.pending.is_empty(), "a unit was neither accepted nor discarded");
        sink
    }

    fn of(format: Format, text: &[u8], read_size: usize) -> Self {
        let options = Options { base: Some("http://e/".into()), ..Options::default() };
        Self::read(format, text, read_size, &options)
    }
}

impl Sink for RecordingSink {
    type Error = Infallible;

    fn statement(&mut self, change: Change, quad: &Quad) -> Result<(), ReadError<Infallible>> {
        self.pending.push((change, quad.clone()));
        Ok(())
    }

    fn prefix(&mut self, _: &str, _: Option<&str>) {}

    fn accept(&mut self) -> Result<(), ReadError<Infallible>> {
        self.accepted.append(&mut self.pending);
        Ok(())
    }

    fn discard(&mut self) {
        self.pending.clear();
    }

    fn skip(&mut self, skipped: Skipped<'_>) -> Result<(), ReadError<Infallible>> {
        self.faults.push(skipped.fault);
        Ok(())
    }
}
