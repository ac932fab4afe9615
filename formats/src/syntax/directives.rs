//! Finds the prefix and base directives in Turtle that is about to be rejected.
//!
//! If reading went on after a lost directive, the rest of the file would be stored under the wrong
//! IRIs. The text does not parse, so this searches for keywords, even inside strings, and prefers a
//! false match to a missed one.

use memchr::memmem;

use super::Format;
use super::scan::{StatementScanner, is_line_end, is_name_byte, is_space};

/// Text that looks like a directive.
pub(super) struct Directive<'a> {
    pub offset: usize,
    kind: DirectiveKind<'a>,
    /// `None` if it is malformed.
    iri: Option<&'a [u8]>,
    /// It follows white space and is complete.
    is_whole: bool,
}

#[derive(Clone, Copy)]
enum DirectiveKind<'a> {
    Base,
    Prefix(&'a [u8]),
    SomePrefix,
}

impl Directive<'_> {
    /// Whether later text would get wrong IRIs without it. Losing a new prefix gives only errors,
    /// so only a change of an existing one counts.
    pub fn may_change(&self, base: Option<&str>, prefixes: &[(&str, &str)]) -> bool {
        let differs = |bound: &str| self.iri != Some(bound.as_bytes());
        match self.kind {
            DirectiveKind::Base => base.is_some_and(differs),
            DirectiveKind::Prefix(name) => {
                prefixes.iter().any(|(bound, iri)| bound.as_bytes() == name && differs(iri))
            }
            DirectiveKind::SomePrefix => !prefixes.is_empty(),
        }
    }
}

/// Everything in a statement that may be a directive, in no order.
pub(super) fn candidates(text: &[u8]) -> impl Iterator<Item = Directive<'_>> {
    with_misspelled_keyword(text).into_iter().chain(with_keyword(text))
}

/// The offsets, in order, of the directives that a statement includes because its final dot is
/// missing.
pub(super) fn after_missing_dot(text: &[u8]) -> Vec<usize> {
    // A long string may have been closed by the quotes that open the next one.
    let long_string = [b"\"\"\"", b"'''"].iter().filter_map(|q| memmem::find(text, *q)).min();
    let mut offsets: Vec<usize> = with_keyword(text)
        .filter(|found| found.is_whole && found.offset < long_string.unwrap_or(text.len()))
        .map(|found| found.offset)
        .collect();
    offsets.sort_unstable();
    let (mut scan, mut fed) = (StatementScanner::new(Format::Turtle), 0);
    offsets.retain(|&offset| {
        scan.feed(&text[std::mem::replace(&mut fed, offset)..offset]);
        scan.is_between_tokens()
    });
    offsets
}

/// Looks for directives in a statement that is too large to hold.
#[derive(Default)]
pub(super) struct DirectiveDetector {
    window: Vec<u8>,
    pub saw_one: bool,
}

impl DirectiveDetector {
    /// Covers a keyword and a prefix name that span two reads.
    const OVERLAP: usize = 1 << 10;

    pub fn feed(&mut self, text: &[u8]) {
        for chunk in text.chunks(64 << 10) {
            self.window.drain(..self.window.len().saturating_sub(Self::OVERLAP));
            self.window.extend_from_slice(chunk);
            self.saw_one = self.saw_one || with_keyword(&self.window).next().is_some();
        }
    }
}

fn with_keyword(text: &[u8]) -> impl Iterator<Item = Directive<'_>> {
    [(&b"PREFIX"[..], DirectiveKind::SomePrefix), (b"BASE", DirectiveKind::Base)]
        .into_iter()
        .flat_map(move |(keyword, kind)| {
            memchr::memchr2_iter(keyword[0], keyword[0].to_ascii_lowercase(), text)
                .filter_map(move |at| at_keyword(text, at, keyword, kind))
        })
}

fn at_keyword<'a>(
    text: &'a [u8],
    at: usize,
    keyword: &[u8],
    kind: DirectiveKind<'a>,
) -> Option<Directive<'a>> {
    let (word, rest) = text[at..].split_at_checked(keyword.len())?;
    if !word.eq_ignore_ascii_case(keyword) {
        return None;
    }
    let has_at_sign = text[..at].ends_with(b"@");
    let offset = at - usize::from(has_at_sign);
    let previous = text[..offset].last().copied();
    // A file that was cut inside a name and joined to another has no space before the keyword.
    let stands_out = has_at_sign || word == keyword;
    let runs_on =
        rest.first().is_some_and(|&byte| is_name_byte(byte) && !(has_at_sign && byte == b':'));
    if runs_on || !stands_out && previous.is_some_and(is_name_byte) {
        return None;
    }
    let Some((kind, rest)) = up_to_iri(rest, kind) else {
        let before = text[..offset].iter().rfind(|byte| !b" \t".contains(byte));
        let opens_line = before.is_none_or(|&byte| stands_out && is_line_end(byte));
        return opens_line.then_some(Directive { offset, kind, iri: None, is_whole: false });
    };
    let closed = closed_iri(rest);
    let ends =
        closed.is_some_and(|(_, rest)| !has_at_sign || rest.trim_ascii_start().starts_with(b"."));
    let is_whole = ends && previous.is_some_and(is_space);
    Some(Directive { offset, kind, iri: closed.map(|(iri, _)| iri), is_whole })
}

/// A statement with the shape of a directive, whatever its first word, as in `@prefx a: <b> .`
fn with_misspelled_keyword(text: &[u8]) -> Option<Directive<'_>> {
    let has_at_sign = text.strip_prefix(b"@");
    let word = has_at_sign.unwrap_or(text);
    let rest = &word[word.iter().position(|byte| !byte.is_ascii_alphabetic())?..];
    if !is_space(*rest.first()?) {
        return None;
    }
    let (kind, rest) = up_to_iri(rest, DirectiveKind::SomePrefix)
        .or_else(|| has_at_sign.and_then(|_| up_to_iri(rest, DirectiveKind::Base)))?;
    Some(Directive { offset: 0, kind, iri: closed_iri(rest).map(|(iri, _)| iri), is_whole: false })
}

/// Reads from the end of a keyword to just after the `<`.
fn up_to_iri<'a>(text: &'a [u8], kind: DirectiveKind<'a>) -> Option<(DirectiveKind<'a>, &'a [u8])> {
    let text = text.trim_ascii_start();
    let (kind, rest) = match kind {
        DirectiveKind::Base => (kind, text),
        DirectiveKind::Prefix(_) | DirectiveKind::SomePrefix => {
            let (name, rest) = text.split_at(text.iter().position(|&byte| !is_name_byte(byte))?);
            (DirectiveKind::Prefix(name.strip_suffix(b":")?), rest.trim_ascii_start())
        }
    };
    Some((kind, rest.strip_prefix(b"<")?))
}

/// The IRI up to its `>`, and the text after that.
fn closed_iri(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = text.iter().position(|&byte| is_space(byte) || b"<>".contains(&byte))?;
    let rest = text[end..].strip_prefix(b">")?;
    rest.first().is_none_or(|&byte| is_space(byte) || byte == b'.').then_some((&text[..end], rest))
}
