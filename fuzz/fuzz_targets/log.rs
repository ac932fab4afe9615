//! The recovery of the log, and the commits in its frames.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadmill_storage::fuzzing::check_log(bytes));
