//! Whole lines of N-Triples or N-Quads, which any thread can turn into a piece.

use quadmill_formats::encode::{Interner, LineReader, Lines};
use quadmill_formats::syntax::Fault;

use super::job::Job;
use super::queue::Piece;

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

    /// Stops early when the rejects fill the piece: a short bad line costs many times its size.
    pub fn parse(self, job: &Job) -> Piece {
        let text = &self.text[self.start..];
        let expected_bytes = if self.start == 0 { text.len().min(job.piece_bytes) } else { 0 };
        let mut interner = Interner::new(job.encoder, job.syntax.strict, expected_bytes);
        let mut piece = Piece::default();
        let read = job.with_context(|context| {
            let mut reader = LineReader::new(&mut interner, job.format, context);
            for line in Lines::new(text) {
                let Err(fault) = reader.read(line) else {
                    piece.lines += 1;
                    continue;
                };
                let fault = Fault { line: piece.lines + 1, ..fault };
                piece.stop = job.refuse_line(fault, line.bytes, &mut piece.rejects);
                if piece.stop.is_some() {
                    return line.start;
                }
                piece.lines += 1;
                if piece.rejects.bytes() >= job.piece_bytes {
                    return line.end;
                }
            }
            text.len()
        });
        (piece.batch, piece.warnings) = interner.take(0);
        let start = self.start + read;
        piece.done = self.offset + start as u64;
        if piece.stop.is_none() && start < self.text.len() {
            piece.rest = Some(Self { start, ..self });
        }
        piece
    }
}
