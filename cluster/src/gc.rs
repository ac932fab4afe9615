//! Removes the objects that no node can need again. Any number of nodes may do so at once.
//!
//! The floor rises, by a commit, to the oldest manifest that a lease needs. What the manifest at
//! the floor [rules out](Inventory::rules_out) is garbage for good, so a collector that stalls
//! halfway does no harm. A file goes in the second round after its last reader.

use std::time::Duration;

use quadmill_storage::Result;

use crate::remote::{floor_name, manifest_name};
use crate::lease::claim_of;
use crate::{Inventory, Member, Peer};

/// With no file to remove, up to this many old manifests are not worth a commit.
const SPARE_MANIFESTS: u64 = 16;
/// After an outage every lease looks run out, so they get this many times their time.
const GRACE: u32 = 10;
/// A listing is not one moment, so it could miss both a mark that goes and the one that comes.
const KEPT_FLOORS: usize = 2;

impl Member {
    /// One round. Gives the number of files that it removed.
    pub fn collect(&self) -> Result<usize> {
        // A node that joins after the leases have been listed starts at this manifest or later.
        let newest = self.manifest_number();
        let (needed, expired) = self.oldest_needed(newest, &self.renew()?)?;
        let (chain, store) = (&self.chain, &self.store);
        let remove = |names: &[String]| match names {
            [] => Ok(()),
            _ => chain.retry("remove objects from", || chain.bucket.remove(names)),
        };
        remove(&expired)?;

        let mut unlisted = self.unlisted()?;
        if unlisted.is_empty() && self.uncollected_manifests() <= SPARE_MANIFESTS {
            return Ok(0);
        }
        self.backend.raise_floor(store.core(), needed)?;

        let floor = self.floor();
        // If it is gone, another collector is further on.
        let Some(oldest) = chain.manifest(floor)? else { return Ok(0) };
        let oldest = Inventory::of(&chain.decode(&oldest)?);
        unlisted.retain(|name| oldest.rules_out(name));
        remove(&unlisted)?;

        chain.retry("write to", || chain.bucket.put(&floor_name(floor), Default::default()))?;
        let listing = chain.above(0)?;
        let manifests = listing.manifests.into_iter().filter(|number| *number < floor);
        let floors = listing.floors.into_iter().rev().skip(KEPT_FLOORS);
        remove(&Vec::from_iter(manifests.map(manifest_name).chain(floors.map(floor_name))))?;
        Ok(unlisted.len())
    }

    /// The files in the bucket that the store does not have: replaced ones, and those under way.
    pub(crate) fn unlisted(&self) -> Result<Vec<String>> {
        let (chain, current, mut unlisted) = (&self.chain, self.inventory(), Vec::new());
        for folder in Inventory::FOLDERS {
            let objects = chain.retry("list", || chain.bucket.list(folder, None))?.into_iter();
            unlisted.extend(objects.map(|object| object.name).filter(|name| current.lacks(name)));
        }
        Ok(unlisted)
    }

    /// The oldest manifest that a lease needs, up to `needed`, and the leases that have run out.
    fn oldest_needed(&self, mut needed: u64, peers: &[Peer]) -> Result<(u64, Vec<String>)> {
        let grace = if self.is_steady() { 1 } else { GRACE };
        let mut expired = Vec::new();
        for peer in peers {
            let Some(claim) = claim_of(&self.chain, peer)? else { continue };
            let time = self.options.lease.max(Duration::from_secs(claim.seconds));
            if peer.silence() > time.saturating_mul(grace) {
                expired.push(peer.object());
            } else {
                needed = needed.min(claim.needed);
            }
        }
        Ok((needed, expired))
    }
}
