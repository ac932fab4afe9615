//! Single stages of the fast path, for the micro-benchmarks. Not part of the API.

use quadmill_upi::{Batch, Encoder};

use crate::encode::{Context, Interner, LineReader, Lines, Target};
use crate::syntax::{Fault, Format};

/// Returns the number of lines.
pub fn split(text: &str) -> usize {
    Lines::new(text.as_bytes()).count()
}

/// Splits N-Quads and encodes them.
pub fn intern(encoder: Encoder, text: &str) -> Result<Batch, Fault> {
    let context = Context { target: &Target::default(), scope_of: &|_| None };
    let mut interner = Interner::new(encoder, false, text.len());
    let mut reader = LineReader::new(&mut interner, Format::NQuads, context);
    Lines::new(text.as_bytes()).try_for_each(|line| reader.read(line))?;
    Ok(interner.take(0).0)
}
