//! A block of whole lines of N-Triples or N-Quads, which any thread can parse.

use quadmill_formats::encode::{Interner, LineReader, Lines};
use quadmill_formats::syntax::Fault;

use super::job::Job;
use super::queue::ParsedBlock;

pub(super) struct Block {
    text: Vec<u8>,
    /// Where the lines that are still to be read start.
    start: usize,
    /// Where `text` lies in the whole input.
    offset: u64,
}

impl Block {
    pub fn new(text: Vec<u8>, offset: u64) -> Self {
        Self { text, start: 0, offset }
    }

    /// Stops early when the rejects reach the block size, since a short bad line costs many times
    /// its size.
    pub fn parse(self, job: &Job) -> ParsedBlock {
        let text = &self.text[self.start..];
        let expected_bytes = if self.start == 0 { text.len().min(job.block_bytes) } else { 0 };
        let mut interner = Interner::new(job.encoder, job.syntax.strict, expected_bytes);
        let mut parsed = ParsedBlock::default();
        let read = job.with_context(|context| {
            let mut reader = LineReader::new(&mut interner, job.format, context);
            for line in Lines::new(text) {
                let Err(fault) = reader.read(line) else {
                    parsed.lines += 1;
                    continue;
                };
                let fault = Fault { line: parsed.lines + 1, ..fault };
                parsed.stop = job.refuse_line(fault, line.bytes, &mut parsed.rejects);
                if parsed.stop.is_some() {
                    return line.start;
                }
                parsed.lines += 1;
                if parsed.rejects.bytes() >= job.block_bytes {
                    return line.end;
                }
            }
            text.len()
        });
        (parsed.batch, parsed.warnings) = interner.take(0);
        let start = self.start + read;
        parsed.done = self.offset + start as u64;
        if parsed.stop.is_none() && start < self.text.len() {
            parsed.rest = Some(Self { start, ..self });
        }
        parsed
    }
}
