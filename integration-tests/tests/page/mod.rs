//! The status page: its routes in the first tier, and in the second what Chromium makes of it.

pub(crate) mod browser;
mod exploring;
mod routes;
mod watching;

use crate::support::{Daemon, Workspace};

const SEARCHABLE: &str = "[freetext]\npredicates = [\"rdfs:label\"]\n";

const SHOP: &str = r#"
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    <http://e/kettle> rdfs:label "copper kettle"@en ; <http://e/price> 38 ;
        <http://e/maker> [ rdfs:label "a \"smith\"\tof Leeds" ] ;
        <http://e/claims> <<( <http://e/kettle> <http://e/holds> "2 )>> litres" )>> .
    <http://e/stove> rdfs:label "=1+1" ; <http://e/heats> <http://e/kettle> .
"#;

#[track_caller]
fn add(daemon: &Daemon, turtle: &str) {
    let reply = daemon.post("/store", "text/turtle", turtle);
    assert!((200..300).contains(&reply.status), "{reply:?}");
}

/// `count` statements about one subject.
fn numbered(count: usize) -> String {
    (0..count).map(|number| format!("<http://e/many> <http://e/number> {number} .\n")).collect()
}

#[track_caller]
fn await_search(here: &Workspace) {
    here.run(["text", "add", "rdfs:label"]).ok();
}
