//! The record of which file a graph came from. A replay writes it, and queries read it.

use quadmill_upi::{Tag, Upi};
use serde::{Deserialize, Serialize};

use crate::{Error, Generation, Result, Snapshot, StatementId, Table};

/// Where the content of a graph last came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provenance {
    /// A file's URL, or the name of a pipe.
    pub source: String,
    /// The BLAKE3 hash of the file.
    pub content: Option<[u8; 32]>,
    /// In milliseconds since 1970.
    pub time: i64,
    /// The first that held all of it.
    pub generation: Generation,
    /// The id of the next row then, and the size of the graph.
    pub next_id: StatementId,
    pub statements: u64,
}

/// What the last finished replay into this graph recorded.
pub fn provenance(snapshot: &Snapshot, graph: Upi) -> Result<Option<Provenance>> {
    // The record lies under the UPI that the graph has without prefixes, which never changes.
    let encoder = snapshot.encoder();
    let iri = (graph.tag() == Tag::ENCODED_ID).then(|| encoder.term_text(graph, "").ok()).flatten();
    let name = iri.map_or(graph, |iri| encoder.with_prefixes(&[]).encode_text(&iri));
    let record = snapshot.record(Table::Graphs, &name.to_bytes())?;
    let decoded = record.as_deref().map(postcard::from_bytes).transpose();
    decoded.map_err(|error| Error::Internal(format!("a file's record cannot be read: {error}")))
}
