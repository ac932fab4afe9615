//! ORDER BY is one total order.

use super::Endpoint;

/// In rising order, with no two equal.
const TERMS: &[&str] = &[
    ":a",
    ":a-longer-name",
    ":b",
    r#""-INF"^^double"#,
    r#""-100000000000000000000000000000000000000001"^^integer"#,
    r#""-100000000000000000000000000000000000000000"^^integer"#,
    r#""-1.5e0"^^float"#,
    r#""0"^^integer"#,
    r#""0.09999999999999999999999999"^^decimal"#,
    r#""0.1e0"^^double"#,
    r#""0.10000000000000000000000001"^^decimal"#,
    r#""007"^^int"#,
    r#""10"^^byte"#,
    r#""9007199254740992"^^double"#,
    r#""9007199254740993"^^integer"#,
    r#""INF"^^float"#,
    r#""NaN"^^double"#,
    r#""0"^^boolean"#,
    r#""true"^^boolean"#,
    r#""2024-01-01T01:00:00+02:00"^^dateTime"#,
    r#""2024-01-01T00:00:00"^^dateTime"#,
    r#""2024-01-01T00:00:00.0000000001Z"^^dateTime"#,
    r#""1999-12-31"^^date"#,
    r#""12024-01-01"^^date"#,
    r#""PT1H"^^duration"#,
    r#""P1M"^^duration"#,
    r#""""#,
    r#""\n""#,
    r#""A""#,
    r#""a""#,
    r#""a"@en"#,
    r#""a string of more than sixteen bytes""#,
    r#""a string of more than ten""#,
    r#""b"@de"#,
    r#""é""#,
    r#""2023-02-30"^^date"#,
    r#""12.5"^^integer"#,
    r#"<<( :a :b "9"^^integer )>>"#,
    r#"<<( :a :b "10"^^integer )>>"#,
];

#[test]
fn terms_of_every_kind_sort_together() {
    let data = format!(":s :p {} . :blank :p [] .", TERMS.join(", ").replace("^^", "^^xsd:"));
    let endpoint = Endpoint::new("", &data);
    assert_eq!(endpoint.rows("SELECT ?o { :s :p ?o } ORDER BY ?o"), TERMS);
    let falling: Vec<_> = TERMS.iter().rev().copied().collect();
    assert_eq!(endpoint.rows("SELECT ?o { :s :p ?o } ORDER BY DESC(?o)"), falling);
    assert_eq!(endpoint.rows("SELECT ?o { :s :p ?o } ORDER BY DESC(?o) LIMIT 20"), falling[..20]);
    let first = endpoint.rows("SELECT ?s { { ?s :p ?o } UNION {} } ORDER BY ?o LIMIT 3");
    assert_eq!(first, ["-", ":blank", ":s"]);
}

#[test]
fn equal_values_leave_the_order_to_the_next_key() {
    let values = "(1.0 'd') (01 'a') (1e0 'c') (1.000000000000000000000 'b') (-0e0 'y') (0 'x')";
    let query = format!("SELECT ?b {{ VALUES (?a ?b) {{ {values} }} }} ORDER BY ?a ?b");
    assert_eq!(Endpoint::new("", "").rows(&query).concat().replace('"', ""), "xyabcd");
}
