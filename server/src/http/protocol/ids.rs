//! Statement ids as clients see them.
//!
//! A transaction's own rows get their ids only at its commit, and until then other commits take the
//! numbers that they have in its view. So they are shown with ids that no stored statement has.

use quadmill_database::{Snapshot, StatementId, Statements, StorageError};

/// Small enough for a number in JavaScript.
const UNCOMMITTED: u64 = 1 << 52;

pub fn shown(id: StatementId, snapshot: &Snapshot) -> u64 {
    if id < snapshot.committed_below() { id.0 } else { id.0 | UNCOMMITTED }
}

pub fn find(shown_id: u64, snapshot: &Snapshot) -> Result<Option<Statements>, StorageError> {
    let id = StatementId(shown_id & !UNCOMMITTED);
    if shown(id, snapshot) == shown_id { snapshot.statement(id) } else { Ok(None) }
}
