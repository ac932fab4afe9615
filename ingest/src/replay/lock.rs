//! Keeps two threads from loading the same file, or under the scope of one pipe, at once.

use std::collections::BTreeSet;

use parking_lot::{Condvar, Mutex};

use super::progress::Key;

static CLAIMED: Mutex<BTreeSet<Key>> = Mutex::new(BTreeSet::new());
static GIVEN_UP: Condvar = Condvar::new();

/// The right to load a file. Keys are hashed under their store's key, so stores never share one.
pub(super) struct Claim(Key);

impl Claim {
    pub fn wait(key: Key) -> Self {
        let mut claimed = CLAIMED.lock();
        while !claimed.insert(key) {
            GIVEN_UP.wait(&mut claimed);
        }
        Self(key)
    }

    pub fn if_free(key: Key) -> Option<Self> {
        let is_free = CLAIMED.lock().insert(key);
        is_free.then(|| Self(key))
    }

    pub fn is_held(key: Key) -> bool {
        CLAIMED.lock().contains(&key)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        CLAIMED.lock().remove(&self.0);
        GIVEN_UP.notify_all();
    }
}
