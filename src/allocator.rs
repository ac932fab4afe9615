//! The allocator, and the thread that keeps what it holds back within `memory`.
//!
//! mimalloc keeps freed pages for a second, which spares a busy process most of its page faults
//! but can add hundreds of megabytes. So near the ceiling it is told to return them at once.

use std::time::Duration;
use std::{fs, thread};

use quadmill_storage::Memory;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The share of the ceiling above which freed pages are returned.
const HIGH_WATER: f64 = 0.65;

/// About how fast the process can grow, which says how soon to look again.
const BYTES_A_SECOND: f64 = 2e9;
const SHORTEST_PAUSE: f64 = 0.005;

/// Does nothing on a system without `/proc`.
pub fn keep_within(memory: Memory) {
    let high_water = memory.bytes() as f64 * HIGH_WATER;
    let watch = move || {
        while let Some(resident) = resident_bytes() {
            if resident > high_water {
                return_freed_pages();
            }
            let pause = ((high_water - resident) / BYTES_A_SECOND).max(SHORTEST_PAUSE);
            thread::sleep(Duration::from_secs_f64(pause));
        }
    };
    if let Err(error) = thread::Builder::new().name("memory".into()).spawn(watch) {
        tracing::warn!("cannot watch the memory in use: {error}");
    }
}

fn resident_bytes() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let size = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(size.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0)
}

#[allow(unsafe_code, reason = "the mimalloc crate has no safe form of this call")]
fn return_freed_pages() {
    // SAFETY: it takes no pointer, and any thread may call it at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
