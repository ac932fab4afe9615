//! What a store remembers of a sink: how it began, and why it has stopped.

use quadmill_formats::encode::random_scope;
use quadmill_storage::{Generation, Snapshot, Store, Table, Write};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::config::{SinkConfig, SinkStart};
use super::stop::StopReason;
use crate::kafka::error::{Error, Result};

/// No source has an empty name, so none of their keys starts like this.
const PREFIX: &str = "\0sink\0";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Record {
    /// Random, and new with every `sink restart`.
    pub id: u64,
    /// The generation after which it sends the changes, or `None` to send a snapshot first.
    pub since: Option<Generation>,
    /// The sorted patterns of `graphs`.
    graphs: Option<Vec<String>>,
    /// Whether an operator has asked to give up any position that Kafka holds.
    pub is_restart: bool,
    /// Set once Kafka holds a position. No message is sent before that.
    pub is_registered: bool,
    pub topic_id: Option<[u8; 16]>,
    pub stop: Option<StopReason>,
}

impl Record {
    pub fn new(config: &SinkConfig, start: SinkStart, now: Generation) -> Self {
        Self {
            id: xxh3_64(&random_scope().to_bytes()),
            since: (start == SinkStart::Now).then_some(now),
            graphs: patterns(config),
            is_restart: false,
            is_registered: false,
            topic_id: None,
            stop: None,
        }
    }

    pub fn load(snapshot: &Snapshot, config: &SinkConfig) -> Result<Option<Self>> {
        let key = key(config);
        let value = snapshot.record(Table::Sources, key.as_bytes())?;
        value.map(|value| decode(&key, &value)).transpose()
    }

    /// Every stored record, with the name and the topic of its sink.
    pub fn all(snapshot: &Snapshot) -> Result<Vec<(String, String, Self)>> {
        let mut all = Vec::new();
        for found in snapshot.records(Table::Sources, PREFIX.as_bytes())? {
            let (key, value) = found?;
            let key = String::from_utf8_lossy(&key);
            let Some((name, topic)) = key.strip_prefix(PREFIX).and_then(|it| it.split_once('\0'))
            else {
                break;
            };
            all.push((name.to_owned(), topic.to_owned(), decode(&key, &value)?));
        }
        Ok(all)
    }

    /// Stores what `change` makes of the record, unless another writer changes it meanwhile.
    pub fn update(
        store: &Store,
        config: &SinkConfig,
        change: impl FnOnce(Option<Self>) -> Option<Self>,
    ) -> Result<()> {
        store.refresh()?;
        let key = key(config);
        let stored = store.snapshot().record(Table::Sources, key.as_bytes())?;
        let old = stored.as_ref().map(|value| decode(&key, value)).transpose()?;
        let Some(new) = change(old.clone()).filter(|new| Some(new) != old.as_ref()) else {
            return Ok(());
        };
        let value = serde_json::to_vec(&new).map_err(|error| unreadable(&key, &error))?;
        let mut write = Write::default();
        write.provided((Table::Sources, key.as_bytes()), stored, "the sink was changed meanwhile");
        write.put(Table::Sources, key.as_bytes(), value);
        store.append(write)?;
        Ok(())
    }

    /// Why the sink must not send under this configuration.
    pub fn stop_under(&self, config: &SinkConfig) -> Option<StopReason> {
        let has_other_graphs = self.is_registered && self.graphs != patterns(config);
        self.stop.clone().or(has_other_graphs.then_some(StopReason::OtherGraphs))
    }

    pub fn registered(self, config: &SinkConfig, topic_id: Option<[u8; 16]>) -> Self {
        Self { is_registered: true, is_restart: false, graphs: patterns(config), topic_id, ..self }
    }
}

/// A sink with another topic is another sink.
fn key(config: &SinkConfig) -> String {
    format!("{PREFIX}{}\0{}", config.name, config.topic)
}

fn patterns(config: &SinkConfig) -> Option<Vec<String>> {
    let mut patterns = config.graphs.as_ref()?.patterns().to_vec();
    patterns.sort();
    patterns.dedup();
    Some(patterns)
}

fn decode(key: &str, value: &[u8]) -> Result<Record> {
    serde_json::from_slice(value).map_err(|error| unreadable(key, &error))
}

fn unreadable(key: &str, error: &serde_json::Error) -> Error {
    Error::Record { key: key.to_owned(), cause: error.to_string() }
}
