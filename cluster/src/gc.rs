//! Garbage collection: deletes the objects that no node can need again.
//!
//! A commit records the oldest manifest that is still in use, the watermark. A file that this
//! manifest [rules out](Inventory::rules_out) can never be listed again, so any number of nodes may
//! collect at once, or stall halfway. A file is deleted in the second run after its last read.

use std::time::Duration;

use quadmill_storage::Result;

use crate::lease::read_lease;
use crate::remote::{manifest_name, watermark_name};
use crate::{Inventory, Member, Peer};

/// If there is no file to delete, this many old manifests are left, to save a commit.
const SPARE_MANIFESTS: u64 = 16;
/// After an outage every lease looks expired, so leases then last this many times as long.
const OUTAGE_GRACE_FACTOR: u32 = 10;
/// A listing is not atomic, so it could miss both a deleted watermark and its replacement.
const KEPT_WATERMARKS: usize = 2;

impl Member {
    /// Runs garbage collection once, and returns the number of files that it deleted.
    pub fn collect(&self) -> Result<usize> {
        // A node that joins after the leases have been listed starts at this manifest or later.
        let newest = self.manifest_number();
        let (needed, expired) = self.oldest_needed(newest, &self.renew()?)?;
        let (remote, store) = (&self.remote, &self.store);
        let remove = |names: &[String]| match names {
            [] => Ok(()),
            _ => remote.retry("remove objects from", || remote.bucket.remove(names)),
        };
        remove(&expired)?;

        let mut unreferenced = self.unreferenced()?;
        if unreferenced.is_empty() && self.uncollected_manifests() <= SPARE_MANIFESTS {
            return Ok(0);
        }
        self.backend.advance_watermark(store.core(), needed)?;

        let watermark = self.watermark();
        // If it is gone, another node has already collected up to a later watermark.
        let Some(oldest) = remote.manifest(watermark)? else { return Ok(0) };
        let oldest = Inventory::of(&oldest);
        unreferenced.retain(|name| oldest.is_garbage(name));
        remove(&unreferenced)?;

        let marker = watermark_name(watermark);
        remote.retry("write to", || remote.bucket.put(&marker, Default::default()))?;
        let listing = remote.list_after(0)?;
        let manifests = listing.manifests.into_iter().filter(|number| *number < watermark);
        let watermarks = listing.watermarks.into_iter().rev().skip(KEPT_WATERMARKS);
        let old = manifests.map(manifest_name).chain(watermarks.map(watermark_name));
        remove(&Vec::from_iter(old))?;
        Ok(unreferenced.len())
    }

    /// The files in the bucket that the manifest does not list: replaced or not yet committed.
    pub(crate) fn unreferenced(&self) -> Result<Vec<String>> {
        let (remote, current, mut names) = (&self.remote, self.inventory(), Vec::new());
        for folder in Inventory::FOLDERS {
            let objects = remote.retry("list", || remote.bucket.list(folder, None))?.into_iter();
            names.extend(objects.map(|object| object.name).filter(|name| current.lacks(name)));
        }
        Ok(names)
    }

    /// Returns the oldest manifest that a lease protects, at most `needed`, and the expired leases.
    fn oldest_needed(&self, mut needed: u64, peers: &[Peer]) -> Result<(u64, Vec<String>)> {
        let grace = if self.is_bucket_stable() { 1 } else { OUTAGE_GRACE_FACTOR };
        let mut expired = Vec::new();
        for peer in peers {
            let Some(record) = read_lease(&self.remote, peer)? else { continue };
            let duration = self.options.lease.max(Duration::from_secs(record.seconds));
            if peer.lease_age() > duration.saturating_mul(grace) {
                expired.push(peer.object());
            } else {
                needed = needed.min(record.needed);
            }
        }
        Ok((needed, expired))
    }
}
