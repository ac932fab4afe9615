//! Keeps two threads from loading the same file, or under the scope of one pipe, at once.

use std::collections::BTreeSet;

use parking_lot::{Condvar, Mutex};

use super::progress::Key;

static LOCKED: Mutex<BTreeSet<Key>> = Mutex::new(BTreeSet::new());
static UNLOCKED: Condvar = Condvar::new();

/// The lock on a file or a scope. Keys are hashed under their store's key, so stores never share
/// one.
pub(super) struct LoadLock(Key);

impl LoadLock {
    pub fn wait(key: Key) -> Self {
        let mut locked = LOCKED.lock();
        while !locked.insert(key) {
            UNLOCKED.wait(&mut locked);
        }
        Self(key)
    }

    pub fn try_lock(key: Key) -> Option<Self> {
        let is_free = LOCKED.lock().insert(key);
        is_free.then(|| Self(key))
    }

    pub fn is_held(key: Key) -> bool {
        LOCKED.lock().contains(&key)
    }
}

impl Drop for LoadLock {
    fn drop(&mut self) {
        LOCKED.lock().remove(&self.0);
        UNLOCKED.notify_all();
    }
}
