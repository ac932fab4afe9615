//! What the daemon gives the page.

use quadmill_ingest::kafka::EmbeddedBroker;
use rdkafka::ClientConfig;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::json;

use super::{SHOP, add, numbered};
use crate::support::{PATIENCE, Workspace, wait_until};

#[test]
fn every_file_of_the_page_is_in_the_binary() {
    let here = Workspace::new();
    let daemon = here.serve("");
    daemon.get("/").is(200).says("<title>quadmill</title>");
    let paths = std::fs::read_dir("server/page").unwrap().map(|entry| entry.unwrap().path());
    let is_asset = |kind: &std::ffi::OsStr| ["js", "css", "svg"].iter().any(|each| kind == *each);
    let assets = Vec::from_iter(paths.filter(|path| path.extension().is_some_and(is_asset)));
    assert!(assets.len() > 10);
    for path in assets {
        let served = daemon.get(&format!("/page/{}", path.file_name().unwrap().display())).is(200);
        assert_eq!(served.body, std::fs::read_to_string(path).unwrap());
    }
    daemon.get("/page/tsconfig.json").is(404);
}

#[test]
fn statements_are_cut_to_whole_lines_and_say_so() {
    let here = Workspace::new();
    let daemon = here.serve("");
    add(&daemon, SHOP);
    add(&daemon, &numbered(200));
    let found = |pattern: &str| daemon.get(&format!("/page/statements?{pattern}")).is(200).json();
    let size = |pattern: &str| {
        let found = found(pattern);
        (found["lines"].as_array().unwrap().len(), found["more"].as_bool().unwrap())
    };
    assert_eq!(
        found("object=http://e/kettle"),
        json!({ "lines": ["<http://e/stove> <http://e/heats> <http://e/kettle> ."], "more": false })
    );
    assert_eq!(size("subject=http://e/many"), (200, false));
    add(&daemon, &numbered(201));
    assert_eq!(size("subject=http://e/many"), (200, true));
    add(&daemon, &format!("<http://e/long> <http://e/p> \"{}\" .", "é".repeat(600_000)));
    assert_eq!(size("subject=http://e/long"), (0, true));

    daemon.get("/page/statements?subject=%22text%22").is(400).says("must be an IRI");
    daemon.get("/page/statements?colour=red").is(400).says("colour");
}

#[test]
fn rejects_come_by_reason_by_page_and_with_their_bytes() {
    let here = Workspace::new();
    let daemon = here.serve("");
    here.write("bad.nt", format!("<http://e/a> <http://e/p> \"x\" .\n{}", "oops\n".repeat(60)));
    here.run(["replay", "bad.nt"]).exits(3);
    daemon.post("/store", "text/turtle", "x".repeat(20_000)).is(400);

    let reasons = daemon.get("/page/reasons").is(200).json();
    let counts = reasons.as_array().unwrap().iter().map(|group| group["count"].as_u64().unwrap());
    assert_eq!(Vec::from_iter(counts), [1, 60]);
    let page = |query: &str| {
        let page = daemon.get(&format!("/page/rejects?{query}")).is(200).json();
        (page["entries"].as_array().unwrap().len(), page["more"].as_bool().unwrap())
    };
    assert_eq!(page(""), (50, true));
    assert_eq!(page("after=50"), (11, false));
    assert_eq!(page("after=50&source=replay"), (10, false));

    let long = daemon.get("/page/reject?number=61").is(200).json();
    assert_eq!((&long["text"], &long["cut"]), (&json!("x".repeat(16_384)), &json!(true)));
    daemon.get("/page/reject?number=62").is(404).says("no reject 62");
}

#[test]
fn readers_do_not_see_the_headers_of_a_rejected_message() {
    let (here, broker) = (Workspace::new(), EmbeddedBroker::start("rdf", 1).unwrap());
    let brokers = broker.address();
    let daemon = here
        .serve(&format!("[[kafka]]\nname = \"feed\"\nbrokers = \"{brokers}\"\ntopics = [\"rdf\"]"));
    let producer: BaseProducer =
        ClientConfig::new().set("bootstrap.servers", brokers).create().unwrap();
    let headers = OwnedHeaders::new().insert(Header { key: "Authorization", value: Some("hush") });
    producer.send(BaseRecord::<(), _>::to("rdf").payload("oops").headers(headers)).unwrap();
    producer.flush(PATIENCE).unwrap();
    wait_until("the reject", || daemon.status()["rejected"] == 1);

    here.run(["rejects", "list", "--json"]).ok().prints("hush");
    for path in ["/page/rejects", "/page/reject?number=1"] {
        assert!(!daemon.get(path).is(200).says("feed").body.contains("hush"), "{path}");
    }
}
