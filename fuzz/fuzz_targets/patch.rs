//! RDF Patch.

#![no_main]

use quadmill_formats::fuzzing;

libfuzzer_sys::fuzz_target!(|text: &[u8]| fuzzing::check_patch(text));
