//! What a browser's headers say of the page behind a request.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::{READER, STATEMENT, WRITER, auth};
use crate::support::Workspace;

#[test]
fn only_the_daemons_own_page_may_write() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let post = |headers: &[(&str, &str)]| {
        let headers = [headers, &[("Content-Type", "text/plain")]].concat();
        daemon.request("POST", "/store", &headers, STATEMENT.as_bytes())
    };
    for foreign in [
        ("Origin", "http://example.org"),
        ("Origin", "http://127.0.0.1:1"),
        ("Origin", "null"),
        ("Host", "example.org:7464"),
        ("Host", "localhost.example.org"),
        ("Host", "127.0.0.1.example.org"),
        ("Sec-Fetch-Site", "same-site"),
    ] {
        post(&[foreign]).is(403).says(foreign.0);
        daemon.request("GET", "/made-up", &[foreign], b"").is(403);
    }
    post(&[("Host", "example.org"), ("Origin", "http://example.org")]).is(403);
    post(&[("Origin", "http://example.org"), ("Sec-Fetch-Dest", "document")]).is(403);
    assert_eq!(daemon.status()["generation"], 0);

    post(&[("Origin", &daemon.url), ("Sec-Fetch-Site", "same-origin")]).is(200);
    for host in ["localhost", "LocalHost:7464", "127.0.0.2:80", "[::1]:7464"] {
        post(&[("Host", host)]).is(200);
    }
}

#[test]
fn a_link_may_lead_to_the_daemon_but_nothing_may_embed_it() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let fetch = |purpose| {
        let headers = [("Sec-Fetch-Site", "cross-site"), ("Sec-Fetch-Dest", purpose)];
        daemon.request("GET", "/status", &headers, b"")
    };
    for purpose in ["script", "image", "iframe", "empty"] {
        fetch(purpose).is(403);
    }
    let followed = fetch("document").is(200);
    assert_eq!(followed.header("x-frame-options"), "DENY");
    assert_eq!(followed.header("cross-origin-resource-policy"), "same-origin");
    assert!(followed.header("content-security-policy").starts_with("default-src 'none'"));
}

#[test]
fn a_password_that_the_browser_remembers_serves_no_other_site() {
    let here = Workspace::new();
    let daemon = here.serve(&auth());
    let basic = format!("Basic {}", BASE64_STANDARD.encode(format!("me:{WRITER}")));
    let post = |origin| {
        let headers = [("Authorization", &*basic), ("Origin", origin)];
        daemon.request("POST", "/store", &headers, STATEMENT.as_bytes())
    };
    post("http://example.org").is(403);
    assert_eq!(here.count(), 0);
    post(&daemon.url).is(200);
}

#[test]
fn a_proxy_passes_with_a_listed_name_or_a_token() {
    let here = Workspace::new();
    let daemon =
        here.serve(&format!("{}anonymous = 'read'\n[http]\nhosts = ['rdf.example.org']", auth()));
    let get = |headers: &[(&str, &str)]| daemon.request("GET", "/status", headers, b"");
    get(&[("Host", "RDF.example.org:8443")]).is(200);
    get(&[("Host", "rdf.example.org"), ("Origin", "https://rdf.example.org")]).is(200);
    get(&[("Host", "www.rdf.example.org")]).is(403).says("`hosts`");
    get(&[("Host", "example.org"), ("Authorization", "Bearer guess")]).is(403);
    get(&[("Host", "example.org"), ("Authorization", &format!("Bearer {READER}"))]).is(200);
}
