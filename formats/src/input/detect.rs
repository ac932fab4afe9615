//! Detects the format of a text.
//!
//! A format that the user states always wins. The file's extension is used unless the start of the
//! text is clearly in another format. XML and JSON are called "not RDF" only after all of the text
//! has been searched.

use std::path::Path;

use memchr::memmem;

use super::{HEAD_BYTES, turtle_family, unsupported};
use crate::namespaces::RDF;
use crate::syntax::{Fault, Format, XmlContent, extension, has_scheme, sniff_xml};

/// What is known about an input besides its text.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hints<'a> {
    /// From `--format` or a media type.
    pub format: Option<Format>,
    pub path: Option<&'a Path>,
    /// In a strict read, the extension overrides the content.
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

/// The result of looking at the start of a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Guess {
    Format(Format),
    NotRdf(&'static str),
    /// It holds RDF in an unsupported form, so it is an error and must not be skipped.
    Unsupported(&'static str),
    /// More text is needed: there are only comments so far, or an unfinished statement.
    Undecided,
    /// It is XML or JSON with no sign of RDF so far.
    NoRdfYet,
}

pub(super) const NOT_RDF: &str =
    "it is not RDF by its name or its content; if it is, name its --format";
/// Extensions that many files have which are not RDF.
const GENERIC_EXTENSIONS: [&str; 3] = ["xml", "json", "patch"];

impl Hints<'_> {
    fn extension(&self) -> String {
        self.path.and_then(extension).unwrap_or_default()
    }

    fn claimed(&self) -> Option<Format> {
        let named = self.path.and_then(Format::from_path);
        named.filter(|_| !GENERIC_EXTENSIONS.contains(&self.extension().as_str()))
    }

    /// The RDF syntax that the name claims.
    pub(super) fn claimed_rdf(&self) -> Option<Format> {
        self.claimed().filter(|format| !format.is_table())
    }
}

/// `is_whole` says that no text follows `head`.
pub(super) fn guess(head: &[u8], is_whole: bool, hints: &Hints<'_>) -> Guess {
    let claimed = hints.claimed_rdf();
    let found = unsupported::container(head, hints.path)
        .or(claimed.filter(|_| hints.strict).map(Guess::Format))
        .or_else(|| by_content(turtle_family::after_comments(head), is_whole, claimed))
        .or(claimed.map(Guess::Format));
    match found.unwrap_or_else(|| by_fallback_rules(head, is_whole, hints)) {
        Guess::NotRdf(why) if claimed.is_some() => Guess::Unsupported(why),
        guess => guess,
    }
}

/// Whether a part of an XML or JSON document shows that the document may be RDF.
pub(super) fn has_sign_of_rdf(text: &[u8]) -> bool {
    has_json_ld_key(text) || memmem::find(text, RDF.as_bytes()).is_some()
}

fn by_content(body: &[u8], is_whole: bool, claimed: Option<Format>) -> Option<Guess> {
    if !is_whole && body.len() < HEAD_BYTES / 2 {
        return Some(Guess::Undecided);
    }
    if is_xml(body)
        && let Some(guess) = xml(body, is_whole)
    {
        return Some(guess);
    }
    if !is_json(body) {
        return turtle_family::format(body, is_whole, claimed).map(Guess::Format);
    }
    if claimed == Some(Format::JsonLd) || has_json_ld_key(body) {
        Some(Guess::Format(Format::JsonLd))
    } else if is_rdf_json(body) {
        Some(Guess::Unsupported("it is RDF/JSON, which is not read; convert it to N-Quads"))
    } else {
        (!is_whole).then_some(Guess::NoRdfYet)
    }
}

