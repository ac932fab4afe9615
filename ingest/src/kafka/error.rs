//! What can go wrong between Kafka and a store. No text here holds a client setting's value.

use std::io;
use std::path::PathBuf;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Store(#[from] quadmill_storage::Error),
    #[error("cannot set up a Kafka client: {0}")]
    Client(String),
    #[error("cannot reach Kafka at {brokers}: {cause}")]
    Unreachable { brokers: String, cause: String },
    #[error("topic {topic:?} cannot be read: {cause}")]
    Topic { topic: String, cause: String },
    #[error("{location} cannot be read: {cause}")]
    Unavailable { location: String, cause: String },
    #[error("{0}; try again later, or name the other partitions in a list of offsets")]
    NotAll(Box<Error>),
    #[error("topic {topic:?} has no partition {partition}")]
    NoPartition { topic: String, partition: i32 },
    #[error(
        "no source is named {name:?}; {known}; one that feeds another repository needs --repository"
    )]
    UnknownSource { name: String, known: String },
    #[error("no sink is named {name:?}; {known}; one of another repository needs --repository")]
    UnknownSink { name: String, known: String },
    #[error("its position cannot be read from its consumer group: {0}")]
    SinkPosition(String),
    #[error("a Kafka transaction failed: {0}")]
    Transaction(String),
    #[error("a change cannot be written as RDF Patch: {0}")]
    Patch(#[source] quadmill_formats::export::Error),
    #[error("no source reads topic {0:?}")]
    UnknownTopic(String),
    #[error("the source reads several topics, so write each position as topic:partition:offset")]
    AmbiguousTopic,
    #[error("{location} holds offsets {low} to {high}, so reading cannot start or end at {offset}")]
    OutOfRange { location: String, offset: i64, low: i64, high: i64 },
    #[error("{location}: {loss}; to go on regardless, add --accept-loss")]
    Loss { location: String, loss: String },
    #[error("{location}: {cause}")]
    Interrupted { location: String, cause: String },
    #[error(
        "{location}: the offset range ends at offset {end} and the source has read up to {position}, so \
         {old} would stay for good; `quadmill source seek {name} {start}` \
         reads it all again, or add --force"
    )]
    EndsEarly {
        old: &'static str,
        name: String,
        location: String,
        start: String,
        end: i64,
        position: i64,
    },
    #[error(
        "source {0} is running, so the replay could overwrite what it stores meanwhile; stop it with \
         `quadmill source pause {0}`, go back with `quadmill source seek` instead, or add --force"
    )]
    SourceRunning(String),
    #[error("the replay was cancelled; what it had committed stays")]
    Cancelled,
    #[error("cannot deliver to topic {topic:?}: {cause}")]
    Delivery { topic: String, cause: String },
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: String },
    /// In a folder, such a file is to be named and skipped.
    #[error("{}: {cause}", path.display())]
    NotRdf { path: PathBuf, cause: String },
    #[error(
        "{}: {what} would make a message of {bytes} bytes, and the limit is {limit}; load the \
         file with `replay`, or raise message.max.bytes for the client and the topic",
        path.display()
    )]
    GroupTooLarge { path: PathBuf, what: String, bytes: usize, limit: usize },
    #[error("the stored record {key:?} of a source or sink cannot be read: {cause}")]
    Record { key: String, cause: String },
    #[error("cannot start a thread: {0}")]
    Thread(#[source] io::Error),
    #[error("one of its threads failed; this is a bug")]
    Panicked,
}

/// A wrong setting in one `[[kafka]]` or `[[sink]]` table.
#[derive(Debug, thiserror::Error)]
#[error("{key}: {message}")]
pub struct ConfigError {
    /// Which table, counting from zero.
    pub index: usize,
    pub key: &'static str,
    pub message: String,
}
