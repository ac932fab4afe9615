//! Why a session of a sink ends, and what an operator does about a stop.

use quadmill_formats::export;
use quadmill_storage::{self as storage, FeedError, Generation};
use serde::{Deserialize, Serialize};

use crate::kafka::error::Error;

/// Why a sink waits for an operator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum StopReason {
    BehindHistory(Generation),
    /// The snapshot of this generation is unfinished, and can no longer be read.
    SnapshotGone(Generation),
    /// The store does not continue this generation.
    Diverged(Generation),
    /// A second reading of an unfinished snapshot or commit gave other rows than the first.
    OtherRows,
    OtherGraphs,
    PositionLost,
    ForeignPosition,
    Recreated,
    Truncated,
    /// Kafka refuses a message for its size or its form.
    Refused {
        largest_bytes: usize,
        cause: String,
    },
}

impl StopReason {
    pub fn cause(&self) -> String {
        match self {
            Self::BehindHistory(generation) => format!(
                "it has fallen behind the history, and the changes after generation {generation} \
                 have expired or were purged"
            ),
            Self::SnapshotGone(generation) => format!(
                "its snapshot is unfinished, and the history no longer has generation {generation}"
            ),
            Self::Diverged(generation) => format!(
                "the store was restored, and does not continue generation {generation}, which the \
                 topic has"
            ),
            Self::OtherRows => {
                "a snapshot or a commit was sent in part, and its rows now come in another order"
                    .to_owned()
            }
            Self::OtherGraphs => "`graphs` is not what it was when the sink began".to_owned(),
            Self::PositionLost => "Kafka no longer has its position, because its consumer group \
                 was deleted, reset, or unused for longer than offsets.retention.minutes"
                .to_owned(),
            Self::ForeignPosition => "the position in Kafka is that of another store, or of a \
                 start of the sink that this store does not know"
                .to_owned(),
            Self::Recreated => "its topic was recreated, and lacks what was sent".to_owned(),
            Self::Truncated => "its topic has lost messages that were committed".to_owned(),
            Self::Refused { largest_bytes, cause } => {
                format!("Kafka refuses a message of up to {largest_bytes} bytes ({cause})")
            }
        }
    }

    /// Describes the cause, and the command that starts the sink again.
    pub fn explain(&self, name: &str) -> String {
        let restart = format!(
            "`quadmill sink restart {name} --accept-loss` sends a new snapshot; empty each replica \
             first, or it keeps what was deleted meanwhile"
        );
        let advice = match self {
            Self::Refused { .. } => format!(
                "Raise the topic's max.message.bytes, and see that it is not compacted; \
                 `quadmill sink resume {name}` then goes on with nothing lost"
            ),
            Self::OtherGraphs => format!("Change it back to go on. Otherwise {restart}"),
            _ => restart,
        };
        format!("sink {name} is stopped: {}. {advice}.", self.cause())
    }
}

/// Why a session has ended.
#[derive(Debug)]
pub(super) enum Halt {
    /// The daemon stops, a command has changed the sink, or another node sends now.
    Interrupted,
    Stopped(StopReason),
    /// Another session may succeed.
    Failed(Error),
}

pub(super) type Sending<T = ()> = Result<T, Halt>;

impl From<StopReason> for Halt {
    fn from(reason: StopReason) -> Self {
        Self::Stopped(reason)
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        match error {
            Error::Store(storage::Error::Closed | storage::Error::PreconditionFailed { .. }) => {
                Self::Interrupted
            }
            error => Self::Failed(error),
        }
    }
}

impl From<storage::Error> for Halt {
    fn from(error: storage::Error) -> Self {
        Error::from(error).into()
    }
}

impl From<export::Error> for Halt {
    fn from(error: export::Error) -> Self {
        Self::Failed(Error::Patch(error))
    }
}

impl From<FeedError> for Halt {
    fn from(error: FeedError) -> Self {
        match error {
            FeedError::Gone { since, .. } | FeedError::Forbidden { since, .. } => {
                StopReason::BehindHistory(since).into()
            }
            FeedError::Ahead { since, .. } | FeedError::Diverged { since } => {
                StopReason::Diverged(since).into()
            }
            FeedError::Store(error) => error.into(),
        }
    }
}
