//! `GET /search`.

use serde_json::json;

use super::{LABEL, kettles, stock};
use crate::support::Workspace;

#[test]
fn the_route_gives_hits_with_highlights_that_are_safe_in_a_page() {
    let here = Workspace::new();
    let daemon = here.serve("");
    daemon.get("/search?q=kettle").is(400).says("quadmill text add");
    stock(&here);
    let get =
        |parameters: &str| daemon.get(&format!("/search?wait=60s&{parameters}")).is(200).json();

    let found = get("q=kettle");
    let (best, next) = (&found["hits"][0], &found["hits"][1]);
    assert_eq!((&found["behind"], &found["lag_rows"]), (&json!(false), &json!(0)));
    assert_eq!(
        [&best["subject"], &best["predicate"], &best["object"], &best["graph"], &best["highlight"]],
        [
            &json!("<http://e/a>"),
            &json!(LABEL),
            &json!("\"kettle\""),
            &json!(null),
            &json!("<mark>kettle</mark>")
        ]
    );
    assert!(best["score"].as_f64() > next["score"].as_f64() && next["score"].as_f64() > Some(0.0));
    assert_eq!(
        next["highlight"],
        "A &quot;copper&quot; <mark>kettle</mark> for &lt;b&gt;cafés&lt;/b&gt;\nand homes"
    );
    assert_eq!(get("q=kettle&offset=1&limit=5")["hits"], json!([next]));
    assert_eq!(get("q=kettle&p=rdfs:comment")["hits"], json!([next]));
    assert_eq!(get("q=kettle&ids=true")["ids"], json!([best["id"], next["id"]]));
    assert_eq!(get("q=pia&prefix=true&subjects")["subjects"], json!(["<http://e/c>"]));
    assert_eq!(get("q=piano&count=true&lang=it")["count"], 2);
    assert_eq!(get("q=piano&g=http://e/g2&limit=1")["hits"][0]["graph"], "<http://e/g2>");
    assert_eq!(get("q=nothing")["hits"], json!([]));

    for (parameters, reason) in [
        ("", "q=kettle"),
        ("q=(oak", "column 1"),
        ("q=(oak%E2%80%AEash%1Belm", "(oak ash elm"),
        ("q=oak&limit=-1", "whole number"),
        ("q=oak&ids&count", "only one"),
        ("q=oak&wait=1h", "at most 60s"),
        ("q=oak&p=nope:x", "nope"),
        ("q=oak&limt=1", "no parameter 'limt'"),
    ] {
        daemon.get(&format!("/search?{parameters}")).is(400).says(reason);
    }
}

#[test]
fn with_no_limit_all_hits_are_streamed() {
    let here = Workspace::new();
    let daemon = here.serve("[freetext]\npredicates = ['rdfs:label']");
    assert!(daemon.post("/store", "application/n-triples", kettles(0..5000)).status < 300);
    let found = daemon.get("/search?q=kettle&wait=60s").is(200).json();
    assert_eq!(found["hits"].as_array().unwrap().len(), 5000);
    assert_eq!(super::search(&here, &["kettle"]).lines().count(), 5000);
}

#[test]
fn a_search_has_the_time_limit_of_a_query() {
    let here = Workspace::new();
    let daemon = here.serve("[freetext]\npredicates = ['rdfs:label']\n[query]\ntimeout = '100ms'");
    let statement = format!("<http://e/a> {LABEL} \"{}\" .\n", "a ".repeat(100_000));
    assert!(daemon.post("/store", "application/n-triples", statement).status < 300);
    let path = format!("/search?wait=60s&q=%22{}A%22", "a+".repeat(1000));
    daemon.get(&path).says("time limit");
}
