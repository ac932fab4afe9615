//! The one text of a term: canonical N-Triples, as RDF 1.2 defines it.
//!
//! This text is what is hashed, stored and exported. It folds only what RDF itself equates:
//! escapes, `xsd:string` and the case of language tags.

use oxrdf::vocab::xsd;
use oxrdf::{BaseDirection, LiteralRef, TermRef};

use crate::{BlankNodes, blank_node};

const HEX: &[u8; 16] = b"0123456789ABCDEF";
/// The first byte of U+FFFE and U+FFFF, the only characters beyond ASCII that are escaped.
const NONCHARACTER_LEAD: u8 = 0xef;

/// Appends a term. Scoped blank nodes, inside triple terms too, get the labels that they print as.
pub fn push_term(out: &mut String, term: TermRef<'_>, blank_nodes: BlankNodes<'_>) {
    let mut term = term;
    let mut depth = 0;
    // Only objects nest, so a loop serves where recursion would need a limit.
    loop {
        match term {
            TermRef::NamedNode(iri) => break push_iri(out, iri.as_str()),
            TermRef::BlankNode(node) => break push_blank_node(out, node.as_str(), blank_nodes),
            TermRef::Literal(literal) => break push_literal(out, literal),
            TermRef::Triple(triple) => {
                out.push_str("<<( ");
                push_term(out, triple.subject.as_ref().into(), blank_nodes);
                out.push(' ');
                push_iri(out, triple.predicate.as_str());
                out.push(' ');
                term = triple.object.as_ref();
                depth += 1;
            }
        }
    }
    for _ in 0..depth {
        out.push_str(" )>>");
    }
}

#[inline]
fn push_iri(out: &mut String, iri: &str) {
    out.push('<');
    out.push_str(iri);
    out.push('>');
}

fn push_blank_node(out: &mut String, label: &str, blank_nodes: BlankNodes<'_>) {
    out.push_str("_:");
    let scope = match blank_nodes {
        BlankNodes::StoreWide => None,
        BlankNodes::Scoped(scope_of) => scope_of(label),
    };
    match scope {
        Some(scope) => {
            out.extend(blank_node::printed(scope.node(label.as_bytes())).map(char::from))
        }
        None => out.push_str(label),
    }
}

fn push_literal(out: &mut String, literal: LiteralRef<'_>) {
    out.push('"');
    escape(literal.value(), |piece| out.push_str(piece));
    out.push('"');
    if let Some(language) = literal.language() {
        out.push('@');
        out.extend(language.chars().map(|letter| letter.to_ascii_lowercase()));
        out.push_str(match literal.direction() {
            Some(BaseDirection::Ltr) => "--ltr",
            Some(BaseDirection::Rtl) => "--rtl",
            None => "",
        });
    } else if literal.datatype() != xsd::STRING {
        out.push_str("^^");
        push_iri(out, literal.datatype().as_str());
    }
}

/// Whether a byte of a string may belong to a character that is escaped.
#[inline]
const fn is_suspect(byte: u8) -> bool {
    (byte < 0x20) | (byte == b'"') | (byte == b'\\') | (byte == 0x7f) | (byte == NONCHARACTER_LEAD)
}

/// Whether the string is surely written as it is. No early exit, so that it is vectorised.
#[inline]
fn is_plain(bytes: &[u8]) -> bool {
    !bytes.iter().fold(false, |found, &byte| found | is_suspect(byte))
}

fn short_escape(character: char) -> Option<&'static str> {
    Some(match character {
        '\u{8}' => "\\b",
        '\t' => "\\t",
        '\n' => "\\n",
        '\u{c}' => "\\f",
        '\r' => "\\r",
        '"' => "\\\"",
        '\\' => "\\\\",
        _ => return None,
    })
}

fn is_escaped(character: char) -> bool {
    matches!(character, '\0'..='\u{1f}' | '"' | '\\' | '\u{7f}' | '\u{fffe}' | '\u{ffff}')
}

/// Emits the escaped form of a string, without its quotes, in pieces.
#[inline]
pub(crate) fn escape(value: &str, mut emit: impl FnMut(&str)) {
    if is_plain(value.as_bytes()) {
        return emit(value);
    }
    let mut done = 0;
    for (at, character) in value.char_indices().filter(|(_, character)| is_escaped(*character)) {
        emit(&value[done..at]);
        done = at + character.len_utf8();
        if let Some(short) = short_escape(character) {
            emit(short);
            continue;
        }
        emit("\\u");
        for shift in [12, 8, 4, 0] {
            emit(char::from(HEX[character as usize >> shift & 15]).encode_utf8(&mut [0; 4]));
        }
    }
    emit(&value[done..]);
}

/// Reads what follows a backslash: the character and the bytes taken, if the escape is canonical.
pub fn unescape(rest: &[u8]) -> Option<(char, usize)> {
    let character = match rest.first()? {
        b'b' => '\u{8}',
        b't' => '\t',
        b'n' => '\n',
        b'f' => '\u{c}',
        b'r' => '\r',
        b'"' => '"',
        b'\\' => '\\',
        b'u' => {
            let code = rest.get(1..5)?.iter().try_fold(0, |code, digit| {
                Some(code << 4 | HEX.iter().position(|known| known == digit)? as u32)
            })?;
            let character = char::from_u32(code)?;
            let canonical = is_escaped(character) && short_escape(character).is_none();
            return canonical.then_some((character, 5));
        }
        _ => return None,
    };
    Some((character, 1))
}

/// Whether `body`, which is UTF-8, is canonical as the text between the quotes of a literal.
#[inline]
pub fn is_string_body(body: &[u8]) -> bool {
    if is_plain(body) {
        return true;
    }
    let mut rest = body;
    while let Some(at) = rest.iter().position(|&byte| is_suspect(byte)) {
        rest = match &rest[at..] {
            [b'\\', after @ ..] => match unescape(after) {
                Some((_, taken)) => &after[taken..],
                None => return false,
            },
            [NONCHARACTER_LEAD, 0xbf, 0xbe | 0xbf, ..] => return false,
            [NONCHARACTER_LEAD, after @ ..] => after,
            _ => return false,
        };
    }
    true
}
