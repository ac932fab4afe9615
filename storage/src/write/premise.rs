//! Records that a write depends on, and that another node of a cluster may change.

use super::Write;
use crate::log::Commit;
use crate::{Error, Result, Snapshot, Table};

pub(super) struct Premise {
    table: Table,
    key: Vec<u8>,
    value: Option<Vec<u8>>,
    otherwise: &'static str,
}

impl Write {
    /// On a node of a cluster, refuses the write unless a record has this value when it commits.
    /// `otherwise` says what has then happened. Within one process, writers see to that themselves.
    pub fn provided(
        &mut self,
        (table, key): (Table, &[u8]),
        value: Option<Vec<u8>>,
        otherwise: &'static str,
    ) {
        self.premises.push(Premise { table, key: key.to_vec(), value, otherwise });
    }

    /// For a write that is to join `commit`, which follows `snapshot`.
    pub(super) fn check_premises(&self, commit: &Commit, snapshot: &Snapshot) -> Result<()> {
        let is_shared = snapshot.state.manifest.cluster.is_some();
        for Premise { table, key, value, otherwise } in self.premises.iter().filter(|_| is_shared) {
            let full_key = table.key(key);
            let stored = match commit.records.iter().rfind(|record| record.key == full_key) {
                Some(record) => record.value.clone(),
                None => snapshot.record(*table, key)?,
            };
            if stored != *value {
                return Err(Error::Overtaken((*otherwise).into()));
            }
        }
        Ok(())
    }
}
