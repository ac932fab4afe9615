//! Loads the manifests that other nodes commit, and commits the next one.

use std::collections::BTreeSet;
use std::time::Duration;

use quadmill_storage::backend::{Core, Manifest, Revision};
use quadmill_storage::{Error, Generation, Result, Snapshot};

use super::BucketBackend;
use crate::Inventory;

/// The pause after a lost race grows by this much, up to [`MOST_BACKOFFS`] times.
const BACKOFF: Duration = Duration::from_millis(10);
const MOST_BACKOFFS: u32 = 25;
/// How often a node checks whether another node has released the writer lease.
pub(super) const LEASE_POLL_INTERVAL: Duration = Duration::from_millis(20);

/// What to do with a revised manifest.
pub(super) enum Decision {
    Commit,
    /// Another node has the writer lease.
    Wait,
    /// There is nothing to change.
    Skip,
}

impl BucketBackend {
    pub(super) fn load_newest(&self, core: &Core) -> Result<()> {
        let known = core.snapshot().manifest().number;
        let Some(newest) = self.remote.newest(known)? else { return Ok(()) };
        // Readers of the change feed need each commit's chunks as they were before any resolving.
        for number in (known + 1..newest.number).take_while(|_| core.has_followers()) {
            let Some(manifest) = self.remote.manifest(number)? else { break };
            self.adopt(core, manifest, None)?;
        }
        self.adopt(core, newest, None)
    }

    fn adopt(&self, core: &Core, manifest: Manifest, own: Option<&Revision>) -> Result<()> {
        core.adopt(manifest, own, |manifest| self.device.list_objects(manifest))
    }

    /// Applies `revise` to the newest manifest, uploads the files that it adds, and commits it.
    /// Starts again if another node commits first. Returns the resulting generation.
    pub(super) fn update_manifest(
        &self,
        core: &Core,
        mut revise: impl FnMut(&Snapshot, &mut Revision) -> Result<Decision>,
    ) -> Result<Generation> {
        let (mut uploaded, mut is_refreshed, mut losses) = (BTreeSet::new(), false, 0);
        loop {
            let current = core.snapshot();
            let mut next = Revision::of(&current);
            match revise(&current, &mut next)? {
                Decision::Skip if is_refreshed => return Ok(current.generation()),
                Decision::Skip => {}
                Decision::Wait => {
                    core.check_open()?;
                    self.remote.clock.pause(LEASE_POLL_INTERVAL);
                }
                Decision::Commit => {
                    next.cluster.id = getrandom::u64().map_err(Error::internal)?;
                    let manifest = next.manifest_after(current.manifest());
                    let mut absent = new_files(current.manifest(), &manifest)?;
                    absent.retain(|name| !uploaded.contains(name));
                    if !absent.is_empty() {
                        next.keep_records_resident()?;
                        self.remote.upload(&core.path(), &absent)?;
                        uploaded.extend(absent);
                    } else if is_refreshed {
                        if self.remote.create_manifest(manifest.number, manifest.encode()?)? {
                            let generation = manifest.generation();
                            return self.adopt(core, manifest, Some(&next)).map(|()| generation);
                        }
                        core.metrics().manifest_races.inc();
                        losses = MOST_BACKOFFS.min(losses + 1);
                        self.remote.clock.pause(BACKOFF * losses);
                    }
                }
            }
            drop((current, next));
            self.load_newest(core)?;
            is_refreshed = true;
        }
    }
}

/// The files that `next` adds. Fails if one is so old that garbage collection may delete it.
fn new_files(previous: &Manifest, next: &Manifest) -> Result<Vec<String>> {
    let known = Inventory::of(previous);
    let new =
        Vec::from_iter(Inventory::of(next).files.into_iter().filter(|name| known.lacks(name)));
    if new.iter().any(|name| known.is_garbage(name)) {
        return Err(Error::LostRace("this node's lease expired while it wrote".into()));
    }
    Ok(new)
}
