//! Suggests a fix for the characters that text picks up when it is copied from a web page or a word
//! processor. The parsers' own errors say only what they expected.

/// What to tell the user when a parser stops at the start of `rest`.
pub fn suggest_fix(rest: &str) -> Option<&'static str> {
    match rest.chars().next()? {
        '`' if rest.starts_with("```") => Some("remove the ``` lines, which belong to Markdown"),
        '“' | '”' | '„' | '‘' | '’' => {
            Some("replace the curly quotes with straight ones")
        }
        '\u{200B}'..='\u{200F}' | '\u{FEFF}' => Some("remove the invisible character"),
        space if space.is_whitespace() && !space.is_ascii() => {
            Some("replace the no-break space, or the like, with a plain one")
        }
        _ => None,
    }
}
