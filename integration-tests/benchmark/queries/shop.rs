//! The queries of the benchmark. Each names the shop's own vocabulary or instances, so the
//! statements that arrive meanwhile change no answer.

pub const PREFIXES: &str = "\
PREFIX : <http://vocab.example.org/shop/>
PREFIX d: <http://data.example.org/shop/instances/>
PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
";

/// A name and a text. A text with `%` is asked many times, with other numbers in that place.
pub const QUERIES: [(&str, &str); 20] = [
    ("lookup", "SELECT ?p ?o { d:Product% ?p ?o }"),
    ("reverse lookup", "SELECT ?s ?p { ?s ?p d:Product% }"),
    (
        "small star",
        "SELECT ?offer ?vendor ?price ?days {
           ?offer :product d:Product% ; :vendor ?vendor ; :price ?price ; :deliveryDays ?days }",
    ),
    (
        "large star",
        "SELECT ?product ?label ?weight ?released {
           ?product a d:ProductType3 ; rdfs:label ?label ; :weight ?weight ; :released ?released }",
    ),
    (
        "small chain",
        "SELECT ?name ?country {
           ?review :reviewOf d:Product% ; :reviewer ?person .
           ?person :knows ?friend . ?friend :name ?name ; :country ?country }",
    ),
    (
        "large chain",
        "SELECT ?review ?producer {
           ?person :country d:Country7 . ?review :reviewer ?person ; :reviewOf ?product .
           ?product :producer ?producer }",
    ),
    (
        "two features",
        "SELECT ?product ?label {
           ?product :feature d:Feature1, d:Feature2 ; rdfs:label ?label ; :stock ?stock
           FILTER(?stock > 500) }",
    ),
    (
        "number range",
        "SELECT ?offer ?product ?price {
           ?offer :price ?price ; :product ?product FILTER(?price >= 100 && ?price < 120) }",
    ),
    (
        "date range",
        "SELECT ?review ?rating {
           ?review :written ?when ; :rating ?rating
           FILTER(?when >= '2020-03-01T00:00:00Z'^^xsd:dateTime
               && ?when < '2020-04-01T00:00:00Z'^^xsd:dateTime) }",
    ),
    ("count", "SELECT (COUNT(*) AS ?n) { ?product :feature ?feature }"),
    (
        "group",
        "SELECT ?vendor (COUNT(*) AS ?offers) (AVG(?price) AS ?mean) {
           ?offer :vendor ?vendor ; :price ?price } GROUP BY ?vendor",
    ),
    (
        "group over a chain",
        "SELECT ?country (COUNT(DISTINCT ?product) AS ?products) (MAX(?rating) AS ?best) {
           ?review :reviewer/:country ?country ; :reviewOf ?product ; :rating ?rating }
         GROUP BY ?country",
    ),
    (
        "top ten",
        "SELECT ?offer ?price { ?offer :price ?price } ORDER BY DESC(?price) ?offer LIMIT 10",
    ),
    (
        "top ten groups",
        "SELECT ?product (COUNT(*) AS ?reviews) { ?review :reviewOf ?product }
         GROUP BY ?product ORDER BY DESC(?reviews) ?product LIMIT 10",
    ),
    (
        "negation",
        "SELECT ?product { ?product a d:ProductType0 FILTER NOT EXISTS { ?review :reviewOf ?product } }",
    ),
    ("path upwards", "SELECT ?person { d:Person% :knows+ ?person }"),
    ("path downwards", "SELECT (COUNT(*) AS ?n) { ?person :knows+ d:Person1 }"),
    (
        "optional",
        "SELECT ?product ?label ?rating {
           ?product a d:ProductType5 ; rdfs:label ?label
           OPTIONAL { ?review :reviewOf ?product ; :rating ?rating FILTER(?rating > 7) } }",
    ),
    (
        "string filter",
        "SELECT ?person ?name { ?person :name ?name FILTER(CONTAINS(LCASE(?name), 'kato')) }",
    ),
    ("large result", "SELECT ?offer ?product ?page { ?offer :product ?product ; :page ?page }"),
];
