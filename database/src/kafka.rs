//! The Kafka sources and sinks of a database.

pub use quadmill_ingest::kafka::{
    Error, MessageOutcome, SinkConfig, SinkStatus, SourceConfig, SourceStatus,
};
pub(crate) use quadmill_ingest::kafka::{Sinks, Sources};

use crate::Database;

impl Database {
    /// The status of each source. This asks no broker.
    pub fn source_status(&self) -> Vec<SourceStatus> {
        self.sources.status()
    }

    /// What became of a message, in every source that reads its topic.
    pub fn outcome(
        &self,
        topic: &str,
        partition: i32,
        offset: i64,
    ) -> Result<MessageOutcome, Error> {
        self.sources.outcome(topic, partition, offset)
    }
}

impl From<Error> for crate::Error {
    fn from(error: Error) -> Self {
        match error {
            Error::Store(error) => error.into(),
            Error::Config(_) | Error::AmbiguousTopic => Self::usage(error),
            _ => Self::failed(error),
        }
    }
}
