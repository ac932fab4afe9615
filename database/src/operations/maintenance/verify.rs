//! `verify`.

use quadmill_storage::maintenance::{self, Damage, Verification};
use serde::{Deserialize, Serialize};

use super::run_cancellable;
use crate::operations::text::cancel_of;
use crate::operations::{Operation, Streams};
use crate::{Database, Result};

#[derive(Serialize, Deserialize)]
pub struct Verify {
    pub repair: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Verified {
    /// The state of the store, after any repair.
    #[serde(flatten)]
    pub verification: Verification,
    /// The faults that were repaired.
    pub repaired: Vec<String>,
}

impl Operation for Verify {
    type Answer = Verified;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Verified> {
        let mut verified = run_cancellable(database, streams.cancel, |indexer, cancel| {
            let (mut verification, mut repaired) =
                (maintenance::verify(&database.store, cancel)?, Vec::new());
            if self.repair && verification.damage.iter().any(|damage| damage.repairable) {
                repaired = indexer.repair()?;
                verification = maintenance::verify(&database.store, cancel)?;
            }
            Ok(Verified { verification, repaired })
        })?;
        let mut faults = database.freetext.verify();
        if self.repair && !faults.is_empty() {
            database.freetext.rebuild()?;
            database.freetext.catch_up(Some(&cancel_of(streams.cancel)))?;
            verified.repaired.append(&mut faults);
            faults = database.freetext.verify();
        }
        let damage = faults.into_iter().map(|message| Damage { message, repairable: true });
        verified.verification.damage.extend(damage);
        Ok(verified)
    }
}
