//! SPARQL queries and updates.

#![no_main]

use quadmill_query::parse::{self, Context};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let prefixes = |prefix: &str| (prefix.len() < 4).then(|| format!("http://e/{prefix}#"));
    let context = Context { base: Some("http://e/base"), prefixes: &prefixes };
    parse::is_update(text);
    // Printing walks the whole tree, so it tests the stack that the parser asks for.
    let outcomes = [
        parse::query(text, &context).map(|tree| parse::with_stack(tree.stack(), || tree.to_sse())),
        parse::update(text, &context).map(|tree| parse::with_stack(tree.stack(), || tree.to_sse())),
    ];
    assert!(outcomes.iter().any(Result::is_err), "the text is both a query and an update");
    let lines = text.replace("\r\n", "\n");
    for error in outcomes.into_iter().filter_map(Result::err) {
        let line = lines.split(['\r', '\n']).nth(error.line - 1).expect("the line is in the text");
        assert!(error.column <= line.chars().count() + 1, "{error}");
    }
});
