//! Free disk space. A reserve is kept back, so that a full store can still delete.

use std::sync::atomic::Ordering;

use super::Disk;
use crate::{Error, Memory, Result};

const LARGEST_RESERVE: u64 = 64 << 20;

#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub free: u64,
    pub total: u64,
}

impl Space {
    /// What is free for new statements and for merges.
    pub fn usable(self) -> u64 {
        self.free.saturating_sub(LARGEST_RESERVE.min(self.total / 32))
    }

    /// How many bytes more it takes to be sure that a full tail can become a chunk.
    pub fn lacking(self, memory: Memory) -> u64 {
        (memory.bytes() / 4).min(self.total / 10).saturating_sub(self.free)
    }
}

impl Disk {
    pub fn space(&self) -> Result<Space> {
        self.check("measure", "", self.device.space())
    }

    /// Refuses a commit of `bytes` that would reach into the reserve, and remembers having done so.
    pub fn admit_commit(&self, bytes: u64) -> Result<()> {
        let room = self.check_room(bytes);
        self.refused.store(if room.is_ok() { 0 } else { bytes }, Ordering::Relaxed);
        room
    }

    /// Why the last commit was refused, for as long as it would be refused again.
    pub fn disk_full_error(&self) -> Option<Error> {
        let refused = self.refused.load(Ordering::Relaxed);
        (refused > 0).then(|| self.check_room(refused).err())?
    }

    /// If the free space cannot be measured, the write is attempted anyway.
    fn check_room(&self, needed: u64) -> Result<()> {
        match self.space().map(Space::usable) {
            Ok(usable) if usable < needed => {
                Err(Error::DiskFull { path: self.root(), needed, usable })
            }
            _ => Ok(()),
        }
    }
}
