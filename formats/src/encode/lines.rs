//! The fast path for N-Triples and N-Quads.
//!
//! It splits a line into tokens and looks each one up without parsing it. It never rejects a line:
//! one with anything unusual in it goes to the full parser, which decides.

use std::mem;

use memchr::{memchr, memchr2};
use oxrdf::vocab::xsd;
use quadmill_upi::{Change, Encoder, canonical, needs_language};

use super::{Context, Interner};
use crate::syntax::{Fault, Format, MAX_TERM_BYTES, Verdict, check_iri, check_language, read_line};

/// A line without its end, which is LF, CR LF or CR.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    pub bytes: &'a [u8],
    /// The same, if it is UTF-8.
    text: Option<&'a str>,
    /// Where it starts in the whole text, and where the next line does.
    pub start: usize,
    pub end: usize,
}

/// The lines of a text.
pub struct Lines<'a> {
    bytes: &'a [u8],
    /// The same, if all of it is UTF-8.
    text: Option<&'a str>,
    offset: usize,
}

impl<'a> Lines<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, text: simdutf8::basic::from_utf8(bytes).ok(), offset: 0 }
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = Line<'a>;

    #[inline]
    fn next(&mut self) -> Option<Line<'a>> {
        let start = self.offset;
        let rest = self.bytes.get(start..).filter(|rest| !rest.is_empty())?;
        let (bytes, after) = rest.split_at(memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()));
        self.offset +=
            bytes.len() + if after.starts_with(b"\r\n") { 2 } else { after.len().min(1) };
        let text = match self.text {
            Some(whole) => whole.get(start..start + bytes.len()),
            None => simdutf8::basic::from_utf8(bytes).ok(),
        };
        Some(Line { bytes, text, start, end: self.offset })
    }
}

