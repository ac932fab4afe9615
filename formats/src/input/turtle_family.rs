//! Tells apart the formats that start alike: N-Triples, N-Quads, Turtle, TriG and patches.

use oxttl::{TriGParser, TurtleParser};

use super::HEAD_BYTES;
use super::detect::Guess;
use crate::syntax::{Format, MAX_DEPTH, Reason, has_scheme, read_line};

/// How many lines decide between the formats.
const SAMPLE_LINES: usize = 40;

/// What follows the white space and `#` comments at the start of a text.
pub(super) fn after_comments(mut text: &[u8]) -> &[u8] {
    loop {
        text = text.trim_ascii_start();
        if !text.starts_with(b"#") {
            return text;
        }
        text = &text[memchr::memchr2(b'\n', b'\r', text).unwrap_or(text.len())..];
    }
}

/// The format that a text is plainly in. `body` starts after any comments.
pub(super) fn format(body: &[u8], is_whole: bool, claimed: Option<Format>) -> Option<Format> {
    let first = significant_lines(body).next()?;
    if is_patch_row(first) {
        return Some(Format::Patch);
    }
    let sample = sample(body, is_whole);
    let turtle_or_trig = |otherwise| match claimed {
        Some(Format::TriG) => Format::TriG,
        _ if sample.contains(&b'{') && Parsed::of(sample).has_graphs => Format::TriG,
        _ => otherwise,
    };
    if is_directive(first) {
        return Some(turtle_or_trig(Format::Turtle));
    }
    let Lines { triples, quads, others } = Lines::count(sample, SAMPLE_LINES);
    // With no name to go by, one abbreviation among many plain lines is enough to make it Turtle.
    if triples + quads <= others || claimed.is_none() && quads == 0 {
        let parsed = Parsed::of(sample);
        let plain = if triples <= others { 0 } else { Lines::count(sample, usize::MAX).triples };
        if parsed.has_graphs || parsed.is_turtle && parsed.triples > plain {
            return Some(turtle_or_trig(if parsed.has_graphs {
                Format::TriG
            } else {
                Format::Turtle
            }));
        }
    }
    match claimed {
        _ if quads > 0 && quads >= triples && quads >= others => Some(Format::NQuads),
        Some(Format::Turtle | Format::TriG) => Some(turtle_or_trig(Format::Turtle)),
        Some(format) if format.is_line_based() => Some(format),
        _ => (triples + quads > 0 && triples + quads >= others).then_some(Format::NQuads),
    }
}

/// Guesses the format of a malformed text that starts with a subject and a predicate.
pub(super) fn guess_malformed(body: &[u8], is_whole: bool) -> Option<Guess> {
    let start = String::from_utf8_lossy(&body[..body.len().min(HEAD_BYTES)]);
    let mut words = start.split_ascii_whitespace();
    let is_node = |word: &str| match word.strip_prefix('<') {
        Some(iri) => iri.ends_with('>') && has_scheme(iri) && iri.contains(['/', '#']),
        None => word.starts_with("_:"),
    };
    let is_verb =
        |word: &str| matches!(word, "a" | "{") || word.starts_with('<') && has_scheme(&word[1..]);
    if !words.next().is_some_and(is_node) || !words.next().is_some_and(is_verb) {
        return None;
    }
    if !is_whole && memchr::memchr2(b'\n', b'\r', body).is_none() {
        return Some(Guess::Undecided);
    }
    let sample = sample(body, is_whole);
    let lines = Lines::count(sample, usize::MAX);
    let is_line_based = lines.triples + lines.quads >= Parsed::of(sample).triples.max(1);
    Some(Guess::Format(if is_line_based { Format::NQuads } else { Format::Turtle }))
}

