//! A position in a source's topics as users write it: `earliest`, `latest`, a time or a list of
//! offsets.

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Where reading starts or ends.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum SeekTarget {
    #[default]
    Earliest,
    Latest,
    /// In each partition, the first message whose timestamp is not before this time.
    Time(Timestamp),
    /// Some partitions, each with the next message to read.
    Offsets(Vec<Offset>),
}

/// One `[topic:]partition:offset`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Offset {
    pub topic: Option<String>,
    pub partition: i32,
    pub offset: i64,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0:?} is not a position; write earliest, latest, a time such as 2026-01-31T12:00:00Z, or a \
     list of [topic:]partition:offset that names each partition once"
)]
pub struct SeekTargetError(String);

impl FromStr for SeekTarget {
    type Err = SeekTargetError;

    fn from_str(text: &str) -> Result<Self, SeekTargetError> {
        match text.trim() {
            "earliest" => Ok(Self::Earliest),
            "latest" => Ok(Self::Latest),
            trimmed => (trimmed.parse().ok().map(Self::Time))
                .or_else(|| parse_offsets(trimmed).map(Self::Offsets))
                .ok_or_else(|| SeekTargetError(text.to_owned())),
        }
    }
}

fn parse_offsets(text: &str) -> Option<Vec<Offset>> {
    let mut offsets = Vec::<Offset>::new();
    for item in text.split([',', ' ']).filter(|item| !item.is_empty()) {
        let mut parts = item.rsplitn(3, ':');
        let offset = parts.next()?.parse().ok().filter(|offset| *offset >= 0)?;
        let partition = parts.next()?.parse().ok().filter(|number| *number >= 0)?;
        let topic = parts.next().map(str::to_owned);
        let repeated = |other: &Offset| other.topic == topic && other.partition == partition;
        // A time without its zone would otherwise pass for a topic, a partition and an offset.
        let is_time = item.parse::<jiff::civil::DateTime>().is_ok();
        if is_time || offsets.iter().any(repeated) || !topic.as_deref().is_none_or(is_topic_name) {
            return None;
        }
        offsets.push(Offset { topic, partition, offset });
    }
    (!offsets.is_empty()).then_some(offsets)
}

/// Whether Kafka allows a topic this name.
pub fn is_topic_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    (1..=249).contains(&name.len()) && name != "." && name != ".." && name.bytes().all(allowed)
}

impl fmt::Display for SeekTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Earliest => f.write_str("earliest"),
            Self::Latest => f.write_str("latest"),
            Self::Time(time) => time.fmt(f),
            Self::Offsets(offsets) => {
                let items = offsets.iter().map(|Offset { topic, partition, offset }| match topic {
                    Some(topic) => format!("{topic}:{partition}:{offset}"),
                    None => format!("{partition}:{offset}"),
                });
                f.write_str(&Vec::from_iter(items).join(","))
            }
        }
    }
}

impl TryFrom<String> for SeekTarget {
    type Error = SeekTargetError;

    fn try_from(text: String) -> Result<Self, SeekTargetError> {
        text.parse()
    }
}

impl From<SeekTarget> for String {
    fn from(place: SeekTarget) -> Self {
        place.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_is_written_as_it_was_read() {
        for text in ["earliest", "latest", "2026-01-31T12:00:00Z", "0:5", "a.b:0:5,c:1:0"] {
            assert_eq!(text.parse::<SeekTarget>().unwrap().to_string(), text);
        }
        let zoned: SeekTarget = "2026-01-31T13:00:00+01:00".parse().unwrap();
        assert_eq!(zoned.to_string(), "2026-01-31T12:00:00Z");
    }

    #[test]
    fn what_is_no_place_is_refused() {
        for text in ["", "5", "0:-1", "-1:0", "0:1,0:2", ":0:1", "a:b:0:1", "2026-01-31T12:00:00"] {
            assert!(text.parse::<SeekTarget>().is_err(), "{text}");
        }
    }
}
