//! What a store remembers of a source besides its positions: whether it is paused, and which
//! partitions are stopped.
//!
//! Each record has a key of its own, so the threads that change them never overwrite each other.

use std::collections::BTreeMap;

use quadmill_formats::encode::random_scope;
use quadmill_storage::{Partition, Snapshot, Table, Write};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::cluster::{name, partition};
use super::error::{Error, Result};
use crate::message::LABEL_HEADER;
use crate::rejects::dead_letter_cursor;

const COMMAND_ID: &str = "orders";

/// Why a partition waits for an operator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum StopReason {
    /// Kafka deleted the messages from `next` up to `low` before they were read.
    Expired { next: i64, low: i64 },
    /// The offsets now mean other messages.
    Recreated,
    /// A bad message under `on_error = "stop"`.
    BadMessage { offset: i64, fault: String },
    /// A message with a `Security-Label` under `labels = "refuse"`.
    Labelled { offset: i64 },
    /// The log has lost offsets below `next`: those from `end` on, if the leader could say.
    Truncated { next: i64, end: Option<i64> },
    /// The offsets from `next` up to `end` are empty, and were reached too late to be sure why.
    Compacted { next: i64, end: i64 },
}

impl StopReason {
    /// Whether messages are gone, so that trying again cannot help.
    pub fn is_gap(&self) -> bool {
        !matches!(self, Self::BadMessage { .. } | Self::Labelled { .. })
    }

    /// The offset from which the partition's offsets mean other messages than those that were read.
    pub fn renumbers_from(&self) -> Option<i64> {
        match self {
            Self::Recreated => Some(0),
            Self::Truncated { end, .. } => Some(end.unwrap_or_default()),
            _ => None,
        }
    }

    /// The offset to restart from that loses the fewest messages. `None` is the start of the
    /// partition.
    pub fn restart_offset(&self) -> Option<i64> {
        match self {
            Self::Recreated => None,
            Self::Truncated { end, .. } => *end,
            Self::Expired { low: next, .. } | Self::Compacted { next, .. } => Some(*next),
            Self::BadMessage { offset, .. } | Self::Labelled { offset } => Some(offset + 1),
        }
    }

    pub fn cause(&self) -> String {
        match self {
            Self::Expired { next, low } => {
                format!("offsets {next} to {} expired before they were read", low - 1)
            }
            Self::Recreated => {
                "the topic was recreated or truncated, so the stored position means \
                 nothing in it and messages may be lost"
                    .to_owned()
            }
            Self::Truncated { next, end } => format!(
                "the log was truncated {}, as by an unclean leader election, after it had been \
                 read up to offset {next}; the store may hold messages that Kafka has lost, and \
                 their offsets now mean others",
                end.map_or("at an unknown offset".to_owned(), |end| format!("at offset {end}"))
            ),
            Self::Compacted { end, .. } => format!(
                "offsets below {end} are gone unread, and the source was behind for longer than the \
                 topic's delete.retention.ms, so compaction may have removed a tombstone and the \
                 store may hold deleted documents (only reading the topic into an empty store is \
                 sure to leave none)"
            ),
            Self::BadMessage { offset, fault } => {
                format!("the message at offset {offset} is bad ({fault})")
            }
            Self::Labelled { offset } => format!(
                "the message at offset {offset} has a {LABEL_HEADER} header, which quadmill does \
                 not enforce (a source with labels = \"ignore\" stores such messages for every \
                 reader)"
            ),
        }
    }

    /// Describes the cause, and the command that restarts the partition.
    pub fn explain(&self, partition: &Partition) -> String {
        let Partition { source, topic, number } = partition;
        let target = (self.restart_offset())
            .map_or("earliest".to_owned(), |offset| format!("{topic}:{number}:{offset}"));
        format!(
            "{} is stopped: {}; `quadmill source seek {source} {target} --accept-loss` goes on",
            name(partition),
            self.cause()
        )
    }
}

fn key(source: &str, kind: &str) -> Vec<u8> {
    format!("{source}\0{kind}").into_bytes()
}

pub(super) fn is_paused(snapshot: &Snapshot, source: &str) -> Result<bool> {
    Ok(snapshot.record(Table::Sources, &key(source, "paused"))?.is_some())
}

pub(super) fn set_paused(write: &mut Write, source: &str, paused: bool) {
    record_command(write, source);
    if paused {
        write.put(Table::Sources, &key(source, "paused"), vec![1]);
    } else {
        write.remove(Table::Sources, &key(source, "paused"));
    }
}

