//! Refuses JSON-LD that is small to read but huge to expand.
//!
//! Every value may repeat the longest IRI of its document, and terms that are defined through one
//! another make both a long IRI and a deep recursion.

use serde_json::{Map, Value};

use crate::syntax::{Fault, MAX_DEPTH, MAX_EXPANSION, MAX_TERM_BYTES, Reason};

/// IRIs up to this length are safe for as many values as a node may hold.
const ORDINARY_IRI_BYTES: usize = 512;

/// Checks well-formed JSON that holds about `values` values.
pub(super) fn check(json: &[u8], values: usize) -> Result<(), Fault> {
    let (mut longest, mut defined) = (0, 0);
    let mut after_id = false;
    let mut rest = json;
    while let Some((string, after)) = next_string(rest) {
        rest = after;
        let value = after.trim_ascii_start().strip_prefix(b":");
        if value.is_some() || after_id {
            longest = longest.max(string.len());
        }
        let is_key = |key: &str| {
            value.is_some()
                && string.len() < 64
                && serde_json::from_slice::<String>(string).is_ok_and(|found| found == key)
        };
        // An inline `data:` IRI is long too, but is an object, with nothing after it to repeat it.
        after_id = (string.ends_with(b"id\"") && (is_key("@id") || is_key("id")))
            && value
                .and_then(next_string)
                .is_some_and(|(_, after)| !after.trim_ascii_start().starts_with(b"}"));
        if let Some(value) = value
            && (string == b"\"@context\"" || string.contains(&b'\\') && is_key("@context"))
            && let Some(Ok(context)) =
                serde_json::Deserializer::from_slice(value).into_iter().next()
        {
            defined = defined.max(longest_definition(&context)?);
        }
    }
    let longest = longest + defined;
    let allowed = (json.len() * MAX_EXPANSION as usize).clamp(MAX_TERM_BYTES, 4 * MAX_TERM_BYTES);
    if longest > ORDINARY_IRI_BYTES && longest.saturating_mul(values) > allowed {
        let message = format!(
            "{values} values under an IRI of {longest} bytes may expand beyond the limit of \
             {MAX_EXPANSION} times the input"
        );
        return Err(Fault::new(Reason::Expansion, message));
    }
    Ok(())
}

/// The next string, with its quotes, and what follows it.
fn next_string(json: &[u8]) -> Option<(&[u8], &[u8])> {
    let json = &json[memchr::memchr(b'"', json)?..];
    let mut end = 1;
    loop {
        end += memchr::memchr2(b'"', b'\\', json.get(end..)?)?;
        if json[end] == b'"' {
            return Some(json.split_at(end + 1));
        }
        end += 2;
    }
}

fn longest_definition(context: &Value) -> Result<usize, Fault> {
    match context {
        Value::Array(contexts) => contexts.iter().map(longest_definition).sum(),
        Value::Object(terms) => {
            let mut known = Known::default();
            terms.keys().try_fold(0, |longest, term| {
                Ok(longest.max(definition(terms, term, 0, &mut known)?.length))
            })
        }
        _ => Ok(0),
    }
}

type Known<'a> = foldhash::HashMap<&'a str, Definition>;

#[derive(Clone, Copy, Default)]
struct Definition {
    length: usize,
    /// How many terms it is defined through.
    chain: usize,
}

fn definition<'a>(
    terms: &'a Map<String, Value>,
    term: &'a str,
    depth: usize,
    known: &mut Known<'a>,
) -> Result<Definition, Fault> {
    let Some(value) = terms.get(term) else {
        return Ok(Definition::default());
    };
    if let Some(&definition) = known.get(term) {
        return Ok(definition);
    }
    // A cycle ends here, and is the parser's to report.
    known.insert(term, Definition::default());
    let members =
        ["@id", "@reverse", "@type", "@index"].into_iter().filter_map(|key| value.get(key));
    let mut own = Definition::default();
    for iri in members.chain([value]).filter_map(Value::as_str).chain([term]) {
        for used in [iri, iri.split(':').next().unwrap_or(iri)] {
            if depth > MAX_DEPTH || own.chain > MAX_DEPTH {
                return Err(Fault::too_deep());
            }
            let used = definition(terms, used, depth + 1, known)?;
            own.length = own.length.max(used.length + iri.len());
            own.chain = own.chain.max(used.chain + 1);
        }
    }
    known.insert(term, own);
    Ok(own)
}
