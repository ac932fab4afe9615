//! The allocator, and the thread that keeps the freed pages that it retains within `memory`.
//!
//! Builds need the same large buffers again and again, and fresh pages are slow, on a virtual
//! machine above all. So freed pages are kept for a while, but returned at once near the ceiling.
//! Huge pages are off: they add tens of megabytes, and clearing one stalls a commit or a read.

#![allow(unsafe_code, reason = "the mimalloc crate has no safe form of these calls")]

use std::time::Duration;
use std::{fs, thread};

use quadmill_database::Memory;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The share of the ceiling above which freed pages are returned.
const HIGH_WATER: f64 = 0.65;

/// mimalloc's `mi_option_purge_delay`, which its bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
const KEEP_MILLISECONDS: std::ffi::c_long = 30_000;

/// About how fast the process can grow, which says how soon to look again.
const BYTES_A_SECOND: f64 = 2e9;
const MIN_PAUSE: f64 = 0.005;

/// Does nothing on a system without `/proc`.
pub fn keep_within(memory: Memory) {
    if resident_bytes().is_none() {
        return;
    }
    // SAFETY: it takes no pointer, and no other thread sets options.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, KEEP_MILLISECONDS) };
    let high_water = memory.bytes() as f64 * HIGH_WATER;
    let watch = move || {
        while let Some(resident) = resident_bytes() {
            if resident > high_water {
                return_freed_pages();
            }
            let pause = ((high_water - resident) / BYTES_A_SECOND).max(MIN_PAUSE);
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

fn return_freed_pages() {
    // SAFETY: it takes no pointer, and any thread may call it at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_option_number_is_that_of_the_purge_delay() {
        // SAFETY: it takes no pointer.
        let default = unsafe { libmimalloc_sys::mi_option_get(super::PURGE_DELAY) };
        assert_eq!(default, 1000);
    }
}
