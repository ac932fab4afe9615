//! The store that a restore replaces, and the generations and ids that it had used.

use std::path::Path;
use std::sync::Arc;

use quadmill_upi::Prefix;

use super::Backup;
use crate::disk::Disk;
use crate::manifest::Manifest;
use crate::store_meta::StoreMeta;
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
    /// The key, if it can still be read from a damaged manifest.
    salvaged_key: Option<[u8; 16]>,
    /// The follower mark of a store that has been removed.
    mark: Option<Vec<u8>>,
    meta: StoreMeta,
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

    /// Reads the store in a folder. If that is damaged, it takes what can still be read.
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
            meta: snapshot.state.meta.clone(),
            counters: snapshot.counters().unwrap_or_default(),
            ..Self::default()
        })
    }

    fn of_damaged(disk: &Disk) -> Result<Self> {
        let Manifest { key, covered: mut meta, .. } = match Manifest::read_newest(disk) {
            Err(Error::Damaged { .. }) => {
                let salvaged_key = Manifest::salvage_key(disk);
                return Ok(Self { existed: true, salvaged_key, ..Self::default() });
            }
            manifest => manifest?,
        };
        let after_gaps = meta.next_id.max(meta.gaps.least_id_after(Generation(u64::MAX)));
        meta.next_id = after_gaps + log::most_rows(disk)?;
        Ok(Self { existed: true, key: Some(key), meta, ..Self::default() })
    }

    /// Whether the backup is known to be of another store.
    pub fn differs_from(&self, backup: &Backup) -> bool {
        self.key.or(self.salvaged_key).is_some_and(|key| key != backup.0.manifest.key)
    }

    /// Whether a generation that both have reached is the same state in both.
    fn shares_generations_with(&self, backup: &Backup) -> bool {
        let manifest = &backup.0.manifest;
        self.key == Some(manifest.key)
            && self.meta.gaps.follow_from <= manifest.covered.gaps.follow_from
    }

    /// Makes the copies of `backup` skip the generations and statement ids that were used after it.
    pub fn renumber(&self, backup: &mut Backup) -> Result<()> {
        let (last, is_shared) = (backup.last_generation()?, self.shares_generations_with(backup));
        let Manifest { key, covered, .. } = Arc::make_mut(&mut backup.0.manifest);
        let used = self.meta.gaps.after(self.meta.generation);
        covered.gaps.skip(last, used, self.meta.next_id);
        covered.skip_ids();
        let own_mark = follower_mark::mark_of(*key);
        if self.existed && !is_shared || self.mark.as_ref().is_some_and(|it| *it != own_mark) {
            covered.gaps.follow_from = covered.gaps.after(last);
        }
        Ok(())
    }

    /// Makes the restored store skip the encoded ids that its predecessor had allocated.
    pub fn restore_id_counters(&self, path: &Path, memory: Memory) -> Result<()> {
        if !self.existed && self.mark.is_none() {
            return Ok(());
        }
        let store = Store::open(path, memory)?;
        let (snapshot, mut write) = (store.snapshot(), Write::default());
        snapshot.raise_counters(&self.counters, &mut write)?;
        if snapshot.generation() < snapshot.state.meta.gaps.follow_from {
            // It changes nothing, but gives new followers a generation to start from.
            write.remove(Table::EncodedIds, &[]);
        }
        store.append(write)?;
        store.close()
    }
}
