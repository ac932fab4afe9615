//! What AllegroGraph and RDF4J's server have and quadmill has not, refused by name.

use crate::http::HttpError;

/// The first segments of paths, within a repository or outside any.
const FEATURES: &[(&str, &str)] = &[
    ("geo", "geospatial types and regions"),
    ("snaGenerators neighborMatrices", "social network analysis; see `quadmill reach`"),
    ("attributes", "attributes of statements"),
    ("eval custom scripts initfile", "Lisp, JavaScript and stored procedures on the server"),
    ("spin", "SPIN functions and magic properties"),
    ("materializeEntailed", "materialised inferences; ask with `infer`"),
    ("graphql", "GraphQL"),
    ("tripleCache warmup", "tuning caches; `memory` sizes them"),
    ("query-options", "query options"),
    ("statements/transform", "importing JSON and CSV here; `quadmill replay` loads tables"),
    ("freetext/graphs freetext/types", "freetext indices by graph or by type"),
    ("repl split-shard fedshard", "AllegroGraph's replication and shards"),
    ("users roles", "users and roles; tokens under [auth] give access"),
    ("catalogs", "catalogs other than the root one"),
    ("session", "federated and reasoning sessions; open a session on a repository"),
    ("rdf-graphs", "RDF4J's path for graphs; use /repositories/NAME/store?graph=IRI"),
    ("config", "configurations of repositories"),
    (
        "convert-to-vts add-object delete-objects nearest-neighbor object-property-value \
         object-text object-embedding vector-store-p llm-index update-index exec-nl-query \
         nl-queries graphtalker",
        "vector stores and language models",
    ),
];

pub fn sentence(feature: &str) -> String {
    format!("quadmill does not support {feature}")
}

pub fn feature(name: &str) -> HttpError {
    super::answers::coded("UNSUPPORTED", sentence(name))
}

/// For a path that has no route.
pub fn refusal(path: &str) -> Option<HttpError> {
    let mut rest = path.strip_prefix('/')?;
    for outer in ["repositories/", "transactions/"] {
        if let Some(inner) = rest.strip_prefix(outer) {
            rest = inner.split_once('/')?.1;
        }
    }
    let starts = |start: &str| {
        rest.strip_prefix(start).is_some_and(|more| more.is_empty() || more.starts_with('/'))
    };
    let known = FEATURES.iter().find(|(paths, _)| paths.split_whitespace().any(starts));
    known.map(|(_, name)| feature(name))
}
