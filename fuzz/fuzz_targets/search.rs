//! Every notation of the search language. The first line is the search, and the rest a text.

#![no_main]

use quadmill_freetext::{Options, Syntax, parse};

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (search, text) = input.split_once('\n').unwrap_or((input, "A heat-pump manual, café"));
    for syntax in Syntax::ALL {
        match parse(search, syntax) {
            Ok(expression) => {
                expression.matches(text, Some("en"), Options::default());
            }
            Err(error) => {
                let reason = error.to_string();
                assert!(!matches!(syntax, Syntax::Typeahead), "keystrokes were refused: {reason}");
            }
        }
    }
});
