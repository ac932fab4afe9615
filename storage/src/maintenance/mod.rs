//! Keeping a store: finding and repairing damage, copying it, and making deleted bytes go.
//!
//! All of it works on a store that is being written, and none of it changes a file in place.

mod backup;
mod damage;
mod invariants;
mod pinned;
mod predecessor;
mod purge;
mod repair;
mod replica;
mod shipment;
mod verify;
mod workers;

pub use backup::{Backup, Copied};
pub use damage::Damage;
pub(crate) use damage::Findings;
pub(crate) use pinned::{BLOCK, all_tables};
pub use predecessor::Predecessor;
pub use replica::Replica;
pub use shipment::Shipment;
pub use verify::Verification;
pub use workers::{Crash, failpoint};

pub use crate::disk::Space;
pub use crate::log::{Feed, FeedError, Step};
