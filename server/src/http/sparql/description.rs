//! The SPARQL 1.1 Service Description, as a query that makes it.

use quadmill_database::operations::QuerySettings;

/// `<>` is the endpoint, since that is the base of every query.
pub fn query(settings: &QuerySettings) -> String {
    let union = if settings.union_default_graph { "sd:feature sd:UnionDefaultGraph ;" } else { "" };
    let federation =
        if settings.remote.allows_any() { "sd:feature sd:BasicFederatedQuery ;" } else { "" };
    format!(
        "PREFIX sd: <http://www.w3.org/ns/sparql-service-description#>
        PREFIX formats: <http://www.w3.org/ns/formats/>
        CONSTRUCT {{
            [] a sd:Service ; sd:endpoint <> ; {union} {federation}
                sd:supportedLanguage sd:SPARQL11Query, sd:SPARQL11Update ;
                sd:resultFormat formats:SPARQL_Results_JSON, formats:SPARQL_Results_XML,
                    formats:SPARQL_Results_CSV, formats:SPARQL_Results_TSV, formats:Turtle,
                    formats:N-Triples, formats:N-Quads, formats:TriG, formats:RDF_XML,
                    formats:JSON-LD
        }} WHERE {{}}"
    )
}
