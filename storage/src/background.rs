//! Work that gives way to commits and reads when processors are short.

use std::sync::LazyLock;

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::{Error, Result};

/// Lowers the priority of the calling thread for good, to about a tenth of the others' weight.
pub fn run_in_background() {
    // Only on Linux is niceness a thread's own. Failing to give way is no reason to stop.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}

/// The threads that build chunks, one for each core.
pub(crate) fn pool() -> Result<&'static ThreadPool> {
    static POOL: LazyLock<Result<ThreadPool>> = LazyLock::new(|| {
        let builder = ThreadPoolBuilder::new().thread_name(|number| format!("build-{number}"));
        builder.start_handler(|_| run_in_background()).build().map_err(Error::internal)
    });
    POOL.as_ref().map_err(Error::clone)
}
