//! Refused input: kept with its reason and its bytes, to be looked at, retried or cleared.
//!
//! A reject commits with the position that passed over it, so each is kept exactly once. Its stored
//! form is in `message::reject_record`. Nothing here holds more than a bounded number of rejects in
//! memory.

mod clear;
pub(crate) mod dead_letter_cursor;
mod listing;
mod mentions;
mod patches;
mod retry;

use quadmill_formats::syntax::Reason;
use quadmill_storage::{Result, Snapshot};
use serde::{Deserialize, Serialize};

pub use crate::message::reject_record::{MessageOrigin, Origin, Reject, bytes, scan, was_rejected};
pub use clear::{Cleared, clear};
pub use listing::{Entry, Group, HeaderValues, list, show, summary};
pub use mentions::mentioning;
pub(crate) use patches::is_patch;
pub use retry::{Retried, Retry, retry};

/// Picks rejects; the default picks all.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Filter {
    pub source: Option<String>,
    pub reason: Option<Reason>,
}

impl Filter {
    fn picks(&self, reject: &Reject) -> bool {
        self.source.as_ref().is_none_or(|source| *source == reject.source)
            && self.reason.is_none_or(|reason| reason == reject.fault.reason)
    }

    fn scan(&self, snapshot: &Snapshot) -> Result<impl Iterator<Item = Result<(u64, Reject)>>> {
        let all = scan(snapshot, 0)?;
        Ok(all.filter(|found| found.as_ref().map_or(true, |(_, reject)| self.picks(reject))))
    }
}
