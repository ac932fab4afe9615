//! The splitters: N-Quads into lines and tokens, and Turtle and TriG into statements.

#![no_main]

use quadmill_formats::fuzzing;
use quadmill_formats::syntax::Format;

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    fuzzing::check_fast_path(text);
    let formats = [Format::NQuads, Format::Turtle, Format::TriG];
    fuzzing::check_reader(formats[text.len() % formats.len()], text);
});
