//! Which characters of a user's text may be shown as they are.

/// False for those that could move a terminal's cursor, end a line or reorder their neighbours.
pub fn is_printable(character: char) -> bool {
    !character.is_control()
        && !matches!(character, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}
