//! The spelling rules of Turtle's tokens: bare literals, escapes and names.

use oxrdf::vocab::xsd;

use super::Fault;

/// The datatype that Turtle gives to a word written without quotes.
pub(crate) fn bare_datatype(word: &str) -> Option<oxrdf::NamedNodeRef<'static>> {
    if matches!(word, "true" | "false") {
        return Some(xsd::BOOLEAN);
    }
    fn unsigned(text: &str) -> &str {
        text.strip_prefix(['+', '-']).unwrap_or(text)
    }
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (mantissa, exponent) = match unsigned(word).split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, Some(unsigned(exponent))),
        None => (unsigned(word), None),
    };
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if !digits(whole) || !digits(fraction) || whole.len() + fraction.len() == 0 {
        return None;
    }
    match exponent {
        Some(exponent) => (!exponent.is_empty() && digits(exponent)).then_some(xsd::DOUBLE),
        None if whole == mantissa => Some(xsd::INTEGER),
        None => (!fraction.is_empty()).then_some(xsd::DECIMAL),
    }
}

pub(super) fn unescape(text: &str, in_string: bool) -> Result<String, Fault> {
    let mut value = String::with_capacity(text.len());
    let mut rest = text;
    while let Some((plain, escape)) = rest.split_once('\\') {
        value.push_str(plain);
        let (character, length) = escaped(escape, in_string).ok_or_else(|| {
            let shown: String = escape.chars().take(5).collect();
            Fault::syntax(format!("'\\{shown}' does not start with a valid escape"))
        })?;
        value.push(character);
        rest = &escape[length..];
    }
    value.push_str(rest);
    Ok(value)
}

/// The character that follows a backslash, and the length of its spelling.
fn escaped(escape: &str, in_string: bool) -> Option<(char, usize)> {
    let hex = |from: usize, to: usize| {
        escape
            .get(from..to)?
            .chars()
            .try_fold(0, |code, digit| Some(code << 4 | digit.to_digit(16)?))
    };
    match escape.chars().next()? {
        'U' => Some((char::from_u32(hex(1, 9)?)?, 9)),
        'u' => char::from_u32(hex(1, 5)?).map(|character| (character, 5)).or_else(|| {
            // Java writes a character beyond the first plane as two escapes.
            escape.get(5..7).filter(|&next| next == "\\u")?;
            let pair = [hex(1, 5)? as u16, hex(7, 11)? as u16];
            Some((char::decode_utf16(pair).next()?.ok()?, 11))
        }),
        letter if in_string => {
            let index = "tbnrf\"'\\".find(letter)?;
            Some((char::from(b"\t\x08\n\r\x0C\"'\\"[index]), 1))
        }
        _ => None,
    }
}

/// Turtle's `PN_CHARS_BASE`.
pub(crate) fn is_letter(character: char) -> bool {
    matches!(character,
        'a'..='z' | 'A'..='Z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
        | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}'
        | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}'
        | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}' | '\u{10000}'..='\u{EFFFF}')
}

/// Turtle's `PN_CHARS`.
pub(crate) fn is_name_char(character: char) -> bool {
    is_letter(character)
        || matches!(character,
            '_' | '-' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

/// A valid blank node label, which is also a local name that needs no escape.
pub(crate) fn is_label(text: &str) -> bool {
    text.starts_with(|c: char| is_letter(c) || c == '_' || c.is_ascii_digit())
        && !text.ends_with('.')
        && text.chars().all(|c| is_name_char(c) || c == '.')
}

pub(crate) fn is_prefix_name(text: &str) -> bool {
    text.is_empty() || text.starts_with(is_letter) && is_label(text)
}
