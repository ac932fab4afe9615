//! The forms that a string may have where an IRI is expected, and the resolution of relative ones.

use crate::syntax::has_scheme;

pub(super) fn is_keyword(text: &str) -> bool {
    const NAMES: [&str; 23] = [
        "id",
        "type",
        "value",
        "context",
        "graph",
        "language",
        "list",
        "base",
        "container",
        "direction",
        "import",
        "included",
        "index",
        "json",
        "nest",
        "none",
        "prefix",
        "propagate",
        "protected",
        "reverse",
        "set",
        "version",
        "vocab",
    ];
    text.strip_prefix('@').is_some_and(|name| NAMES.contains(&name))
}

/// JSON-LD reserves these for keywords.
pub(super) fn has_keyword_form(text: &str) -> bool {
    let is_name = |name: &str| !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphabetic());
    text.strip_prefix('@').is_some_and(is_name)
}

pub(super) fn is_blank(text: &str) -> bool {
    text.starts_with("_:")
}

/// Whether it is an absolute IRI or a blank node label.
pub(super) fn is_resource(text: &str) -> bool {
    has_scheme(text) || is_blank(text)
}

/// The prefix and suffix of what may be a compact IRI.
pub(super) fn split_compact(text: &str) -> Option<(&str, &str)> {
    let (prefix, suffix) = text.split_once(':')?;
    (!prefix.is_empty() && prefix != "_" && !suffix.starts_with("//")).then_some((prefix, suffix))
}

/// Resolves a relative reference as RFC 3986, 5.2 says. oxiri does not serve here, because it
/// leaves the dot segments in a base and after an authority.
pub(super) fn resolve(base: &str, reference: &str) -> String {
    let (scheme, base) = base.split_at(base.find(':').map_or(0, |colon| colon + 1));
    let (base_authority, base_path, base_rest) = split(base);
    let (authority, path, rest) = split(reference);
    if path.is_empty() && authority.is_empty() {
        let query = if rest.starts_with('?') { "" } else { before(base_rest, &['#']) };
        return [scheme, base_authority, base_path, query, rest].concat();
    }
    let folder = match base_path.rfind('/') {
        _ if !authority.is_empty() || path.starts_with('/') => "",
        Some(slash) => &base_path[..=slash],
        None if base_authority.is_empty() => "",
        None => "/",
    };
    let authority = if authority.is_empty() { base_authority } else { authority };
    [scheme, authority, &remove_dot_segments(&[folder, path].concat()), rest].concat()
}

fn before<'a>(text: &'a str, marks: &[char]) -> &'a str {
    &text[..text.find(marks).unwrap_or(text.len())]
}

/// The authority with its two slashes, the path, and the query and fragment.
fn split(text: &str) -> (&str, &str, &str) {
    let authority =
        text.strip_prefix("//").map_or(0, |rest| 2 + before(rest, &['/', '?', '#']).len());
    let (authority, text) = text.split_at(authority);
    let (path, rest) = text.split_at(before(text, &['?', '#']).len());
    (authority, path, rest)
}

fn remove_dot_segments(mut path: &str) -> String {
    let mut output = String::with_capacity(path.len());
    while !path.is_empty() {
        let slash = usize::from(path.starts_with('/'));
        let (segment, rest) = path.split_at(slash + before(&path[slash..], &['/']).len());
        path = match segment {
            "." | ".." => rest.strip_prefix('/').unwrap_or(rest),
            "/." | "/.." => {
                if segment == "/.." {
                    output.truncate(output.rfind('/').unwrap_or(0));
                }
                if rest.is_empty() { "/" } else { rest }
            }
            _ => {
                output.push_str(segment);
                rest
            }
        };
    }
    output
}
