//! SPARQL's tokens. What they may hold is checked here only as far as finding their end needs.

use quadmill_formats::syntax::suggest_fix;

use super::error::Fault;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Iri,
    PrefixedName,
    Variable,
    BlankNode,
    String,
    Language,
    Number,
    Word,
    Mark,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub at: usize,
}

impl Token<'_> {
    /// Whether this is the keyword or the punctuation mark.
    pub fn is(&self, text: &str) -> bool {
        matches!(self.kind, Kind::Word | Kind::Mark) && self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_any(&self, texts: &[&str]) -> bool {
        texts.iter().any(|text| self.is(text))
    }

    pub fn fault(&self, problem: impl Into<String>) -> Fault {
        Fault::new(self.at, problem)
    }
}

/// What the grammar knows and the characters do not.
#[derive(Clone, Copy, Default)]
pub(super) struct Expecting {
    /// An operand of an expression came last, so `<` starts no IRI and `-` no number.
    pub operator: bool,
    /// The mark that closes the innermost bracket.
    pub closer: &'static str,
}

pub(super) struct Lexer<'a> {
    text: &'a str,
    pub at: usize,
    /// No prefixed name starts before this byte. Without it, each word of `true-true-…` would
    /// search all the rest for a colon.
    words_until: usize,
}

impl<'a> Lexer<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, words_until: 0 }
    }

    pub fn read(&mut self, expecting: Expecting) -> Result<Token<'a>, Fault> {
        self.skip_space();
        let (rest, is_word) = (&self.text[self.at..], self.at < self.words_until);
        let (kind, length) =
            measure(rest, expecting, is_word).map_err(|problem| Fault::new(self.at, problem))?;
        if kind == Kind::Word && !is_word {
            self.words_until = self.at + dotted_name(rest);
        }
        let token = Token { kind, text: &rest[..length], at: self.at };
        self.at += length;
        Ok(token)
    }

    fn skip_space(&mut self) {
        let mut in_comment = false;
        while let Some(&byte) = self.text.as_bytes().get(self.at) {
            match byte {
                b'\n' | b'\r' => in_comment = false,
                b'#' => in_comment = true,
                b' ' | b'\t' => {}
                _ if in_comment => {}
                _ => break,
            }
            self.at += 1;
        }
    }
}

fn measure(rest: &str, expecting: Expecting, is_word: bool) -> Result<(Kind, usize), String> {
    let Some(first) = rest.chars().next() else {
        return Ok((Kind::End, 0));
    };
    if !expecting.closer.is_empty() && rest.starts_with(expecting.closer) {
        return Ok((Kind::Mark, expecting.closer.len()));
    }
    let bytes = rest.as_bytes();
    let signed = usize::from(matches!(first, '+' | '-') && !expecting.operator);
    if let length @ 1.. = number(&bytes[signed..]) {
        return Ok((Kind::Number, signed + length));
    }
    Ok(match bytes {
        [b'<', b'<', b'(', ..] if !expecting.operator => (Kind::Mark, 3),
        [b'<', b'<', ..] if !expecting.operator => (Kind::Mark, 2),
        [b'<', ..] if !expecting.operator => {
            let end = bytes.iter().position(|byte| matches!(byte, b'>' | b'\n' | b'\r'));
            let end = end.filter(|&end| bytes[end] == b'>');
            (Kind::Iri, end.ok_or("the IRI that starts here has no closing `>`")? + 1)
        }
        [b'"' | b'\'', ..] => (Kind::String, string(bytes)?),
        [b'?' | b'$', ..] if rest[1..].starts_with(starts_label) => {
            (Kind::Variable, 1 + span(&rest[1..], |c| c != '-' && continues_name(c)))
        }
        [b'_', b':', ..] if rest[2..].starts_with(starts_label) => {
            (Kind::BlankNode, 2 + dotted_name(&rest[2..]))
        }
        [b'@', b'a'..=b'z' | b'A'..=b'Z', ..] => (Kind::Language, 1 + language(&rest[1..])),
        [b'<' | b'>' | b'!', b'=', ..]
        | [b'&', b'&', ..]
        | [b'|' | b'{', b'|', ..]
        | [b'^', b'^', ..] => (Kind::Mark, 2),
        _ if "(){}[],;.*/+-=<>!|^?~".contains(first) => (Kind::Mark, 1),
        _ if first == ':' || starts_name(first) => {
            let prefix = if is_word { 0 } else { dotted_name(rest) };
            match rest[prefix..].strip_prefix(':') {
                Some(local) => (Kind::PrefixedName, prefix + 1 + local_name(local)),
                None => (Kind::Word, span(rest, |c| c != '-' && continues_name(c))),
            }
        }
        _ => {
            let advice = suggest_fix(rest).map(|advice| format!("; {advice}"));
            return Err(format!("unexpected character {first:?}{}", advice.unwrap_or_default()));
        }
    })
}

fn span(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|character| !belongs(character)).unwrap_or(text.len())
}

