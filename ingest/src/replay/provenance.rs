//! Records which file a graph came from.

use quadmill_formats::encode::Target;
use quadmill_storage::provenance::Provenance;
use quadmill_storage::{self as storage, Generation, Table, Write};

use super::progress::{FileProgress, encode};
use crate::message::in_graph;

impl FileProgress<'_> {
    /// Has `commit` store `write` together with the record that `graph` came from this input.
    pub fn commit_with_provenance(
        &self,
        graph: &Target,
        mut write: Write,
        adds_rows: bool,
        commit: impl FnOnce(Write) -> storage::Result<Generation>,
    ) -> storage::Result<()> {
        // The record commits with the data, so it must predict the generation, and is corrected if
        // need be.
        let expected = Generation(self.store.snapshot().generation().0 + 1);
        self.record_provenance(graph, expected, &mut write)?;
        let generation = commit(write)?;
        if adds_rows || generation != expected {
            let mut correction = Write::default();
            self.record_provenance(graph, generation, &mut correction)?;
            self.store.append(correction)?;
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
        let provenance = Provenance {
            source: self.input.location.as_ref().unwrap_or(&self.input.name).clone(),
            content: self.input.content.map(|hash| hash.0),
            time: jiff::Timestamp::now().as_millisecond(),
            generation,
            next_id: snapshot.next_id(),
            statements: snapshot.count(in_graph(graph.upi(snapshot.encoder())))?,
        };
        write.put(Table::Graphs, &graph.name().to_bytes(), encode(&provenance)?);
        Ok(())
    }
}
