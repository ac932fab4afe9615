//! A query that is too large is answered or refused by name, and the daemon lives on.

use super::Endpoint;

fn nested(before: &str, core: &str, after: &str, depth: usize) -> String {
    format!("{}{core}{}", before.repeat(depth), after.repeat(depth))
}

fn select(expression: &str) -> String {
    format!("SELECT ({expression} AS ?x) {{ VALUES (?t ?n) {{ ('abc' 1) }} }}")
}

#[test]
fn long_chains_are_answered_up_to_the_limit() {
    let endpoint = Endpoint::new("", ":a :p :a .");
    assert_eq!(endpoint.rows(&select(&vec!["?n"; 9_900].join("+"))), [r#""9900"^^integer"#]);
    assert_eq!(endpoint.rows(&select(&vec!["!?n"; 4_900].join("||"))), [r#""false"^^boolean"#]);
    let union = vec!["{ ?s :p ?o }"; 3_000].join("UNION");
    assert_eq!(endpoint.rows(&format!("SELECT * {{ {union} }}")).len(), 3_000);
    let binds: String = (0..1_000).map(|n| format!("BIND(?v{n} + 1 AS ?v{})", n + 1)).collect();
    let last = endpoint.rows(&format!("SELECT ?v1000 {{ BIND(0 AS ?v0) {binds} }}"));
    assert_eq!(last, [r#""1000"^^integer"#]);
    // Data is no operator.
    let many = (0..20_000).map(|n| n.to_string()).collect::<Vec<_>>();
    assert_eq!(endpoint.rows(&select(&format!("?n IN ({})", many.join(",")))).len(), 1);
    endpoint.update(&format!("INSERT DATA {{ <e:s> <e:p> {} }}", many.join(","))).is(204);
    // The parser drops a deep tree when it fails after it.
    endpoint.refuses(&(select(&vec!["?n"; 9_900].join("+")) + " oops"), "unexpected `oops`");
}

#[test]
fn what_is_too_large_is_refused_by_name() {
    let endpoint = Endpoint::new("", "");
    let operators = "the limit of 10,000";
    endpoint.refuses(&select(&vec!["1"; 20_000].join("+")), operators);
    endpoint.refuses(&format!("ASK {{ {} }}", vec!["{}"; 20_000].join("UNION")), operators);
    endpoint.refuses(&format!("ASK {{ ?s {} ?o }}", vec![":p"; 20_000].join("/")), operators);
    endpoint.refuses(&format!("ASK {{ ?s ?p ({}) }}", "1 ".repeat(20_000)), operators);
    endpoint.refuses(&format!("ASK {{ {} }}", "?s ?p ?o . ".repeat(20_000)), operators);
    let variables: String = (0..100_000).map(|n| format!(",?v{n}")).collect();
    endpoint.refuses(&select(&format!("COALESCE(1{variables})")), operators);
    for deep in [
        select(&nested("(", "1", ")", 100_000)),
        select(&nested("!", "1", "", 100_000)),
        format!("ASK {}", nested("{", "", "}", 129)),
        format!("ASK {{ ?s ?p {} }}", nested("[ :p ", "1", "]", 50_000)),
        format!("ASK {{ ?s ?p {} }}", nested("<<( :s :p ", "1", ")>>", 50_000)),
    ] {
        endpoint.refuses(&deep, "the limit of 128");
    }
    let long = "x".repeat(400_000);
    let prefixed =
        format!("PREFIX a: <a:{long}> ASK {{ VALUES ?x {{ {} }} }}", "a: ".repeat(1_000));
    let listed = format!("CONSTRUCT {{ <a:{long}> :p {}1 }} {{}}", "1,".repeat(100_000));
    endpoint.refuses(&prefixed, "the limit of 128 MiB");
    endpoint.refuses(&listed, "the limit of 128 MiB");
    endpoint.refuses(&format!("ASK {{}} #{long}{long}{long}"), "1 MiB");
}

#[test]
fn the_parser_does_not_backtrack_exponentially() {
    let endpoint = Endpoint::new("", "");
    for (before, after, value) in [
        ("SUBSTR(", ", 1)", r#""abc""#),
        ("REPLACE(", ", 'x', 'y')", r#""abc""#),
        ("STR(REGEX(", ", 'a|t'))", r#""true""#),
        ("!(", ")", r#""true"^^boolean"#),
        ("xsd:string(", ")", r#""abc""#),
    ] {
        assert_eq!(endpoint.rows(&select(&nested(before, "?t", after, 60))), [value]);
        endpoint.refuses(&select(&nested(before, "?t ?t", after, 60)), "unexpected `?t`");
    }
    assert_eq!(endpoint.rows(&format!("ASK {}", nested("{", "", "}", 128))).len(), 1);
    for malformed in [
        format!("ASK {{ {} }}", nested("FILTER xsd:boolean(EXISTS {", "?", "})", 40)),
        format!("ASK {{ ?s ?p ?o {} }}", nested("~ {| ?p ?o ", "?", "|}", 60)),
        nested("SELECT (GROUP_CONCAT(EXISTS {", "?", "}) AS ?x) {}", 40),
    ] {
        endpoint.refuses(&malformed, "unexpected `?`");
    }
}

#[test]
fn expressions_stay_within_memory() {
    let endpoint = Endpoint::new("memory = \"256MiB\"", "");
    let doubled: String =
        (0..40).map(|n| format!("BIND(CONCAT(?v{n}, ?v{n}) AS ?v{})", n + 1)).collect();
    endpoint.refuses(&format!("SELECT ?v40 {{ BIND('x' AS ?v0) {doubled} }}"), "limit of");
    let grown = nested("REPLACE(", "?t", &format!(", '.+', '{}')", "$0".repeat(500)), 5);
    endpoint.refuses(&select(&grown), "limit of");
    let rows = format!("VALUES ?a {{ {0} }} VALUES ?b {{ {0} }}", "1 ".repeat(100));
    let separator = "x".repeat(100_000);
    let joined = format!("SELECT (GROUP_CONCAT(?a; SEPARATOR='{separator}') AS ?x) {{ {rows} }}");
    endpoint.refuses(&joined, "limit of");
    endpoint.refuses(&select(r"REGEX(?t, '((\\w{100}){100}){100}')"), "limit of");
    let slow = format!("REGEX('{}', '(a|b){{900}}c')", "ab".repeat(200_000));
    endpoint.refuses(&select(&slow), "what one search may take");
    let wrapped: String =
        (0..130).map(|n| format!("BIND(TRIPLE(:a, :b, ?v{n}) AS ?v{})", n + 1)).collect();
    endpoint.refuses(&format!("SELECT ?v130 {{ BIND(1 AS ?v0) {wrapped} }}"), "limit of 128");
    // A number overflows, which is a type error.
    let squared: String = (0..40).map(|n| format!("BIND(?v{n} * ?v{n} AS ?v{})", n + 1)).collect();
    assert_eq!(endpoint.rows(&format!("SELECT ?v40 {{ BIND(9 AS ?v0) {squared} }}")), ["-"]);
}

#[test]
fn the_time_limit_ends_one_slow_batch() {
    let endpoint = Endpoint::new("[query]\ntimeout = \"500ms\"", "");
    // A row's strings must fit in memory, or a fast machine meets that limit first.
    let hashes = vec!["SHA512(CONCAT(?long, STR(?a))) = ''"; 100].join("||");
    let (long, rows) = ("x".repeat(500_000), "1 ".repeat(5_000));
    let query = format!(
        "ASK {{ VALUES ?a {{ {rows} }} BIND('{long}' AS ?long) FILTER(COALESCE({hashes})) }}"
    );
    endpoint.refuses(&query, "time limit");
}
