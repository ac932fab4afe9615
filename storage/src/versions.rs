//! Who last replaced each graph. A replacement writes only the difference, so no row says that it
//! also asserted the statements which it kept, or how new it was.

use foldhash::HashMap;
use quadmill_upi::Upi;
use serde::{Deserialize, Serialize};

use crate::origin::{Assertion, Senders, now};
use crate::read::Filter;
use crate::{Error, MessagePlace, Partition, Result, Snapshot, Table, UndoneOffsets, Write};

/// The last version that one Kafka source sent, or that any other writer did.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Version {
    pub assertion: Assertion,
    /// The statements of the graph with lower ids were part of it.
    pub below: u64,
    /// With its topic.
    message: Option<(String, MessagePlace)>,
}

impl Snapshot {
    /// The topic and the place of the last message of a source that replaced the graph and has not
    /// been undone.
    pub fn last_version(
        &self,
        graph: Upi,
        undone: &UndoneOffsets,
    ) -> Result<Option<(String, MessagePlace)>> {
        let (source, mut all) = (undone.source(), self.versions(Some(graph))?.into_iter());
        let counts = |(topic, place): &(String, MessagePlace)| {
            let (source, topic) = (source.into(), topic.clone());
            !undone.contains(&Partition { source, topic, number: place.partition }, place.offset)
        };
        let last = all.find(|it| it.assertion.source == Assertion::number_of(source));
        let last = last.and_then(|version| version.message);
        if last.as_ref().is_none_or(counts) {
            return Ok(last);
        }
        // The record has only the last version, so the graph's rows must tell of the one before.
        let (filter, mut ids) = (Filter::in_graphs(Some(vec![graph])), Vec::new());
        self.all_rows(0)?.visit_matching(&filter, |event| {
            ids.push(event.id);
            Ok(())
        })?;
        ids.sort_unstable();
        let (mut origins, mut senders) = (self.state.entry_finder(), Senders::default());
        for id in ids.into_iter().rev() {
            let Some(entry) = origins.find(id)? else { continue };
            let sender = senders.of(entry)?;
            let message = sender.topic.clone().zip(entry.share.message).filter(counts);
            if message.is_some() && sender.source.as_deref() == Some(source) {
                return Ok(message);
            }
        }
        Ok(None)
    }

    /// Those of a graph, or of the whole dataset.
    pub(crate) fn versions(&self, graph: Option<Upi>) -> Result<Vec<Version>> {
        decode(self.record(Table::Versions, &self.version_key(graph))?.as_deref())
    }

    /// A hash, so that it does not keep a name that has been purged.
    fn version_key(&self, graph: Option<Upi>) -> [u8; 16] {
        let graph = graph.map(Upi::to_bytes);
        self.encoder().scope(&[b"version", graph.as_ref().map_or(&[], |it| it)]).to_bytes()
    }
}

fn decode(record: Option<&[u8]>) -> Result<Vec<Version>> {
    let unreadable = |cause| Error::internal(format!("a graph's versions cannot be read: {cause}"));
    record.map_or(Ok(Vec::new()), postcard::from_bytes).map_err(unreadable)
}

/// Notes that `write` replaces these graphs, where `None` is all. The write lock is held.
pub(crate) fn record(current: &Snapshot, graphs: &[Option<Upi>], write: &mut Write) -> Result<()> {
    let (below, time) = (current.next_id().0, now());
    let (mut senders, mut messages) = (Senders::default(), HashMap::default());
    for (origin, _) in &write.attribution.origins {
        if let Some((graph, place)) = origin.graph.zip(origin.message) {
            let sender = senders.parse(&origin.sender)?;
            let source = sender.source.as_deref().map_or(0, Assertion::number_of);
            let message = Some((sender.topic.clone().unwrap_or_default(), place));
            messages.insert(
                Some(graph),
                Version { assertion: Assertion { source, time }, below, message },
            );
        }
    }
    // Without a Kafka source, nothing in the store can expire.
    if messages.is_empty() && current.positions().is_empty() {
        return Ok(());
    }
    for graph in graphs {
        let permanent = Version { assertion: Assertion::PERMANENT, below, message: None };
        let (new, key) = (messages.get(graph).unwrap_or(&permanent), current.version_key(*graph));
        let stored = current.record(Table::Versions, &key)?;
        let mut all = decode(stored.as_deref())?;
        all.retain(|version| version.assertion.source != new.assertion.source);
        all.push(new.clone());
        // A version that changes no statement is invisible to the other nodes' checks of rows.
        if current.manifest().cluster.is_some() {
            write.provided((Table::Versions, &key), stored, "another node has replaced the graph");
        }
        write.put(Table::Versions, &key, postcard::to_stdvec(&all).map_err(Error::internal)?);
    }
    Ok(())
}
