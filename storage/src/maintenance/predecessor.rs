//! The store that a restore takes the place of, and the numbers that it had handed out.

use std::path::Path;
use std::sync::Arc;

use quadmill_upi::Prefix;

use super::Backup;
use crate::disk::Disk;
use crate::manifest::Manifest;
use crate::store_meta::Ledger;
use crate::{Error, Generation, Memory, Result, Store, Table, Write, folder, follower_mark, log};

/// Tells any later store in this folder that followers know this one's generations.
pub fn note_follower(store: &Store) {
    follower_mark::leave_mark(&store.path(), store.snapshot().manifest().key);
}

/// The default stands for a place that is not known to have held a store.
#[derive(Default)]
pub struct Predecessor {
    existed: bool,
    /// `None` if it is gone, or its manifest is damaged.
    key: Option<[u8; 16]>,
    /// What a damaged manifest still says.
    salvaged_key: Option<[u8; 16]>,
    /// Of a store that had followers, and is gone.
    mark: Option<Vec<u8>>,
    ledger: Ledger,
    /// Each prefix of encoded ids, with the number of its next id.
    counters: Vec<(Prefix, u128)>,
}

impl Predecessor {
    /// For a folder that holds no store.
    pub fn gone_from(path: &Path) -> Self {
        Self {
            existed: folder::held_store(path),
            mark: follower_mark::mark_at(path),
            ..Self::default()
        }
    }

    /// Of a damaged store it takes what can still be read.
    pub fn read(path: &Path, memory: Memory) -> Result<Self> {
        let store = match Store::open(path, memory) {
            Err(Error::Missing { .. }) => return Ok(Self::gone_from(path)),
            Err(error @ (Error::Locked { .. } | Error::NewerFormat { .. })) => return Err(error),
            Err(_) => return Self::of_damaged(&Disk::local(path)?),
            Ok(store) => store,
        };
        let snapshot = store.snapshot();
        Ok(Self {
            existed: true,
            key: Some(snapshot.state.manifest.key),
            ledger: snapshot.state.ledger.clone(),
            counters: snapshot.counters().unwrap_or_default(),
            ..Self::default()
        })
    }

    fn of_damaged(disk: &Disk) -> Result<Self> {
        let Manifest { key, covered: mut ledger, .. } = match Manifest::read_newest(disk) {
            Err(Error::Damaged { .. }) => {
                let salvaged_key = Manifest::salvage_key(disk);
                return Ok(Self { existed: true, salvaged_key, ..Self::default() });
            }
            manifest => manifest?,
        };
        let after_gaps = ledger.next_id.max(ledger.gaps.least_id_after(Generation(u64::MAX)));
        ledger.next_id = after_gaps + log::most_rows(disk)?;
        Ok(Self { existed: true, key: Some(key), ledger, ..Self::default() })
    }

    /// Whether the backup is known to be of another store.
    pub fn differs_from(&self, backup: &Backup) -> bool {
        self.key.or(self.salvaged_key).is_some_and(|key| key != backup.0.manifest.key)
    }

    /// Whether a generation that both have reached is the same state in both.
    fn shares_generations_with(&self, backup: &Backup) -> bool {
        let manifest = &backup.0.manifest;
        self.key == Some(manifest.key)
            && self.ledger.gaps.follow_from <= manifest.covered.gaps.follow_from
    }

    /// Removes it from its folder, but for the history that `backup` can be followed through.
    pub fn make_way_for(&self, backup: &Backup, path: &Path) -> Result<()> {
        folder::supersede(&Disk::local(path)?, self.shares_generations_with(backup))
    }

    /// Makes the copies of `backup` skip the generations and statement ids that were used after it.
    pub fn renumber(&self, backup: &mut Backup) -> Result<()> {
        let (last, is_shared) = (backup.last_generation()?, self.shares_generations_with(backup));
        let Manifest { key, covered, .. } = Arc::make_mut(&mut backup.0.manifest);
        let used = self.ledger.gaps.after(self.ledger.generation);
        covered.gaps.skip(last, used, self.ledger.next_id);
        covered.skip_ids();
        let own_mark = follower_mark::mark_of(*key);
        if self.existed && !is_shared || self.mark.as_ref().is_some_and(|it| *it != own_mark) {
            covered.gaps.follow_from = covered.gaps.after(last);
        }
        Ok(())
    }

    /// Has the store that was restored in its place skip the encoded ids that it had handed out.
    pub fn hand_over(&self, path: &Path, memory: Memory) -> Result<()> {
        if !self.existed && self.mark.is_none() {
            return Ok(());
        }
        let store = Store::open(path, memory)?;
        let (snapshot, mut write) = (store.snapshot(), Write::default());
        snapshot.raise_counters(&self.counters, &mut write)?;
        if snapshot.generation() < snapshot.state.ledger.gaps.follow_from {
            // It changes nothing, but gives new followers a generation to start from.
            write.remove(Table::EncodedIds, &[]);
        }
        store.append(write)?;
        store.close()
    }
}
