//! Records that a write depends on, and that another writer may change before it commits.

use super::Write;
use crate::commit::Commit;
use crate::{Error, Result, Snapshot, Table};

pub(super) struct Precondition {
    table: Table,
    key: Vec<u8>,
    value: Option<Vec<u8>>,
    otherwise: &'static str,
}

impl Write {
    /// Refuses the write, with [`Error::PreconditionFailed`], unless a record has this value when it
    /// commits. `otherwise` says what has then happened.
    pub fn provided(
        &mut self,
        (table, key): (Table, &[u8]),
        value: Option<Vec<u8>>,
        otherwise: &'static str,
    ) {
        self.preconditions.push(Precondition { table, key: key.to_vec(), value, otherwise });
    }
}

impl Precondition {
    /// For a write that is to join `commit`, which follows `snapshot`.
    pub fn check(&self, commit: &Commit, snapshot: &Snapshot) -> Result<()> {
        let full_key = self.table.key(&self.key);
        let stored = match commit.records.iter().rfind(|record| record.key == full_key) {
            Some(record) => record.value.clone(),
            None => snapshot.record(self.table, &self.key)?,
        };
        let failed = Error::PreconditionFailed { why: self.otherwise };
        if stored == self.value { Ok(()) } else { Err(failed) }
    }
}
