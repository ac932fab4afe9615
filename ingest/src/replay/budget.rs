//! The memory and the threads that all replays of a process share.

use std::io;
use std::sync::LazyLock;

use parking_lot::{Condvar, Mutex};
use quadmill_storage::cores;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Smaller blocks repeat too many terms; the tables of larger ones leave the processor's cache.
const SMALLEST_BLOCK: usize = 256 << 10;
const LARGEST_BLOCK: usize = 4 << 20;

static IN_FLIGHT: Mutex<usize> = Mutex::new(0);
static RELEASED: Condvar = Condvar::new();

/// A size that lets every core parse one block while another waits.
pub(super) fn block_bytes(budget_bytes: usize) -> usize {
    (budget_bytes / (2 * cores() + 2)).clamp(SMALLEST_BLOCK, LARGEST_BLOCK)
}

/// The threads that parse blocks. They are not those of the indexer, whose jobs are long.
pub(super) fn pool() -> io::Result<&'static ThreadPool> {
    static POOL: LazyLock<Result<ThreadPool, String>> = LazyLock::new(|| {
        let builder = ThreadPoolBuilder::new()
            .num_threads(cores())
            .thread_name(|n| format!("replay-parse-{n}"));
        // The committer notices a panic when the channel of that block closes.
        builder
            .panic_handler(drop)
            .start_handler(|_| quadmill_storage::run_in_background())
            .build()
            .map_err(|error| error.to_string())
    });
    POOL.as_ref().map_err(|why| io::Error::other(why.clone()))
}

/// A share of the budget, held from when a block is cut until the store has taken its rows.
pub(super) struct Permit(usize);

impl Permit {
    /// Waits for room. A block larger than the whole budget goes through alone.
    pub fn wait(bytes: usize, budget_bytes: usize) -> Self {
        let mut in_flight = IN_FLIGHT.lock();
        while *in_flight > 0 && *in_flight + bytes > budget_bytes {
            // The condition variable wakes threads in order of arrival, so no input is starved.
            RELEASED.wait(&mut in_flight);
        }
        *in_flight += bytes;
        Self(bytes)
    }

    /// May exceed the budget. The committer needs this, since only it can free permits.
    pub fn without_waiting(bytes: usize) -> Self {
        *IN_FLIGHT.lock() += bytes;
        Self(bytes)
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        *IN_FLIGHT.lock() -= self.0;
        RELEASED.notify_all();
    }
}
