//! Which file a graph came from.

use quadmill_storage::{self as storage, Generation, Pattern, Snapshot, StatementId, Table, Write};
use quadmill_upi::{Tag, Upi};
use serde::{Deserialize, Serialize};

use super::ContentHash;
use super::progress::{Ledger, encode, load};
use crate::encode::Target;

/// Where the content of a graph last came from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Provenance {
    /// A file's URL, or the name of a pipe.
    pub source: String,
    pub content: Option<ContentHash>,
    /// In milliseconds since 1970.
    pub time: i64,
    /// The first that held all of it.
    pub generation: Generation,
    /// The id of the next row then, and the size of the graph.
    pub next_id: StatementId,
    pub statements: u64,
}

/// What the last finished replay into this graph recorded.
pub fn provenance(snapshot: &Snapshot, graph: Upi) -> storage::Result<Option<Provenance>> {
    // The record lies under the UPI that the graph has without prefixes, which never changes.
    let encoder = snapshot.encoder();
    let iri = (graph.tag() == Tag::ENCODED_ID).then(|| encoder.term_text(graph, "").ok()).flatten();
    let name = iri.map_or(graph, |iri| encoder.with_prefixes(&[]).encode_text(&iri));
    load(snapshot, Table::Graphs, &name.to_bytes())
}

impl Ledger<'_> {
    /// Has `commit` store `write` together with the record that `graph` came from this input.
    pub fn commit_with_provenance(
        &self,
        graph: &Target,
        mut write: Write,
        adds_rows: bool,
        commit: impl FnOnce(Write) -> storage::Result<Generation>,
    ) -> storage::Result<()> {
        // The record commits with the data, so it must guess how things will stand.
        let expected = Generation(self.store.snapshot().generation().0 + 1);
        self.record_provenance(graph, expected, &mut write)?;
        let generation = commit(write)?;
        if adds_rows || generation != expected {
            let mut correction = Write::default();
            self.record_provenance(graph, generation, &mut correction)?;
            self.store.commit(correction)?;
        }
        Ok(())
    }

    fn record_provenance(
        &self,
        graph: &Target,
        generation: Generation,
        write: &mut Write,
    ) -> storage::Result<()> {
        let snapshot = self.store.snapshot();
        let all = Pattern { graph: Some(graph.upi(snapshot.encoder())), ..Pattern::default() };
        let provenance = Provenance {
            source: self.input.location.as_ref().unwrap_or(&self.input.name).clone(),
            content: self.input.content,
            time: jiff::Timestamp::now().as_millisecond(),
            generation,
            next_id: snapshot.next_id(),
            statements: snapshot.count(all)?,
        };
        write.put(Table::Graphs, &graph.name().to_bytes(), encode(&provenance)?);
        Ok(())
    }
}
