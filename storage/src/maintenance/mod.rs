//! Finding and repairing damage, copying a store, and removing deleted bytes or the whole store.
//!
//! All of it works on a store that is being written, and none of it changes a file in place.

mod backup;
mod damage;
mod invariants;
mod pinned;
mod predecessor;
mod purge;
mod removal;
mod repair;
mod replica;
mod verify;

pub use backup::{Backup, Copied};
pub use damage::{Damage, damage};
pub use predecessor::{Predecessor, note_follower};
pub use purge::{purge, removed_files_in_use};
pub use removal::{destroy, erase, refuse_writes_if_empty, retire};
pub use repair::repair;
pub use replica::Replica;
pub use verify::{Verification, verify};

pub use crate::folder::note_drop;