/// For a text that neither its name nor its content clearly shows to be RDF. Malformed RDF must be
/// reported as an error, and not skipped.
fn by_fallback_rules(head: &[u8], is_whole: bool, hints: &Hints<'_>) -> Guess {
    let (body, extension) = (turtle_family::after_comments(head), hints.extension());
    match hints.claimed() {
        Some(format) if hints.table => return Guess::Format(format),
        Some(_) => return Guess::NotRdf("it is a table, which needs --subject and --vocabulary"),
        None => {}
    }
    let may_be_table = hints.table && !head.contains(&0);
    if may_be_table && matches!(extension.as_str(), "" | "txt" | "dat" | "xls") {
        return Guess::Format(Format::Csv);
    }
    if let Some(guess) = turtle_family::guess_malformed(body, is_whole) {
        return guess;
    }
    if body.starts_with(b"<") {
        if let Some(guess) = xml(body, is_whole) {
            return guess;
        }
        if extension != "md"
            && let Some(guess) = broken_xml(body, is_whole)
        {
            return guess;
        }
    }
    match hints.path.and_then(unsupported::by_name) {
        Some(guess) => guess,
        None if extension == "json" && has_json_ld_key(head) => Guess::Format(Format::JsonLd),
        None if may_be_table => Guess::NotRdf(
            "it is neither RDF nor a table by its name; --format csv reads it as a table",
        ),
        // What an export of no statements writes.
        None if (hints.path.is_none() || extension == "json") && body.trim_ascii_end() == b"[]" => {
            Guess::Format(Format::JsonLd)
        }
        // An empty pipe holds no statements, in any format.
        None if hints.path.is_none() && body.is_empty() => Guess::Format(Format::NQuads),
        None if head.is_empty() => Guess::NotRdf("it is empty"),
        None => Guess::NotRdf(NOT_RDF),
    }
}

/// Tells an XML tag from an IRI. An IRI holds no white space, and a root element with namespaces
/// must.
fn is_xml(body: &[u8]) -> bool {
    let Some(rest) = body.strip_prefix(b"<") else {
        return false;
    };
    let after_name = rest.iter().find(|byte| byte.is_ascii_whitespace() || b"<>/".contains(byte));
    matches!(rest, [b'!' | b'?', ..]) || after_name.is_none_or(u8::is_ascii_whitespace)
}

fn xml(body: &[u8], is_whole: bool) -> Option<Guess> {
    // A head may end inside a character or a reference.
    let end = memchr::memrchr(b'>', body).filter(|_| !is_whole).map_or(body.len(), |at| at + 1);
    match sniff_xml(&body[..end]) {
        XmlContent::RdfXml => Some(Guess::Format(Format::RdfXml)),
        XmlContent::OtherRdf(why) => Some(Guess::Unsupported(why)),
        XmlContent::Foreign(what) => Some(Guess::NotRdf(what)),
        XmlContent::Unfinished if !is_whole => Some(Guess::NoRdfYet),
        XmlContent::Plain | XmlContent::Unfinished | XmlContent::Malformed => None,
    }
}

/// XML that cannot be read up to its first sign of RDF is judged by the strings in it.
fn broken_xml(body: &[u8], is_whole: bool) -> Option<Guess> {
    let namespace = memmem::find(body, RDF.as_bytes());
    let before = body[..namespace.unwrap_or(body.len())].to_ascii_lowercase();
    if memmem::find(&before, b"<html").is_some() || sniff_xml(body) == XmlContent::Plain {
        return None;
    }
    match namespace {
        Some(_) => memmem::find(body, b"xmlns").map(|_| Guess::Format(Format::RdfXml)),
        None => (!is_whole).then_some(Guess::NoRdfYet),
    }
}

fn is_json(body: &[u8]) -> bool {
    let mut marks = body.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!((marks.next(), marks.next()), (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{')))
}

fn has_json_ld_key(text: &[u8]) -> bool {
    let is_key = |after: &[u8]| {
        ["context", "id", "graph", "type", "value", "list"].into_iter().any(|keyword| {
            let rest = after.strip_prefix(keyword.as_bytes()).and_then(|it| it.strip_prefix(b"\""));
            rest.is_some_and(|rest| rest.trim_ascii_start().starts_with(b":"))
        })
    };
    ["\"@", "\"\\u0040"]
        .into_iter()
        .any(|start| memmem::find_iter(text, start).any(|at| is_key(&text[at + start.len()..])))
}

/// It starts `{"subject": {"predicate": [{`, and goes on with a key that its objects have.
fn is_rdf_json(body: &[u8]) -> bool {
    let start = String::from_utf8_lossy(&body[..body.len().min(HEAD_BYTES)]);
    let parts =
        Vec::from_iter(start.splitn(7, '"').map(|part| part.replace(char::is_whitespace, "")));
    let parts = Vec::from_iter(parts.iter().map(String::as_str));
    matches!(parts[..], ["{", subject, ":{", predicate, ":[{", "type" | "value" | "lang" | "datatype", _]
        if (has_scheme(subject) || subject.starts_with("_:")) && has_scheme(predicate))
}