/// Reads the lines of one document into an interner.
pub struct LineReader<'a> {
    interner: &'a mut Interner,
    context: Context<'a>,
    format: Format,
    /// The target graph's term, once a statement has needed it.
    target: Option<u32>,
    /// The text of the last line up to its predicate, and its subject. The next line often repeats
    /// it.
    last_start: Option<(&'a str, u32)>,
    /// The text of the last line after its object, and its graph.
    last_end: Option<(&'a str, u32)>,
}

impl<'a> LineReader<'a> {
    pub fn new(interner: &'a mut Interner, format: Format, context: Context<'a>) -> Self {
        Self { interner, context, format, target: None, last_start: None, last_end: None }
    }

    /// Adds the line's statement, if it has one. A fault has the line number 1, and adds no row.
    #[inline]
    pub fn read(&mut self, line: Line<'a>) -> Result<(), Fault> {
        match line.text {
            Some("") => Ok(()),
            Some(text) if self.recognise(text).is_some() => Ok(()),
            _ => self.parse(line.bytes),
        }
    }

    #[cold]
    pub(super) fn parse(&mut self, line: &[u8]) -> Result<(), Fault> {
        let rows = self.interner.rows();
        let outcome = read_line(self.format, line, self.interner.strict).and_then(|quad| {
            let Some(quad) = quad else { return Ok(()) };
            let pushed = self.interner.push_quad(Change::Add, quad.as_ref(), &self.context);
            pushed.map_err(|fault| fault.at(1, 1))
        });
        if outcome.is_err() {
            self.interner.truncate(rows);
        }
        outcome
    }

    #[inline]
    pub(super) fn recognise(&mut self, line: &'a str) -> Option<()> {
        if line.len() > MAX_TERM_BYTES {
            return None;
        }
        let (subject, rest) = match self.last_start {
            Some((start, subject)) if line.starts_with(start) => (subject, &line[start.len()..]),
            _ if line.starts_with('#') => return Some(()),
            _ => {
                let (subject, rest) = self.node(line)?;
                let rest = after_whitespace(rest)?;
                self.last_start = Some((&line[..line.len() - rest.len()], subject));
                (subject, rest)
            }
        };
        let (predicate, rest) = self.iri(rest)?;
        let rest = after_whitespace(rest)?;
        let (object, end) =
            if rest.starts_with('"') { self.literal(rest)? } else { self.node(rest)? };
        let graph = match self.last_end {
            Some((known, graph)) if known == end => graph,
            _ => {
                let graph = self.graph(end)?;
                self.last_end = Some((end, graph));
                graph
            }
        };
        self.interner.push(Change::Add, [subject, predicate, object, graph]);
        Some(())
    }

    /// Reads all that follows the object.
    fn graph(&mut self, end: &'a str) -> Option<u32> {
        let is_full_stop = |text: &str| text.trim_matches([' ', '\t']) == ".";
        if !is_full_stop(end) {
            let (graph, rest) = self.node(after_whitespace(end)?)?;
            return (self.format == Format::NQuads && is_full_stop(rest)).then_some(graph);
        }
        Some(*self.target.get_or_insert_with(|| self.interner.target(self.context.target)))
    }

    #[inline]
    fn node(&mut self, text: &'a str) -> Option<(u32, &'a str)> {
        if text.starts_with('_') { self.blank_node(text) } else { self.iri(text) }
    }

    #[inline]
    fn iri(&mut self, text: &'a str) -> Option<(u32, &'a str)> {
        let (token, rest) = split_iri(text)?;
        let term = match self.interner.find(token) {
            Ok(term) => term,
            Err(vacancy) => match self.interner.encoded_id(token) {
                Some(term) => term,
                None if is_fine_iri(token) => self.interner.insert(vacancy, token),
                None => return None,
            },
        };
        Some((term, rest))
    }

    /// Takes labels of ASCII letters, digits, `_` and `-` that a space or a tab ends.
    fn blank_node(&mut self, text: &'a str) -> Option<(u32, &'a str)> {
        let is_inside = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
        let length = text.strip_prefix("_:")?.bytes().take_while(is_inside).count();
        let (token, rest) = text.split_at(length + 2);
        let label = &token[2..];
        if label.is_empty() || label.starts_with('-') || !rest.starts_with([' ', '\t']) {
            return None;
        }
        let term = match (self.context.scope_of)(label) {
            Some(scope) => self.interner.inline(scope.node(label.as_bytes())),
            None => self.interner.find(token).unwrap_or_else(|at| self.interner.insert(at, token)),
        };
        Some((term, rest))
    }

    #[inline]
    fn literal(&mut self, text: &'a str) -> Option<(u32, &'a str)> {
        let (quoted, rest) = text.split_at(closing_quote(text.as_bytes())? + 1);
        if let Some(rest) = rest.strip_prefix("^^") {
            let (datatype, rest) = split_iri(rest)?;
            let token = &text[..text.len() - rest.len()];
            return Some((self.typed(token, quoted, datatype)?, rest));
        }
        if let Some(rest) = rest.strip_prefix('@') {
            let is_inside = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'-';
            let (tag, rest) = rest.split_at(rest.bytes().take_while(is_inside).count());
            let token = &text[..text.len() - rest.len()];
            return Some((self.tagged(token, quoted, tag)?, rest));
        }
        Some((self.string(quoted)?, rest))
    }

    fn string(&mut self, quoted: &str) -> Option<u32> {
        match Encoder::inline_literal(quoted) {
            Some(upi) => is_canonical(quoted).then(|| self.interner.inline(upi)),
            None => self.stored_literal(quoted, || is_canonical(quoted)),
        }
    }

    fn typed(&mut self, token: &str, quoted: &str, datatype: &str) -> Option<u32> {
        // Only a valid literal is inlined, so it needs no other check.
        if let Some(upi) = Encoder::inline_literal(token) {
            return Some(self.interner.inline(upi));
        }
        let iri = &datatype[1..datatype.len() - 1];
        if iri == xsd::STRING.as_str() {
            return self.string(quoted);
        }
        let strict = self.interner.strict;
        self.stored_literal(token, || {
            is_canonical(quoted)
                && is_fine_iri(datatype)
                && !(strict && needs_language(iri.as_bytes()))
        })
    }

    fn tagged(&mut self, token: &str, quoted: &str, tag: &str) -> Option<u32> {
        let is_sound = || is_canonical(quoted) && is_fine_language(tag);
        if !tag.bytes().any(|byte| byte.is_ascii_uppercase()) {
            return self.stored_literal(token, is_sound);
        }
        // A direction must be written in lower case, so folding would let a bad one through.
        if tag.contains("--") {
            return None;
        }
        let mut folded = mem::take(&mut self.interner.scratch);
        folded.clear();
        folded.push_str(token);
        folded[quoted.len()..].make_ascii_lowercase();
        let term = self.stored_literal(&folded, is_sound);
        self.interner.scratch = folded;
        term
    }

    #[inline]
    fn stored_literal(&mut self, token: &str, is_sound: impl FnOnce() -> bool) -> Option<u32> {
        match self.interner.find(token) {
            Ok(term) => Some(term),
            Err(vacancy) => is_sound().then(|| self.interner.insert(vacancy, token)),
        }
    }
}

/// What follows one or more spaces or tabs.
#[inline]
fn after_whitespace(text: &str) -> Option<&str> {
    let gap = text.bytes().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
    (gap > 0).then(|| &text[gap..])
}

/// Splits after the first `>` of a text that starts with `<`.
#[inline]
fn split_iri(text: &str) -> Option<(&str, &str)> {
    if !text.starts_with('<') {
        return None;
    }
    text.split_at_checked(memchr(b'>', text.as_bytes())? + 1)
}

#[inline]
fn closing_quote(text: &[u8]) -> Option<usize> {
    let mut from = 1;
    loop {
        let at = from + memchr2(b'"', b'\\', text.get(from..)?)?;
        if text[at] == b'"' {
            return Some(at);
        }
        from = at + 2;
    }
}

fn is_canonical(quoted: &str) -> bool {
    canonical::is_string_body(&quoted.as_bytes()[1..quoted.len() - 1])
}

fn is_fine_iri(token: &str) -> bool {
    matches!(check_iri(&token[1..token.len() - 1]), Verdict::Fine)
}

fn is_fine_language(tag: &str) -> bool {
    let is_bare_language =
        matches!(tag.len(), 2 | 3) && tag.bytes().all(|b| b.is_ascii_alphabetic());
    is_bare_language || matches!(check_language(tag), Verdict::Fine)
}
