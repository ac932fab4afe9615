//! RDF4J's binary RDF.

#![no_main]

use quadmill_formats::fuzzing;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fuzzing::check_binary(bytes));