/// A random id that changes with every pause, resume and seek, so that other nodes notice the
/// command.
pub(super) fn command_id(snapshot: &Snapshot, source: &str) -> Result<Option<Vec<u8>>> {
    Ok(snapshot.record(Table::Sources, &key(source, COMMAND_ID))?)
}

pub(super) fn record_command(write: &mut Write, source: &str) {
    write.put(Table::Sources, &key(source, COMMAND_ID), random_scope().to_bytes().to_vec());
}

/// Makes the write fail if there has been another command since the one with this id.
pub(super) fn require_command_id(write: &mut Write, source: &str, command_id: Option<Vec<u8>>) {
    let otherwise = "the source was paused or moved on another node";
    write.provided((Table::Sources, &key(source, COMMAND_ID)), command_id, otherwise);
}

fn partition_key(kind: &str, partition: &Partition) -> Vec<u8> {
    key(&partition.source, &format!("{kind}\0{}\0{}", partition.topic, partition.number))
}

fn unreadable(key: &[u8], cause: impl ToString) -> Error {
    Error::Record { key: String::from_utf8_lossy(key).into_owned(), cause: cause.to_string() }
}

/// Reads a record about one partition, which is stored as JSON.
pub(super) fn get<T: DeserializeOwned>(
    snapshot: &Snapshot,
    kind: &str,
    partition: &Partition,
) -> Result<Option<T>> {
    let key = partition_key(kind, partition);
    let read =
        |value: Vec<u8>| serde_json::from_slice(&value).map_err(|error| unreadable(&key, error));
    snapshot.record(Table::Sources, &key)?.map(read).transpose()
}

pub(super) fn put(
    write: &mut Write,
    kind: &str,
    partition: &Partition,
    value: &impl Serialize,
) -> Result<()> {
    let key = partition_key(kind, partition);
    let value = serde_json::to_vec(value).map_err(|error| unreadable(&key, error))?;
    write.put(Table::Sources, &key, value);
    Ok(())
}

pub(super) fn remove(write: &mut Write, kind: &str, partition: &Partition) {
    write.remove(Table::Sources, &partition_key(kind, partition));
}

pub(super) fn stop(snapshot: &Snapshot, partition: &Partition) -> Result<Option<StopReason>> {
    get(snapshot, "stop", partition)
}

pub(super) fn stops(snapshot: &Snapshot, source: &str) -> Result<BTreeMap<Partition, StopReason>> {
    let prefix = key(source, "stop\0");
    let mut stops = BTreeMap::new();
    for record in snapshot.records(Table::Sources, &prefix)? {
        let (key, value) = record?;
        let Some(target) = key.strip_prefix(prefix.as_slice()) else {
            break;
        };
        let target = (str::from_utf8(target).ok())
            .and_then(|target| target.split_once('\0'))
            .and_then(|(topic, number)| Some(partition(source, topic, number.parse().ok()?)))
            .ok_or_else(|| unreadable(&key, "it names no partition"))?;
        let stop = serde_json::from_slice(&value).map_err(|error| unreadable(&key, error))?;
        stops.insert(target, stop);
    }
    Ok(stops)
}

pub(super) fn set_stop(write: &mut Write, partition: &Partition, stop: &StopReason) -> Result<()> {
    put(write, "stop", partition, stop)
}

pub(super) fn clear_stop(write: &mut Write, partition: &Partition) {
    remove(write, "stop", partition);
}

pub(super) fn set_dead_letter_cursor(write: &mut Write, source: &str, cursor: Option<u64>) {
    let key = dead_letter_cursor::key(source);
    match cursor {
        Some(cursor) => write.put(Table::Sources, &key, cursor.to_be_bytes().to_vec()),
        None => write.remove(Table::Sources, &key),
    }
}

/// The write fails unless the cursor is still at `from`, so that a slow node cannot move it back.
pub(super) fn moving_dead_letter_cursor(source: &str, from: Option<u64>, to: u64) -> Write {
    let (mut write, from) = (Write::default(), from.map(|from| from.to_be_bytes().to_vec()));
    let record = (Table::Sources, &dead_letter_cursor::key(source)[..]);
    write.provided(record, from, "another node has sent the dead letters");
    set_dead_letter_cursor(&mut write, source, Some(to));
    write
}
