//! Parameters by which other servers change an answer or an update. Ignoring one of them, like
//! any other unknown parameter, would give a wrong result.

use super::Parameters;
use crate::http::HttpError;

/// Each with what to do instead.
const FOREIGN: [(&str, &str); 11] = [
    ("context", "give `default-graph-uri` or `using-graph-uri`"),
    ("namedContext", "give `named-graph-uri` or `using-named-graph-uri`"),
    ("insert-graph-uri", "write GRAPH in the update"),
    ("remove-graph-uri", "write GRAPH in the update"),
    ("baseURI", "write BASE in the text"),
    ("limit", "write LIMIT in the query"),
    ("offset", "write OFFSET in the query"),
    ("distinct", "write DISTINCT in the query"),
    ("reasoning", "give `infer=true`"),
    ("includeInferred", "give `infer=true`"),
    ("union-default-graph", "give `union=true`"),
];

pub fn refuse(parameters: &mut Parameters) -> Result<(), HttpError> {
    for (name, advice) in FOREIGN {
        let has_effect = |value: &String| !matches!(value.as_str(), "" | "false" | "0");
        if parameters.take_all(name).iter().any(has_effect) {
            return Err(HttpError::bad_request(format!(
                "/sparql does not take `{name}`; {advice}"
            )));
        }
    }
    Ok(())
}
