//! Decides when the tail becomes a chunk and which chunks merge, and runs those jobs.
//!
//! Planning is a pure function of a store's layout, the thresholds and the time. A scheduler
//! thread plans after every change and gives each job a worker thread.

mod ahead;
mod commands;
mod plan;
mod pool;
mod scheduler;
mod status;
mod thresholds;

pub use quadmill_storage::{Error, Result};
pub use scheduler::{Indexer, JobFilter};
pub use status::{ChunkStatus, FlavourStatus, IndexStatus, JobStatus, Sizes};
pub use thresholds::Thresholds;
