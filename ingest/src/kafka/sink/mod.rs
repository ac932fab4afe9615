//! Sinks, which send what really changed in a store to a Kafka topic as RDF Patch.
//!
//! ```text
//! snapshot, then exact feed ─rows─> patches ─messages─> transactions ─> partition 0 of the topic
//!                                                            └─position─> consumer group
//! ```
//!
//! Each row is sent exactly once, because a sink's `position` commits in the same Kafka transaction
//! as its messages. A `session` first fences any earlier producer, and only then reads the position.
//!
//! The store holds only a `record` of how the sink began and why it has stopped. That tells a
//! position which Kafka has lost from one that never existed. It does not change while the sink
//! sends, so sending makes no commits.

mod config;
mod patches;
mod position;
mod record;
mod session;
mod sinks;
mod state;
mod status;
mod stop;
mod topic;
mod transactions;

pub use config::{SinkConfig, SinkStart, check_sinks};
pub use sinks::Sinks;
pub use state::IsSender;
pub use status::{SinkState, SinkStatus};
