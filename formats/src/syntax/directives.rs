//! Finds the prefix and base directives in Turtle that is about to be rejected.
//!
//! To read on after losing one would store the rest of the file under the wrong IRIs. The text
//! does not parse, so this goes by looks, inside strings too, and errs towards finding one.

use memchr::memmem;

use super::Format;
use super::scan::{Scan, is_line_end, is_name_byte, is_space};

/// Text that looks like a directive.
pub(super) struct Directive<'a> {
    pub offset: usize,
    sets: Sets<'a>,
    /// `None` if it cannot be made out.
    iri: Option<&'a [u8]>,
    /// It stands apart from the text before it, and lacks nothing.
    is_whole: bool,
}

#[derive(Clone, Copy)]
enum Sets<'a> {
    Base,
    Prefix(&'a [u8]),
    SomePrefix,
}

impl Directive<'_> {
    /// Whether later text would get wrong IRIs without it. What is not bound gives only errors.
    pub fn may_change(&self, base: Option<&str>, prefixes: &[(&str, &str)]) -> bool {
        let differs = |bound: &str| self.iri != Some(bound.as_bytes());
        match self.sets {
            Sets::Base => base.is_some_and(differs),
            Sets::Prefix(name) => {
                prefixes.iter().any(|(bound, iri)| bound.as_bytes() == name && differs(iri))
            }
            Sets::SomePrefix => !prefixes.is_empty(),
        }
    }
}

/// Everything in a statement that may be a directive, in no order.
pub(super) fn suspects(text: &[u8]) -> impl Iterator<Item = Directive<'_>> {
    misspelt(text).into_iter().chain(spelt_out(text))
}

/// Where the directives start that a statement ran into for want of its dot, in order.
pub(super) fn swallowed(text: &[u8]) -> Vec<usize> {
    // A long string may have been closed by the quotes that open the next one.
    let long_string = [b"\"\"\"", b"'''"].iter().filter_map(|q| memmem::find(text, *q)).min();
    let mut offsets: Vec<usize> = spelt_out(text)
        .filter(|found| found.is_whole && found.offset < long_string.unwrap_or(text.len()))
        .map(|found| found.offset)
        .collect();
    offsets.sort_unstable();
    let (mut scan, mut fed) = (Scan::new(Format::Turtle), 0);
    offsets.retain(|&offset| {
        scan.feed(&text[std::mem::replace(&mut fed, offset)..offset]);
        scan.is_between_tokens()
    });
    offsets
}

/// Looks for directives in a statement that is too large to hold.
#[derive(Default)]
pub(super) struct Lookout {
    window: Vec<u8>,
    pub saw_one: bool,
}

impl Lookout {
    /// Covers a keyword and a prefix name that lie across two pieces.
    const OVERLAP: usize = 1 << 10;

    pub fn feed(&mut self, text: &[u8]) {
        for piece in text.chunks(64 << 10) {
            self.window.drain(..self.window.len().saturating_sub(Self::OVERLAP));
            self.window.extend_from_slice(piece);
            self.saw_one = self.saw_one || spelt_out(&self.window).next().is_some();
        }
    }
}

fn spelt_out(text: &[u8]) -> impl Iterator<Item = Directive<'_>> {
    [(&b"PREFIX"[..], Sets::SomePrefix), (b"BASE", Sets::Base)].into_iter().flat_map(
        move |(keyword, sets)| {
            memchr::memchr2_iter(keyword[0], keyword[0].to_ascii_lowercase(), text)
                .filter_map(move |at| at_keyword(text, at, keyword, sets))
        },
    )
}

fn at_keyword<'a>(
    text: &'a [u8],
    at: usize,
    keyword: &[u8],
    sets: Sets<'a>,
) -> Option<Directive<'a>> {
    let (word, rest) = text[at..].split_at_checked(keyword.len())?;
    if !word.eq_ignore_ascii_case(keyword) {
        return None;
    }
    let marked = text[..at].ends_with(b"@");
    let offset = at - usize::from(marked);
    let previous = text[..offset].last().copied();
    // A file that was cut inside a name and joined to another has no space before the keyword.
    let stands_out = marked || word == keyword;
    let runs_on = rest.first().is_some_and(|&byte| is_name_byte(byte) && !(marked && byte == b':'));
    if runs_on || !stands_out && previous.is_some_and(is_name_byte) {
        return None;
    }
    let Some((sets, rest)) = up_to_iri(rest, sets) else {
        let before = text[..offset].iter().rfind(|byte| !b" \t".contains(byte));
        let opens_line = before.is_none_or(|&byte| stands_out && is_line_end(byte));
        return opens_line.then_some(Directive { offset, sets, iri: None, is_whole: false });
    };
    let closed = closed_iri(rest);
    let ends = closed.is_some_and(|(_, rest)| !marked || rest.trim_ascii_start().starts_with(b"."));
    let is_whole = ends && previous.is_some_and(is_space);
    Some(Directive { offset, sets, iri: closed.map(|(iri, _)| iri), is_whole })
}

/// A statement with the shape of a directive, whatever its first word, as in `@prefx a: <b> .`
fn misspelt(text: &[u8]) -> Option<Directive<'_>> {
    let marked = text.strip_prefix(b"@");
    let word = marked.unwrap_or(text);
    let rest = &word[word.iter().position(|byte| !byte.is_ascii_alphabetic())?..];
    if !is_space(*rest.first()?) {
        return None;
    }
    let (sets, rest) = up_to_iri(rest, Sets::SomePrefix)
        .or_else(|| marked.and_then(|_| up_to_iri(rest, Sets::Base)))?;
    Some(Directive { offset: 0, sets, iri: closed_iri(rest).map(|(iri, _)| iri), is_whole: false })
}

/// Reads from the end of a keyword to just after the `<`.
fn up_to_iri<'a>(text: &'a [u8], sets: Sets<'a>) -> Option<(Sets<'a>, &'a [u8])> {
    let text = text.trim_ascii_start();
    let (sets, rest) = match sets {
        Sets::Base => (sets, text),
        Sets::Prefix(_) | Sets::SomePrefix => {
            let (name, rest) = text.split_at(text.iter().position(|&byte| !is_name_byte(byte))?);
            (Sets::Prefix(name.strip_suffix(b":")?), rest.trim_ascii_start())
        }
    };
    Some((sets, rest.strip_prefix(b"<")?))
}

/// The IRI up to its `>`, and the text after that.
fn closed_iri(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let end = text.iter().position(|&byte| is_space(byte) || b"<>".contains(&byte))?;
    let rest = text[end..].strip_prefix(b">")?;
    rest.first().is_none_or(|&byte| is_space(byte) || byte == b'.').then_some((&text[..end], rest))
}
