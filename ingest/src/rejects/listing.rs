//! Rejects as people and scripts see them. Displayed text holds no control character.

use std::collections::BTreeMap;
use std::fmt;

use quadmill_formats::syntax::{Fault, Reason, excerpt, printable};
use quadmill_storage::{Result, Snapshot};
use serde::{Deserialize, Serialize};

use super::Filter;
use crate::message::reject_record::{self, Origin, Reject};

/// The rejects of one source for one reason.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Group {
    pub source: String,
    pub reason: Reason,
    pub count: u64,
    /// The numbers of its oldest and its newest reject.
    pub first: u64,
    pub last: u64,
    /// The message of the newest.
    pub example: String,
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { source, reason, count, last, example, .. } = self;
        write!(f, "{count}\t{}\t{reason}\tlatest is {last}: {example}", excerpt(source))
    }
}

pub fn summary(snapshot: &Snapshot, filter: &Filter) -> Result<Vec<Group>> {
    let mut groups = BTreeMap::new();
    for found in filter.scan(snapshot)? {
        let (number, Reject { source, fault, .. }) = found?;
        let group =
            groups.entry((source, fault.reason)).or_insert_with_key(|(source, reason)| Group {
                source: source.clone(),
                reason: *reason,
                count: 0,
                first: number,
                last: number,
                example: String::new(),
            });
        group.count += 1;
        group.last = number;
        group.example = fault.message;
    }
    Ok(groups.into_values().collect())
}

/// A producer's headers may hold its credentials, which only an admin may see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderValues {
    Shown,
    Hidden,
}

const HIDDEN: &str = "[hidden]";

/// One reject. A file's has a `path`; a message's has the fields from `topic` on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub number: u64,
    pub source: String,
    /// In the form of RFC 3339.
    pub time: String,
    #[serde(flatten)]
    pub fault: Fault,
    pub size: u64,
    pub path: Option<String>,
    pub topic: Option<String>,
    pub partition: Option<i32>,
    pub offset: Option<i64>,
    pub key: Option<String>,
    pub headers: Vec<(String, Option<String>)>,
}

impl Entry {
    fn new(number: u64, reject: Reject, values: HeaderValues) -> Self {
        let time = jiff::Timestamp::from_millisecond(reject.time).unwrap_or_default();
        let (path, message) = match reject.origin {
            Origin::Request => (None, None),
            Origin::File { path } => (Some(path), None),
            Origin::Message(message) => (None, Some(message)),
        };
        let text = |bytes: &Vec<u8>| String::from_utf8_lossy(bytes).into_owned();
        let value_text = |bytes| match values {
            HeaderValues::Shown => text(bytes),
            HeaderValues::Hidden => HIDDEN.to_owned(),
        };
        let headers = message.iter().flat_map(|message| &message.headers);
        Self {
            number,
            source: reject.source,
            time: time.to_string(),
            fault: reject.fault,
            size: reject.size,
            path,
            partition: message.as_ref().map(|message| message.partition),
            offset: message.as_ref().map(|message| message.offset),
            key: message.as_ref().and_then(|message| message.key.as_ref().map(text)),
            headers: headers
                .map(|(name, value)| (text(name), value.as_ref().map(value_text)))
                .collect(),
            topic: message.map(|message| message.topic),
        }
    }

    fn location(&self) -> String {
        match (&self.path, &self.topic, self.partition, self.offset) {
            (_, Some(topic), Some(partition), Some(offset)) => {
                format!("{}:{partition}:{offset}", excerpt(topic))
            }
            (Some(path), ..) => printable(path, usize::MAX),
            _ => "request".to_owned(),
        }
    }

    /// Everything but the bytes, a field to a line.
    pub fn details(&self) -> String {
        let mut lines = vec![
            format!("reject:  {}", self.number),
            format!("time:    {}", self.time),
            format!("source:  {}", excerpt(&self.source)),
            format!("from:    {}", self.location()),
            format!("reason:  {}", self.fault.reason),
            format!("fault:   {}", self.fault),
        ];
        lines.extend(self.key.iter().map(|key| format!("key:     {}", excerpt(key))));
        lines.extend(self.headers.iter().map(|(name, value)| {
            format!("header:  {}: {}", excerpt(name), excerpt(value.as_deref().unwrap_or_default()))
        }));
        lines.push(format!("bytes:   {}", self.size));
        lines.join("\n")
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { number, source, fault, .. } = self;
        write!(f, "{number}\t{}\t{}\t{}\t{fault}", excerpt(source), self.location(), fault.reason)
    }
}

/// Streams the rejects, oldest first.
pub fn list(
    snapshot: &Snapshot,
    filter: &Filter,
    values: HeaderValues,
) -> Result<impl Iterator<Item = Result<Entry>>> {
    Ok(filter
        .scan(snapshot)?
        .map(move |found| found.map(|(number, reject)| Entry::new(number, reject, values))))
}

/// One reject and its bytes.
pub fn show(
    snapshot: &Snapshot,
    number: u64,
    values: HeaderValues,
) -> Result<Option<(Entry, Vec<u8>)>> {
    let Some(reject) = reject_record::get(snapshot, number)? else {
        return Ok(None);
    };
    let bytes = reject_record::bytes(snapshot, number)?.unwrap_or_default();
    Ok(Some((Entry::new(number, reject, values), bytes)))
}
