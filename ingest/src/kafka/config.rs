//! One `[[kafka]]` table of the configuration.

use std::collections::BTreeMap;
use std::time::Duration;

use quadmill_formats::syntax::Format;
use quadmill_storage::{Offset, Partition, Repository, SeekTarget, is_topic_name};
use serde::{Deserialize, Deserializer, de};

use super::client::ClientSettings;
use super::cluster::partition;
use super::error::{ConfigError, Error, Result};
use crate::message::{Labels, Mode, check_base, check_graph};

/// A source: topics of one cluster, and how their messages are read.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SourceConfig {
    /// Positions are stored under this name.
    pub name: String,
    pub brokers: String,
    pub topics: Vec<String>,
    #[serde(default)]
    pub mode: Mode,
    /// The graph of statements that have none. `{key}` stands for the message's key.
    pub graph: Option<String>,
    /// The base of relative IRIs. It may hold `{key}` too.
    pub base: Option<String>,
    /// The format of a message with no `Content-Type` header.
    #[serde(default = "default_format")]
    pub format: Format,
    /// Where a topic is begun while the store has no position in it.
    #[serde(default)]
    pub start: SeekTarget,
    #[serde(default)]
    pub on_error: OnError,
    #[serde(default)]
    pub on_gap: OnGap,
    #[serde(default)]
    pub labels: Labels,
    pub dead_letter_topic: Option<String>,
    /// How long its statements stay after they were last asserted.
    #[serde(default, deserialize_with = "lifetime")]
    pub expire_after: Option<Duration>,
    /// The consumer group that positions are reported to.
    pub group: Option<String>,
    /// The store that it feeds.
    #[serde(default)]
    pub repository: Repository,
    #[serde(default)]
    pub client: ClientSettings,
}

fn default_format() -> Format {
    Format::NQuads
}

fn lifetime<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(input).ok();
    let time = text.and_then(|text| humantime::parse_duration(text.trim()).ok());
    let advice = r#"expire_after: write a duration above zero, as in "12h" or "30d""#;
    time.filter(|time| !time.is_zero()).map(Some).ok_or_else(|| de::Error::custom(advice))
}

/// What a bad message does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnError {
    #[default]
    Reject,
    Stop,
}

/// What a partition does when messages that it needs are gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnGap {
    #[default]
    Stop,
    Earliest,
}

