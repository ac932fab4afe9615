//! Which format a text is in.
//!
//! A format that the user states is obeyed. An extension is only a claim: it holds unless the
//! start of the text is plainly in another format.

use std::path::Path;

use oxttl::{TriGParser, TurtleParser};

use super::HEAD_BYTES;
use crate::syntax::{Fault, Format, MAX_DEPTH, Reason, extension, read_line};

/// What is known about an input besides its text.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hints<'a> {
    /// From `--format` or a media type.
    pub format: Option<Format>,
    pub path: Option<&'a Path>,
    /// A strict read holds a file to its extension.
    pub strict: bool,
    /// The user gave a table mapping.
    pub table: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Detection {
    Format(Format),
    /// To be skipped in a folder, and refused when it was asked for by name.
    NotRdf(Fault),
}

/// Extensions that many files have which are not RDF.
const GENERIC_EXTENSIONS: [&str; 3] = ["xml", "json", "patch"];
/// How many lines decide between the formats that start alike.
const SAMPLE_LINES: usize = 40;

/// Decides from the first [`HEAD_BYTES`] of a text, or from all of it if it is shorter.
pub fn detect(head: &[u8], hints: &Hints<'_>) -> Detection {
    if let Some(format) = hints.format {
        return Detection::Format(format);
    }
    match choose(&head[..head.len().min(HEAD_BYTES)], hints) {
        Ok(format) => Detection::Format(format),
        Err(why) => Detection::NotRdf(Fault::new(Reason::Format, why)),
    }
}

fn choose(head: &[u8], hints: &Hints<'_>) -> Result<Format, &'static str> {
    let named = hints.path.and_then(Format::from_path);
    let extension = hints.path.and_then(extension).unwrap_or_default();
    let claimed = named.filter(|_| !GENERIC_EXTENSIONS.contains(&extension.as_str()));
    if let Some(container) = container(head) {
        return Err(container);
    }
    let rdf_claim = claimed.filter(|format| !format.is_table());
    if let Some(format) = rdf_claim.filter(|_| hints.strict) {
        return Ok(format);
    }
    match by_content(head, rdf_claim).or(rdf_claim) {
        Some(format) => Ok(format),
        None if hints.table && (claimed.is_some() || !head.contains(&0)) => match claimed {
            Some(format) => Ok(format),
            None if matches!(extension.as_str(), "" | "txt" | "dat" | "xls") => Ok(Format::Csv),
            None => {
                Err("it is neither RDF nor a table by its name; --format csv reads it as a table")
            }
        },
        None if claimed.is_some() => Err("it is a table, which needs --subject and --vocabulary"),
        // Broken JSON-LD is an error to report, not a file to skip.
        None if named == Some(Format::JsonLd)
            && memchr::memmem::find(head, b"\"@context\"").is_some() =>
        {
            Ok(Format::JsonLd)
        }
        // An empty pipe holds no statements, in any format.
        None if hints.path.is_none() && significant_lines(head).next().is_none() => {
            Ok(Format::NQuads)
        }
        None if head.is_empty() => Err("it is empty"),
        None => Err("it is not RDF by its name or its content; if it is, name its --format"),
    }
}

fn container(head: &[u8]) -> Option<&'static str> {
    if head.starts_with(b"PK\x03\x04") || head.starts_with(b"\xD0\xCF\x11\xE0") {
        Some("it is a zip archive or a workbook; unpack it, or save the sheet as CSV")
    } else if head.get(257..262) == Some(b"ustar") && head[..257].contains(&0) {
        Some("it is a tar archive; unpack it and replay the folder")
    } else if head.starts_with(b"PAR1") || head.starts_with(b"BRDF") {
        Some("it is Parquet or RDF4J's binary RDF; export it as N-Quads instead")
    } else if super::Codec::of(head).is_some() {
        Some("it is compressed twice; decompress it once first")
    } else {
        None
    }
}