/// The length of the unsigned number that `bytes` start with, or 0.
fn number(bytes: &[u8]) -> usize {
    let digits = |from: usize| bytes.iter().skip(from).take_while(|b| b.is_ascii_digit()).count();
    let exponent = |at: usize| {
        let sign = usize::from(matches!(bytes.get(at + 1), Some(b'+' | b'-')));
        match (bytes.get(at), digits(at + 1 + sign)) {
            (Some(b'e' | b'E'), count @ 1..) => 1 + sign + count,
            _ => 0,
        }
    };
    let mut length = digits(0);
    if bytes.get(length) == Some(&b'.') {
        let fraction = digits(length + 1);
        if fraction > 0 || length > 0 && exponent(length + 1) > 0 {
            length += 1 + fraction;
        }
    }
    if length == 0 { 0 } else { length + exponent(length) }
}

fn string(bytes: &[u8]) -> Result<usize, &'static str> {
    let long = bytes.starts_with(&[bytes[0]; 3]);
    let quotes = &bytes[..if long { 3 } else { 1 }];
    let mut at = quotes.len();
    loop {
        at += match &bytes[at..] {
            rest if rest.starts_with(quotes) => return Ok(at + quotes.len()),
            [b'\\', b't' | b'b' | b'n' | b'r' | b'f' | b'"' | b'\'' | b'\\', ..] => 2,
            [b'\\', escape @ ..] => {
                let problem = "the string that starts here holds a bad escape; \
                               write a backslash as \\\\";
                1 + code_point(escape).ok_or(problem)?.1
            }
            [b'\n' | b'\r', ..] if !long => {
                return Err("the string that starts here is not closed on its line");
            }
            [] => return Err("the string that starts here is not closed"),
            _ => 1,
        };
    }
}

/// The characters that the inside of a string stands for; `None` if an escape is malformed.
pub(super) fn unescape(mut text: &str) -> Option<String> {
    let mut plain = String::with_capacity(text.len());
    while let Some((before, escape)) = text.split_once('\\') {
        let (character, length) = match escape.bytes().next()? {
            b't' => ('\t', 1),
            b'b' => ('\u{8}', 1),
            b'n' => ('\n', 1),
            b'r' => ('\r', 1),
            b'f' => ('\u{c}', 1),
            byte @ (b'"' | b'\'' | b'\\') => (byte.into(), 1),
            _ => code_point(escape.as_bytes())?,
        };
        plain.push_str(before);
        plain.push(character);
        text = &escape[length..];
    }
    Some(plain + text)
}

/// Reads `uXXXX` or `UXXXXXXXX`: the character and the bytes taken.
fn code_point(escape: &[u8]) -> Option<(char, usize)> {
    let length = match escape.first()? {
        b'u' => 5,
        b'U' => 9,
        _ => return None,
    };
    let mut digits = escape.get(1..length)?.iter();
    let code = digits.try_fold(0, |code, &d| Some(code << 4 | char::from(d).to_digit(16)?))?;
    Some((char::from_u32(code)?, length))
}

/// A language tag and its direction.
fn language(text: &str) -> usize {
    let mut length = span(text, |c| c.is_ascii_alphabetic());
    while let Some(rest) = text[length..].strip_prefix('-') {
        if let Some(direction) = rest.strip_prefix('-') {
            return length + 2 + span(direction, |c| c.is_ascii_alphabetic());
        }
        match span(rest, |c| c.is_ascii_alphanumeric()) {
            0 => break,
            subtag => length += 1 + subtag,
        }
    }
    length
}

/// A name that may hold dots but not end in one.
fn dotted_name(text: &str) -> usize {
    text[..span(text, |c| c == '.' || continues_name(c))].trim_end_matches('.').len()
}

fn local_name(text: &str) -> usize {
    let (mut at, mut end) = (0, 0);
    while let Some(character) = text[at..].chars().next() {
        let belongs = if at == 0 { starts_label(character) } else { continues_name(character) };
        at += match &text.as_bytes()[at..] {
            [b'\\', escaped, ..] if b"_~.-!$&'()*+,;=/?#@%".contains(escaped) => 2,
            [b'%', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => 3,
            [b'.', ..] if at > 0 => 1,
            _ if belongs || character == ':' => character.len_utf8(),
            _ => break,
        };
        if character != '.' {
            end = at;
        }
    }
    end
}

fn starts_name(character: char) -> bool {
    matches!(character,
        'a'..='z' | 'A'..='Z' | '\u{c0}'..='\u{d6}' | '\u{d8}'..='\u{f6}' | '\u{f8}'..='\u{2ff}'
        | '\u{370}'..='\u{37d}' | '\u{37f}'..='\u{1fff}' | '\u{200c}'..='\u{200d}'
        | '\u{2070}'..='\u{218f}' | '\u{2c00}'..='\u{2fef}' | '\u{3001}'..='\u{d7ff}'
        | '\u{f900}'..='\u{fdcf}' | '\u{fdf0}'..='\u{fffd}' | '\u{10000}'..='\u{effff}')
}

fn starts_label(character: char) -> bool {
    starts_name(character) || character == '_' || character.is_ascii_digit()
}

fn continues_name(character: char) -> bool {
    starts_label(character)
        || matches!(character, '-' | '\u{b7}' | '\u{300}'..='\u{36f}' | '\u{203f}'..='\u{2040}')
}
