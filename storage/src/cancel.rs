//! Ending a long job early, and the failpoints at which tests make one panic or stall.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crate::{Error, Result};

/// Asks running jobs to end early, with [`Error::Cancelled`] and nothing changed.
#[derive(Clone, Debug, Default)]
pub struct Cancel {
    own: Arc<AtomicBool>,
    parent: Option<Arc<Self>>,
}

impl Cancel {
    /// Returns a token that is cancelled with this one, and can also be cancelled alone.
    pub fn child(&self) -> Self {
        Self { own: Arc::default(), parent: Some(Arc::new(self.clone())) }
    }

    pub fn cancel(&self) {
        self.own.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn check(&self) -> Result<()> {
        let mut lineage = std::iter::successors(Some(self), |each| each.parent.as_deref());
        if lineage.any(|each| each.own.load(Ordering::Relaxed)) {
            return Err(Error::Cancelled);
        }
        Ok(())
    }

    /// A [`failpoint`] that under `QUADMILL_FAILPOINT=stall:PLACE` waits to be cancelled.
    pub fn failpoint(&self, place: &str) -> Result<()> {
        failpoint(place);
        while is_asked("stall", place) {
            self.check()?;
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }
}

/// Whether a test of the binary has asked for `action` at `place`. Never in a release build.
fn is_asked(action: &str, place: &str) -> bool {
    static ASKED: LazyLock<String> =
        LazyLock::new(|| std::env::var("QUADMILL_FAILPOINT").unwrap_or_default());
    cfg!(debug_assertions) && ASKED.split_once(':') == Some((action, place))
}

/// Panics in a debug build that was started with `QUADMILL_FAILPOINT=panic:PLACE`.
#[inline]
pub fn failpoint(place: &str) {
    assert!(!is_asked("panic", place), "the failpoint {place} was reached");
}