fn by_content(head: &[u8], claimed: Option<Format>) -> Option<Format> {
    let first = significant_lines(head).next()?;
    let holds = |text: &str| memchr::memmem::find(head, text.as_bytes()).is_some();
    if is_xml(first) && holds("http://www.w3.org/1999/02/22-rdf-syntax-ns#") && holds("xmlns") {
        return (!holds("<html")).then_some(Format::RdfXml);
    }
    if is_json(head) {
        let keywords = ["\"@context\"", "\"@id\"", "\"@graph\"", "\"@type\""];
        return keywords.into_iter().any(holds).then_some(Format::JsonLd);
    }
    if is_patch_row(first) {
        return Some(Format::Patch);
    }
    let terse = |otherwise| match claimed {
        Some(Format::TriG) => Format::TriG,
        _ if holds("{") && terse_format(head) == Some(Format::TriG) => Format::TriG,
        _ => otherwise,
    };
    if is_directive(first) {
        return Some(terse(Format::Turtle));
    }
    let (mut triples, mut quads, mut others) = (0, 0, 0);
    for line in significant_lines(head).take(SAMPLE_LINES) {
        match read_line(Format::NQuads, line, false) {
            Ok(Some(quad)) if quad.graph_name.is_default_graph() => triples += 1,
            Ok(_) => quads += 1,
            // A forbidden IRI is no better in Turtle, so it is no sign of Turtle.
            Err(fault)
                if fault.reason == Reason::Iri
                    && line.starts_with(b"<")
                    && line.ends_with(b".") =>
            {
                triples += 1
            }
            Err(_) => others += 1,
        }
    }
    if triples + quads <= others
        && let Some(format) = terse_format(head)
    {
        return Some(terse(format));
    }
    match claimed {
        _ if quads > 0 && quads >= triples && quads >= others => Some(Format::NQuads),
        Some(Format::Turtle | Format::TriG) => Some(terse(Format::Turtle)),
        Some(format) if format.is_line_based() => Some(format),
        _ => (triples + quads > 0 && triples + quads >= others).then_some(Format::NQuads),
    }
}

fn significant_lines(head: &[u8]) -> impl Iterator<Item = &[u8]> {
    head.split(|byte| matches!(byte, b'\n' | b'\r'))
        .map(<[u8]>::trim_ascii)
        .filter(|line| !line.is_empty() && !line.starts_with(b"#"))
}

/// An IRI holds no white space, and a root element with namespaces must.
fn is_xml(first: &[u8]) -> bool {
    let Some(rest) = first.strip_prefix(b"<") else {
        return false;
    };
    let after_name = rest.iter().find(|byte| byte.is_ascii_whitespace() || b"<>/".contains(byte));
    rest.starts_with(b"!") || after_name.is_none_or(u8::is_ascii_whitespace)
}

fn is_json(head: &[u8]) -> bool {
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!((marks.next(), marks.next()), (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{')))
}

fn is_patch_row(first: &[u8]) -> bool {
    let (code, rest) = first.split_at(first.iter().take_while(|b| b.is_ascii_uppercase()).count());
    let mut words = rest.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let starts_term = |word: &[u8]| word.starts_with(b"<") || word.starts_with(b"_:");
    let is_quoted = |word: &[u8]| word.starts_with(b"\"");
    match code {
        b"TX" | b"TB" => rest.trim_ascii().starts_with(b"."),
        b"A" | b"D" => words.next().is_some_and(starts_term),
        b"H" | b"PA" => words.nth(1).is_some_and(|word| starts_term(word) || is_quoted(word)),
        b"PD" => rest.ends_with(b".") && words.next().is_some_and(is_quoted),
        _ => false,
    }
}

fn is_directive(first: &[u8]) -> bool {
    let word =
        first.split(|byte| byte.is_ascii_whitespace() || *byte == b'<').next().unwrap_or(first);
    let sparql = [&b"prefix"[..], b"base"].iter().any(|key| word.eq_ignore_ascii_case(key));
    matches!(word, b"@prefix" | b"@prefix:" | b"@base" | b"@version")
        || sparql && first.contains(&b'<')
}

/// Turtle or TriG, if the head holds a statement of it before any error.
fn terse_format(head: &[u8]) -> Option<Format> {
    // The parser drops nested triple terms recursively, so it is kept from deep ones.
    let deep = memchr::memmem::find_iter(head, b"<<").nth(MAX_DEPTH);
    let head = String::from_utf8_lossy(&head[..deep.unwrap_or(head.len())]);
    let head = head.as_bytes();
    let mut trig = TriGParser::new().lenient().low_level();
    trig.extend_from_slice(head);
    let as_trig = std::iter::from_fn(|| trig.parse_next()?.ok()).count();
    let mut turtle = TurtleParser::new().lenient().low_level();
    turtle.extend_from_slice(head);
    let mut as_turtle = 0;
    let clean = loop {
        match turtle.parse_next() {
            Some(Ok(_)) => as_turtle += 1,
            Some(Err(_)) => break false,
            None => break true,
        }
    };
    if as_trig > as_turtle {
        Some(Format::TriG)
    } else {
        (clean && as_turtle > 0).then_some(Format::Turtle)
    }
}