pub(super) type Wrong = (&'static str, String);

impl SourceConfig {
    /// A source with every other key at its default.
    pub fn new(name: impl Into<String>, brokers: impl Into<String>, topics: Vec<String>) -> Self {
        Self {
            name: name.into(),
            brokers: brokers.into(),
            topics,
            mode: Mode::default(),
            graph: None,
            base: None,
            format: default_format(),
            start: SeekTarget::default(),
            on_error: OnError::default(),
            on_gap: OnGap::default(),
            labels: Labels::default(),
            dead_letter_topic: None,
            expire_after: None,
            group: None,
            repository: Repository::default(),
            client: ClientSettings::default(),
        }
    }

    pub(super) fn group(&self) -> String {
        (self.group.clone()).unwrap_or_else(|| format!("quadmill-{}", self.name))
    }

    pub(super) fn reads(&self, topic: &str) -> bool {
        self.topics.iter().any(|own| own == topic)
    }

    /// Resolves a list of offsets, as a user writes it, to partitions of this source.
    pub(super) fn name_offsets(&self, offsets: &[Offset]) -> Result<BTreeMap<Partition, i64>> {
        let name = |item: &Offset| {
            let topic = match (&item.topic, self.topics.as_slice()) {
                (Some(topic), _) if self.reads(topic) => topic,
                (Some(topic), _) => return Err(Error::UnknownTopic(topic.clone())),
                (None, [only]) => only,
                (None, _) => return Err(Error::AmbiguousTopic),
            };
            Ok((partition(&self.name, topic, item.partition), item.offset))
        };
        offsets.iter().map(name).collect()
    }

    fn check(&self) -> Result<(), Wrong> {
        check_name(&self.name).map_err(|message| ("name", message))?;
        check_brokers(&self.brokers).map_err(|message| ("brokers", message))?;
        if self.topics.is_empty() {
            return Err(("topics", "name at least one topic".to_owned()));
        }
        for (index, topic) in self.topics.iter().enumerate() {
            check_topic(topic).map_err(|message| ("topics", message))?;
            if self.topics[..index].contains(topic) {
                return Err(("topics", format!("{topic:?} is listed twice")));
            }
        }
        if let Some(topic) = &self.dead_letter_topic {
            check_topic(topic).map_err(|message| ("dead_letter_topic", message))?;
            if self.on_error == OnError::Stop {
                let message =
                    "with on_error = \"stop\" no message is rejected, so none would go there";
                return Err(("dead_letter_topic", message.to_owned()));
            }
        }
        if let SeekTarget::Offsets(offsets) = &self.start {
            self.name_offsets(offsets).map_err(|error| ("start", error.to_string()))?;
        }
        if (self.group.as_ref()).is_some_and(|group| group.is_empty() || group.contains('\0')) {
            return Err(("group", "a group needs a name".to_owned()));
        }
        self.check_reading()?;
        self.client.check().map_err(|message| ("client", message))
    }

    fn check_reading(&self) -> Result<(), Wrong> {
        if let Some(base) = &self.base {
            check_base(base).map_err(|fault| ("base", fault.message))?;
        }
        if let Some(graph) = &self.graph {
            check_graph(graph).map_err(|fault| ("graph", fault.message))?;
        }
        match self.format {
            format if format.is_table() => {
                Err(("format", "tables are loaded with `replay`, not from messages".to_owned()))
            }
            Format::Patch if self.mode == Mode::ReplaceGraph => {
                Err(("format", "a patch cannot replace a graph; use mode = \"add\"".to_owned()))
            }
            _ => Ok(()),
        }
    }
}

pub(super) fn check_name(name: &str) -> Result<(), String> {
    if name.is_empty() || name.len() > 200 || name.contains(char::is_control) {
        return Err("a name is 1 to 200 bytes with no control character".to_owned());
    }
    Ok(())
}

pub(super) fn share_a_broker(one: &str, other: &str) -> bool {
    addresses(one).any(|own| addresses(other).any(|theirs| own == theirs))
}

fn addresses(brokers: &str) -> impl Iterator<Item = &str> {
    brokers.split([',', ' ']).filter(|address| !address.is_empty())
}

pub(super) fn check_brokers(brokers: &str) -> Result<(), String> {
    let is_address = |address: &str| {
        let address = address.split_once("://").map_or(address, |(_, rest)| rest);
        let has_port = |(host, port): (&str, &str)| {
            !host.is_empty() && port.parse::<u16>().is_ok_and(|port| port > 0)
        };
        let plain = |c: char| c.is_alphanumeric() || ".-_:[]%".contains(c);
        address.chars().all(plain)
            && !address.is_empty()
            && (address.ends_with(']') || address.rsplit_once(':').is_none_or(has_port))
    };
    // The text is not repeated, since a mistaken URL may hold a password.
    if addresses(brokers).next().is_none() || !addresses(brokers).all(is_address) {
        return Err("write the brokers as host:port, with commas between them".to_owned());
    }
    Ok(())
}

pub(super) fn check_topic(topic: &str) -> Result<(), String> {
    is_topic_name(topic).then_some(()).ok_or_else(|| {
        format!(
            "{topic:?} is no topic name; Kafka allows 1 to 249 letters, digits, '.', '_' and '-'"
        )
    })
}

/// Checks each source, and the sources against each other, without reaching a broker.
pub fn check(sources: &[SourceConfig]) -> Result<(), ConfigError> {
    for (index, source) in sources.iter().enumerate() {
        let wrong = |(key, message)| ConfigError { index, key, message };
        source.check().map_err(wrong)?;
        if sources[..index].iter().any(|other| other.name == source.name) {
            return Err(wrong(("name", format!("another source is named {:?}", source.name))));
        }
        if let Some(topic) = &source.dead_letter_topic
            && (sources.iter())
                .any(|other| other.reads(topic) && share_a_broker(&other.brokers, &source.brokers))
        {
            let message = format!("{topic:?} is also an input, so rejects would go round for ever");
            return Err(wrong(("dead_letter_topic", message)));
        }
    }
    Ok(())
}
