//! Search, subjects and queries in a browser.

use serde_json::json;

use super::browser::{Browser, ENTER};
use super::{SEARCHABLE, SHOP, add, await_search, numbered};
use crate::support::{Workspace, wait_until};

#[track_caller]
fn run_query(browser: &Browser, query: &str) {
    browser.click("#editor");
    browser.press_with_control("a");
    browser.press(query);
    browser.press_with_control(ENTER);
}

#[test]
#[ignore = "second tier: needs Chromium"]
fn the_keyboard_leads_from_a_search_along_the_links() {
    let here = Workspace::new();
    let daemon = here.serve(SEARCHABLE);
    add(&daemon, SHOP);
    await_search(&here);
    let browser = Browser::open(&here, &daemon.url);
    browser.sees("#health", "Healthy");

    browser.press("/kett");
    browser.sees(".hits mark", "kettle");
    browser.tab_to(".hits a[title='http://e/kettle']");
    browser.press(ENTER);
    browser.sees("h1", "copper kettle");
    let rows = browser.texts("tbody tr");
    for row in [
        "http://e/price\t38 xsd:integer",
        "rdfs:label\tcopper kettle @en",
        "http://e/claims\t<<( http://e/kettle http://e/holds 2 )>> litres )>>",
        "http://e/stove\thttp://e/heats",
    ] {
        assert!(rows.iter().any(|each| each == row), "{row:?} is not in {rows:?}");
    }
    browser.tab_to("a[href*='term=_']");
    browser.press(ENTER);
    browser.sees("td", "a \"smith\"\tof Leeds");
    browser.sees("[aria-label='Links to it']", "http://e/kettle");

    browser.press(&format!("/rdfs:label{ENTER}"));
    browser.sees("[aria-label='Uses as a predicate']", "=1+1");
    browser.has_no_complaint();
    browser.press(&format!("/(copper{ENTER}"));
    browser.sees("#view [role=alert]", "(");
}

#[test]
#[ignore = "second tier: needs Chromium"]
fn the_editor_shows_each_form_of_query_and_downloads_safe_csv() {
    let here = Workspace::new();
    let daemon = here.serve("");
    add(&daemon, SHOP);
    add(&daemon, &numbered(1200));
    let browser = Browser::open(&here, &format!("{}/#/query", daemon.url));

    run_query(
        &browser,
        "SELECT ?name ?price { ?s rdfs:label ?name FILTER isIRI(?s) \
                         OPTIONAL { ?s <http://e/price> ?price } } ORDER BY STR(?name)",
    );
    browser.sees("#outcome", "2 rows");
    assert_eq!(browser.texts("th"), ["?name", "?price"]);
    assert_eq!(browser.texts("td"), ["=1+1", "", "copper kettle @en", "38"]);
    browser.click("#download");
    wait_until("the download", || here.path("downloads/result.csv").exists());
    let csv = here.read("downloads/result.csv");
    assert!(csv.contains("'=1+1") && csv.contains("copper kettle"), "{csv}");
    browser.click("#explain");
    browser.sees(".plan", "price");

    run_query(&browser, "ASK { ?s <http://e/price> 39 }");
    browser.sees(".answer", "false");
    run_query(&browser, "CONSTRUCT WHERE { ?s <http://e/heats> ?o }");
    browser.sees("#outcome", "1 statement ");
    assert_eq!(browser.texts("td"), ["http://e/stove", "http://e/heats", "http://e/kettle"]);
    browser.click("#download");
    wait_until("the download", || here.path("downloads/result.ttl").exists());
    run_query(&browser, "SELECT ?n { ?s <http://e/number> ?n }");
    browser.sees("#outcome", "The first 1,000 rows");
    assert_eq!(browser.texts("td").len(), 1000);
    browser.has_no_complaint();

    let cut_off = "import(new URL('/page/daemon.js', location).href).then(({ firstLines }) => { \
        const start = stream => stream.enqueue(new TextEncoder().encode('?n\\n1\\n')); \
        const pull = stream => stream.error(new TypeError('network error')); \
        return firstLines(new Response(new ReadableStream({ start, pull })), 10) \
    }).catch(error => error.message)";
    assert!(browser.evaluate(cut_off).as_str().unwrap().contains("broke off"));

    let before = here.count();
    run_query(&browser, "CLEAR ALL");
    browser.sees("#result [role=alert]", "");
    assert_eq!((browser.texts("td").len(), here.count()), (0, before));
}

#[test]
#[ignore = "second tier: needs Chromium"]
fn stored_text_and_script_iris_stay_text() {
    let markup = "<img src=x onerror=window.ran=1> &amp; <mark>kettle</mark>";
    let here = Workspace::new();
    let daemon = here.serve(SEARCHABLE);
    let iri = "<javascript:window.ran=1>";
    add(
        &daemon,
        &format!("{iri} <http://www.w3.org/2000/01/rdf-schema#label> \"{markup}\" ; {iri} {iri} ."),
    );
    daemon.post("/store", "text/turtle", markup).is(400);
    await_search(&here);

    let browser = Browser::open(&here, &daemon.url);
    let is_inert = || {
        let foreign = "document.querySelectorAll('main img, main a:not([href^=\"#/\"])').length";
        assert_eq!(browser.evaluate(&format!("[{foreign}, 'ran' in window]")), json!([0, false]));
    };
    browser.click("#rejects .message");
    browser.sees(".bytes", markup);
    is_inert();
    browser.press("/img");
    browser.sees(".hits", markup);
    assert_eq!(browser.texts("mark"), ["img"]);
    is_inert();
    browser.click(".hits a");
    browser.sees("h1", markup);
    is_inert();
    browser.click("nav a[href='#/query']");
    browser.click("#run");
    browser.sees("#result", markup);
    browser.sees("#result a", "javascript:window.ran=1");
    is_inert();
    browser.has_no_complaint();

    // Should the page ever slip, its policy holds.
    let parse = "(() => { try { document.body.innerHTML = '<b>' } catch (e) { return e.name } })()";
    assert_eq!(browser.evaluate(parse), "TypeError");
    let other_origin = daemon.url.replace("127.0.0.1", "localhost");
    let refusal = format!(
        "new Promise(done => {{ \
           addEventListener('securitypolicyviolation', e => \
             e.effectiveDirective == 'connect-src' && done(e.disposition)); \
           fetch('{other_origin}/healthz').catch(() => {{}}) }})"
    );
    assert_eq!(browser.evaluate(&refusal), "enforce");
}
