//! What a rejected row needs to know of its file, so that a retry reads it as the file was read.
//!
//! It is the first line of the reject's prelude, before the header. A reject without that line is
//! read as a table of one row.

use serde::{Deserialize, Serialize};

use super::notation::Escapes;
use super::values::Inference;

const MARKER: &str = "#quadmill-reading ";

#[derive(Serialize, Deserialize)]
pub(super) struct RetryState {
    pub escapes: Escapes,
    pub columns: Vec<Inference>,
    /// Whether `columns` was inferred from the whole table.
    pub is_complete: bool,
    pub is_totals: bool,
    pub has_wider_rows: bool,
}

impl RetryState {
    pub fn before(&self, header: &str) -> String {
        format!("{MARKER}{}\n{header}", serde_json::json!(self))
    }

    /// Removes the state from the start of a text, if it has one.
    pub fn take_from(head: &mut Vec<u8>) -> Option<Self> {
        let rest = head.strip_prefix(MARKER.as_bytes())?;
        let end = memchr::memchr(b'\n', rest)?;
        let retry_state = serde_json::from_slice(&rest[..end]).ok()?;
        head.drain(..=MARKER.len() + end);
        Some(retry_state)
    }
}
