//! JSON-LD.

#![no_main]

use quadmill_formats::fuzzing;
use quadmill_formats::syntax::Format;

libfuzzer_sys::fuzz_target!(|text: &[u8]| fuzzing::check_reader(Format::JsonLd, text));
