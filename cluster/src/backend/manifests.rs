//! Follows the manifests of other nodes, and adds the next.

use std::collections::BTreeSet;
use std::time::Duration;

use quadmill_storage::backend::{Core, Manifest, Revision};
use quadmill_storage::{Error, Generation, Result, Snapshot};

use super::BucketBackend;
use crate::Inventory;
use crate::inventory::begun_under;

/// The pause after a lost race grows by this much, for as many losses as [`MOST_BACKOFFS`].
const BACKOFF: Duration = Duration::from_millis(10);
const MOST_BACKOFFS: u32 = 25;
/// How often a node looks whether another's writer lease has ended.
pub(super) const LEASE_CHECK: Duration = Duration::from_millis(20);

/// What a change makes of the manifest that it is shown.
pub(super) enum Decision {
    Propose,
    /// Another node has the writer lease.
    Wait,
    /// There is nothing to change.
    Skip,
}

impl BucketBackend {
    pub(super) fn follow(&self, core: &Core) -> Result<()> {
        let known = core.snapshot().manifest().number;
        let Some(newest) = self.chain.newest(known)? else { return Ok(()) };
        let newest = self.chain.decode(&newest)?;
        // Followers need each commit's chunks as they were before any merge.
        for number in (known + 1..newest.number).take_while(|_| core.keeps_history()) {
            let Some(bytes) = self.chain.manifest(number)? else { break };
            self.adopt(core, self.chain.decode(&bytes)?, None)?;
        }
        self.adopt(core, newest, None)
    }

    fn adopt(&self, core: &Core, manifest: Manifest, own: Option<&Revision>) -> Result<()> {
        core.adopt(manifest, own, |manifest| self.device.list_objects(manifest))
    }

    /// Has `revise` change the newest manifest, again after each lost race, and uploads the files
    /// that it adds. Gives the generation of the manifest that it made or skipped.
    pub(super) fn amend(
        &self,
        core: &Core,
        mut revise: impl FnMut(&Snapshot, &mut Revision) -> Result<Decision>,
    ) -> Result<Generation> {
        let (mut uploaded, mut has_followed, mut losses) = (BTreeSet::new(), false, 0);
        loop {
            let current = core.snapshot();
            let mut next = Revision::of(&current);
            match revise(&current, &mut next)? {
                Decision::Skip if has_followed => return Ok(current.generation()),
                Decision::Skip => {}
                Decision::Wait => {
                    core.check_open()?;
                    self.chain.clock.pause(LEASE_CHECK);
                }
                Decision::Propose => {
                    next.cluster.id = getrandom::u64().map_err(Error::internal)?;
                    let manifest = next.manifest_after(current.manifest());
                    let mut absent = new_files(current.manifest(), &manifest)?;
                    absent.retain(|name| !uploaded.contains(name));
                    if !absent.is_empty() {
                        next.keep_records_resident()?;
                        self.chain.upload(&core.path(), &absent)?;
                        uploaded.extend(absent);
                    } else if has_followed {
                        if self.chain.propose(manifest.number, manifest.encode()?.into())? {
                            let generation = manifest.generation();
                            return self.adopt(core, manifest, Some(&next)).map(|()| generation);
                        }
                        core.metrics().manifest_races.inc();
                        losses = MOST_BACKOFFS.min(losses + 1);
                        self.chain.clock.pause(BACKOFF * losses);
                    }
                }
            }
            drop((current, next));
            self.follow(core)?;
            has_followed = true;
        }
    }
}

/// Refuses files that are so old that garbage collection may remove them.
fn new_files(previous: &Manifest, next: &Manifest) -> Result<Vec<String>> {
    let known = Inventory::of(previous);
    let new =
        Vec::from_iter(Inventory::of(next).files.into_iter().filter(|name| known.lacks(name)));
    if new.iter().any(|name| begun_under(name) < previous.cluster.unwrap_or_default().floor) {
        return Err(Error::Overtaken("this node's lease ran out while it wrote".into()));
    }
    Ok(new)
}