/// The whole lines of the first [`HEAD_BYTES`], or else the first line.
fn sample(body: &[u8], is_whole: bool) -> &[u8] {
    if is_whole && body.len() <= HEAD_BYTES {
        return body;
    }
    let end = memchr::memrchr2(b'\n', b'\r', &body[..body.len().min(HEAD_BYTES)])
        .or_else(|| memchr::memchr2(b'\n', b'\r', body));
    end.map_or(body, |end| &body[..=end])
}

fn significant_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|byte| matches!(byte, b'\n' | b'\r'))
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty() && !line.starts_with(b"#"))
}

/// How the lines of a text read as N-Quads.
#[derive(Default)]
struct Lines {
    triples: usize,
    quads: usize,
    others: usize,
}

impl Lines {
    fn count(text: &[u8], most: usize) -> Self {
        let mut lines = Self::default();
        for line in significant_lines(text).take(most) {
            match read_line(Format::NQuads, line, false) {
                Ok(Some(quad)) if quad.graph_name.is_default_graph() => lines.triples += 1,
                Ok(_) => lines.quads += 1,
                // A forbidden IRI is no better in Turtle, so it is no sign of Turtle.
                Err(fault)
                    if fault.reason == Reason::Iri
                        && line.starts_with(b"<")
                        && line.ends_with(b".") =>
                {
                    lines.triples += 1
                }
                Err(_) => lines.others += 1,
            }
        }
        lines
    }
}

/// How a text reads as Turtle and as TriG, up to the first error.
struct Parsed {
    triples: usize,
    /// Turtle finds no error in it.
    is_turtle: bool,
    /// TriG gets further than Turtle.
    has_graphs: bool,
}

impl Parsed {
    fn of(text: &[u8]) -> Self {
        // The parser drops nested triple terms recursively, so it is kept from deep ones.
        let deep = memchr::memmem::find_iter(text, b"<<").nth(MAX_DEPTH);
        let text = String::from_utf8_lossy(&text[..deep.unwrap_or(text.len())]);
        let mut trig = TriGParser::new().lenient().low_level();
        trig.extend_from_slice(text.as_bytes());
        let quads = std::iter::from_fn(|| trig.parse_next()?.ok()).count();
        let mut turtle = TurtleParser::new().lenient().low_level();
        turtle.extend_from_slice(text.as_bytes());
        let mut triples = 0;
        let is_turtle = loop {
            match turtle.parse_next() {
                Some(Ok(_)) => triples += 1,
                Some(Err(_)) => break false,
                None => break true,
            }
        };
        Self { triples, is_turtle, has_graphs: quads > triples }
    }
}

fn is_patch_row(first: &[u8]) -> bool {
    let (code, rest) = first.split_at(first.iter().take_while(|b| b.is_ascii_uppercase()).count());
    let mut words = rest.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let starts_term = |word: &[u8]| word.starts_with(b"<") || word.starts_with(b"_:");
    let is_quoted = |word: &[u8]| matches!(word, [b'"' | b'\'', ..]);
    let is_number = |word: &[u8]| word.iter().all(u8::is_ascii_digit) && rest.ends_with(b" .");
    match code {
        b"TX" | b"TB" => rest.trim_ascii().starts_with(b"."),
        b"A" | b"D" => words.next().is_some_and(starts_term),
        b"H" | b"PA" => {
            words.nth(1).is_some_and(|word| starts_term(word) || is_quoted(word) || is_number(word))
        }
        b"PD" => {
            rest.ends_with(b".")
                && words.next().is_some_and(|it| is_quoted(it) || it.ends_with(b":"))
        }
        _ => false,
    }
}

fn is_directive(first: &[u8]) -> bool {
    let word =
        first.split(|byte| byte.is_ascii_whitespace() || *byte == b'<').next().unwrap_or(first);
    let is = |keyword: &str| word.eq_ignore_ascii_case(keyword.as_bytes());
    ["@prefix", "@prefix:", "@base", "@version"].into_iter().any(is)
        || (is("prefix") || is("base")) && first.contains(&b'<')
        || word == b"VERSION" && first.ends_with(b"\"")
}
