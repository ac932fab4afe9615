//! The overview in a browser.

use quadmill_indexer::JobStatus;
use quadmill_ingest::kafka::EmbeddedBroker;
use serde_json::json;

use super::browser::{Browser, HOME};
use super::{SHOP, add, numbered};
use crate::support::{Workspace, wait_until};

const MANUAL_INDEXING: &str = "[index]\nmax_unindexed_age = \"1h\"\n";

#[test]
#[ignore = "second tier: needs Chromium"]
fn the_overview_follows_the_store() {
    let broker = EmbeddedBroker::start("rdf", 2).unwrap();
    let here = Workspace::new();
    let daemon = here.serve(&format!(
        "{MANUAL_INDEXING}[[kafka]]\nname = \"feed\"\nbrokers = \"{}\"\ntopics = [\"rdf\"]",
        broker.address()
    ));
    let browser = Browser::open(&here, &daemon.url);
    browser.sees("#health", "Healthy");
    browser.sees("#sources", "running");
    browser.sees("#chunks", "The store is empty.");
    browser.sees("#rate .reading", "0 statements a second");

    add(&daemon, &numbered(1600));
    wait_until("a rate", || browser.texts("#rate strong") != ["0"]);
    browser.sees("#chunks", "1,600 rows");
    assert_eq!(browser.texts("#coverage strong"), ["0%"]);
    here.run(["index", "new"]).ok();
    add(&daemon, &numbered(400).replace("many", "few"));
    here.run(["index", "new"]).ok();
    let sides = "[...document.querySelectorAll('.squares .chunk .square')].map(e => e.offsetWidth)";
    wait_until("a square of a quarter the area", || browser.evaluate(sides) == json!([144, 72]));
    here.run(["index", "all"]).ok();
    wait_until("the merged chunk", || browser.texts(".squares .chunk") == ["2k"]);
    browser.sees("#coverage strong", "100%");

    // A refresh takes away neither the focus nor what was opened.
    browser.tab_to("#sources summary");
    browser.press(" ");
    here.run(["source", "pause", "feed"]).ok();
    let publish = ["publish", "-", "--brokers", broker.address(), "--topic", "rdf"];
    here.command(publish).stdin("<http://e/a> <http://e/p> \"x\" .").run().ok();
    browser.sees("#sources", "paused");
    browser.sees("#lag .reading", "1 message to read");
    browser.sees("#sources details[open]", "rdf:1");
    assert!(browser.has_focus("#sources summary"));

    browser.tab_to("#lag .canvas");
    browser.press(HOME);
    browser.sees("#lag .reading", "s ago");

    daemon
        .post("/store", "application/n-triples", "# one\n<http://e/a b> <http://e/p> \"x\" .")
        .is(400);
    browser.sees("#rejects", "iri");
    browser.click("#rejects .message");
    browser.sees(".bytes mark", "<http://e/a b>");
    browser.has_no_complaint();

    drop(broker);
    browser.sees("#problems", "feed");
    browser.sees("#health", "problem");
    daemon.terminate().ok();
    browser.sees("#problems", "The daemon does not answer.");
}

/// A real job is over too soon to be caught, so the daemon's status is given some.
#[test]
#[ignore = "second tier: needs Chromium"]
fn chunks_that_a_job_works_on_stand_out() {
    let here = Workspace::new();
    let daemon = here.serve(MANUAL_INDEXING);
    for subject in ["a", "b", "c"] {
        add(&daemon, &numbered(10).replace("many", subject));
        here.run(["index", "new"]).ok();
    }
    let mut status = daemon.status();
    let job = |job: &str, chunks| {
        let chunks = serde_json::from_value(chunks).unwrap();
        json!(JobStatus { job: job.into(), chunks, rows: 20, seconds: 1.5 })
    };
    let newest = json!([status["chunks"][1]["name"], status["chunks"][2]["name"]]);
    status["jobs"] = json!([job("merge", newest), job("build", json!([]))]);

    let drawn = Browser::open(&here, &daemon.url).evaluate(&format!(
        "import(new URL('/page/chunks.js', location).href).then(({{ Chunks }}) => {{ \
           const chunks = new Chunks(); chunks.show({status}); \
           return [...chunks.element.querySelectorAll('.squares li, .jobs')] \
             .map(each => each.matches('li') ? each.className : each.textContent) }})"
    ));
    let jobs = "Merging 2 chunks of 20 rows, for 1.5 s so far. \
                Building a chunk of 20 rows, for 1.5 s so far.";
    assert_eq!(drawn, json!(["chunk", "chunk busy", "chunk busy", "tail busy", jobs]));
}

#[test]
#[ignore = "second tier: needs Chromium"]
fn every_view_fits_a_narrow_screen_in_both_schemes() {
    let here = Workspace::new();
    let daemon = here.serve(super::SEARCHABLE);
    let long = format!("http://e/{}", "long".repeat(60));
    add(&daemon, &format!("{SHOP} <{long}> rdfs:label \"kettle {long}\" ; <{long}> <{long}> ."));
    daemon.post("/store", "text/turtle", &long).is(400);
    super::await_search(&here);

    let browser = Browser::open(&here, &daemon.url);
    let phone = json!({ "width": 320, "height": 640, "deviceScaleFactor": 1, "mobile": false });
    browser.emulate("setDeviceMetricsOverride", phone);
    for (view, sign) in [
        ("", "Latest"),
        ("search?q=kettle", "best first"),
        (&format!("subject?term=%3C{long}%3E"), "Links to it"),
        ("rejects", "Oldest first"),
        ("reject?number=1", "Refused input"),
        ("query", "Download"),
    ] {
        browser.go(&format!("{}/#/{view}", daemon.url));
        browser.sees("main", sign);
        let page = "document.documentElement";
        assert_eq!(
            browser.evaluate(&format!("{page}.scrollWidth - {page}.clientWidth")),
            0,
            "{view}"
        );
    }
    let grounds = ["light", "dark"].map(|scheme| {
        let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
        browser.emulate("setEmulatedMedia", json!({ "features": features }));
        browser.evaluate("getComputedStyle(document.body).backgroundColor")
    });
    assert_ne!(grounds[0], grounds[1]);
    browser.has_no_complaint();
}

#[test]
#[ignore = "second tier: needs Chromium"]
fn a_read_token_as_the_password_opens_the_whole_page() {
    let token = "a-token-for-readers-only";
    let here = Workspace::new();
    here.command(["replay", "-", "--format", "turtle"]).stdin(SHOP).run().ok();
    let daemon =
        here.serve(&format!("[auth]\ntokens = [{{ role = \"read\", token = \"{token}\" }}]"));
    daemon.get("/").is(401);
    let browser = Browser::open(&here, &daemon.url.replace("//", &format!("//anyone:{token}@")));
    browser.sees("#health", "Healthy");
    browser.click("nav a[href='#/query']");
    browser.click("#run");
    browser.sees("#result", "copper kettle");
    browser.has_no_complaint();
}
