//! One `[[sink]]` table of the configuration.

use quadmill_storage::{Graphs, Repository};
use serde::{Deserialize, Serialize};

use crate::kafka::client::ClientSettings;
use crate::kafka::config::{
    SourceConfig, Wrong, check_brokers, check_name, check_topic, share_a_broker,
};
use crate::kafka::error::{ConfigError, Result};
use crate::kafka::producer::Producer;

/// Producer settings that exactly-once sending rests on, with the values that they may have.
const FIXED: [(&str, &[&str]); 4] = [
    ("enable.idempotence", &["true"]),
    ("acks", &["all", "-1"]),
    ("request.required.acks", &["all", "-1"]),
    ("delivery.report.only.error", &["false"]),
];

/// A sink: the topic that gets a store's changes.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SinkConfig {
    pub name: String,
    pub brokers: String,
    pub topic: String,
    /// Without it, all graphs and the stored prefixes are sent.
    pub(super) graphs: Option<Graphs>,
    #[serde(default)]
    pub start: SinkStart,
    /// The store whose changes it sends.
    #[serde(default)]
    pub repository: Repository,
    #[serde(default)]
    pub client: ClientSettings,
}

/// What a sink sends first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SinkStart {
    /// All that is stored.
    #[default]
    Snapshot,
    /// The next change.
    Now,
}

impl SinkConfig {
    /// The `transactional.id`, and the consumer group that holds the position.
    pub(super) fn id(&self) -> String {
        format!("quadmill-sink-{}-{}", self.name, self.topic)
    }

    /// Makes a producer that knows no broker. That reads the certificates and keys, and finds
    /// settings that do not go with transactions.
    pub fn check_connection_settings(&self) -> Result<()> {
        Producer::transactional("", &self.topic, &self.client, &[], &self.id()).map(drop)
    }

    fn check(&self) -> Result<(), Wrong> {
        check_name(&self.name).map_err(|message| ("name", message))?;
        check_brokers(&self.brokers).map_err(|message| ("brokers", message))?;
        check_topic(&self.topic).map_err(|message| ("topic", message))?;
        self.check_client().map_err(|message| ("client", message))
    }

    fn check_client(&self) -> Result<(), String> {
        let get = |name| self.client.get(name).or(self.client.get(&format!("topic.{name}")));
        if let Some(name) = ["transactional.id", "group.id"].iter().find(|it| get(it).is_some()) {
            return Err(format!("{name:?} follows from `name` and `topic`; set those instead"));
        }
        for (name, allowed) in FIXED {
            if get(name).is_some_and(|value| !allowed.contains(&value)) {
                let fixed = allowed[0];
                return Err(format!("{name:?} must stay {fixed:?}, or changes could be lost"));
            }
        }
        self.client.check()
    }

    fn check_against(&self, earlier: &[Self], sources: &[SourceConfig]) -> Result<(), Wrong> {
        let Self { name, topic, repository, .. } = self;
        let is_near = |brokers| share_a_broker(&self.brokers, brokers);
        if earlier.iter().any(|other| other.name == *name) {
            return Err(("name", format!("another sink is named {name:?}")));
        }
        for source in sources.iter().filter(|source| is_near(&source.brokers)) {
            let other = &source.name;
            if source.reads(topic) && source.repository == *repository {
                let message = format!(
                    "source {other:?} reads {topic:?} into the same repository, so old changes \
                     would come back and undo new ones"
                );
                return Err(("topic", message));
            }
            if source.dead_letter_topic.as_ref() == Some(topic) {
                return Err(("topic", format!("{topic:?} gets the dead letters of {other:?}")));
            }
        }
        Ok(())
    }
}

/// Checks each sink, and the sinks against each other and the sources, without reaching a broker.
pub fn check_sinks(sinks: &[SinkConfig], sources: &[SourceConfig]) -> Result<(), ConfigError> {
    sinks.iter().enumerate().try_for_each(|(index, sink)| {
        (sink.check().and_then(|()| sink.check_against(&sinks[..index], sources)))
            .map_err(|(key, message)| ConfigError { index, key, message })
    })
}
