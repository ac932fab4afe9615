//! The settings that say when to build and when to merge.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const MAX_WORKERS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Thresholds {
    /// Build a chunk at this many unindexed rows.
    pub unindexed_threshold: u64,
    /// Build a chunk when the oldest unindexed commit has waited this long.
    #[serde(with = "as_text")]
    pub max_unindexed_age: Duration,
    /// Merge when there are more chunks than this, full-grown ones aside.
    pub max_chunks: usize,
    /// How many jobs run at once. One worker is reserved for builds, but one merge can always run.
    pub workers: usize,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            unindexed_threshold: 1_000_000,
            max_unindexed_age: Duration::from_secs(30),
            max_chunks: 12,
            workers: 2,
        }
    }
}

impl Thresholds {
    pub fn check(&self) -> Result<()> {
        let why = if self.unindexed_threshold == 0 {
            "unindexed_threshold must be at least 1".into()
        } else if self.max_chunks == 0 {
            "max_chunks must be at least 1".into()
        } else if !(1..=MAX_WORKERS).contains(&self.workers) {
            format!("workers must be between 1 and {MAX_WORKERS}")
        } else {
            return Ok(());
        };
        Err(Error::Invalid(why))
    }

    /// The thresholds with one of them changed, as `index set` names it.
    pub fn with(mut self, name: &str, value: &str) -> Result<Self> {
        let wrong = |wanted| Error::Invalid(format!("{name} takes {wanted}, not {value:?}"));
        let number =
            || (value.replace('_', "").parse::<usize>()).map_err(|_| wrong("a whole number"));
        match name.trim_start_matches("index.").replace('-', "_").as_str() {
            "unindexed_threshold" => self.unindexed_threshold = number()? as u64,
            "max_chunks" => self.max_chunks = number()?,
            "workers" => self.workers = number()?,
            "max_unindexed_age" => {
                let age = humantime::parse_duration(value);
                self.max_unindexed_age = age.map_err(|_| wrong("a duration such as 30s"))?;
            }
            _ => {
                return Err(Error::Invalid(format!(
                    "{name:?} is not a threshold; choose from unindexed_threshold, \
                     max_unindexed_age, max_chunks, workers"
                )));
            }
        }
        self.check().map(|()| self)
    }

    pub(crate) fn max_rewrites(&self) -> usize {
        self.workers.saturating_sub(1).max(1)
    }
}

mod as_text {
    use std::time::Duration;

    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(duration: &Duration, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&humantime::format_duration(*duration))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
        humantime::parse_duration(&String::deserialize(input)?).map_err(D::Error::custom)
    }
}
