//! The manifest, and the opening of a store that it describes.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| quadmill_storage::fuzzing::check_manifest(bytes));
