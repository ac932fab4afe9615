//! Dropping rejects, a bounded number to a commit.

use std::fmt;

use quadmill_storage::{Result, Store, Transaction, Write};
use serde::{Deserialize, Serialize};

use super::{Filter, dead_letter_cursor};
use crate::message::reject_record;

const REJECTS_PER_COMMIT: usize = 10_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cleared {
    pub cleared: u64,
    /// Those that have not reached their dead-letter topic yet.
    pub kept: u64,
}

impl fmt::Display for Cleared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rejects cleared: {}", self.cleared)?;
        if self.kept > 0 {
            write!(f, "; kept until their dead-letter topic has them: {}", self.kept)?;
        }
        Ok(())
    }
}

/// Drops the rejects that are there when it starts.
pub fn clear(store: &Store, filter: &Filter) -> Result<Cleared> {
    store.refresh_to_write()?;
    let snapshot = store.snapshot();
    let mut found = filter.scan(&snapshot)?.peekable();
    let mut outcome = Cleared::default();
    while found.peek().is_some() {
        let mut write = Write::default();
        let mut documents = Vec::new();
        for found in found.by_ref().take(REJECTS_PER_COMMIT) {
            let (number, reject) = found?;
            if dead_letter_cursor::is_unsent(&snapshot, &reject.source, number)? {
                outcome.kept += 1;
                continue;
            }
            reject_record::remove(number, &mut write);
            documents.extend(reject.document(store.encoder()));
            outcome.cleared += 1;
        }
        if write.is_empty() {
            continue;
        }
        // A source may be rejecting a newer version of the same document right now.
        let mut transaction = Transaction::begin(store);
        let locked = transaction.lock()?;
        for (key, version_id) in documents {
            version_id.release(&locked, key, &mut write)?;
        }
        transaction.commit(write)?;
    }
    Ok(outcome)
}
