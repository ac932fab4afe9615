//! `text` and `search`, on a closed store and through a daemon.

use super::{LABEL, count, search, stock};
use crate::support::{Workspace, closed_and_served};

#[test]
fn hits_come_in_every_shape_and_filters_apply_before_the_limit() {
    closed_and_served(|here| {
        stock(here);
        let best = format!("<http://e/a> {LABEL} \"kettle\" .\n");
        let all = search(here, &["kettle"]);
        assert!(all.starts_with(&best) && all.ends_with("homes\"@en-gb .\n"), "{all}");
        assert_eq!(all.lines().count(), 2);
        assert_eq!(search(here, &["kettle", "--limit", "1"]), best);
        assert_eq!(search(here, &["kettle", "--offset", "1"]), all[best.len()..]);
        assert_eq!(
            search(here, &["kettle", "-p", "rdfs:comment", "--limit", "1"]),
            all[best.len()..]
        );
        assert_eq!(search(here, &["kettle", "--subjects"]), "<http://e/a>\n");
        let id = search(here, &["kettle", "--ids", "--limit", "1"]);
        assert_eq!(here.run(["get", "--id", id.trim()]).ok().stdout, best);
        assert_eq!(
            search(here, &["piano", "--lang", "it", "-g", "http://e/g2", "--limit", "1"]),
            format!("<http://e/c> {LABEL} \"piano\"@it <http://e/g2> .\n")
        );
        for (arguments, hits) in [
            (&["piano", "--lang", "it"][..], 2),
            (&["piano", "-g", "default"], 0),
            (&["kettle", "--lang", "en"], 1),
            (&["-piano", "--lang", "none"], 3),
            (&["1984 | homes"], 2),
            (&[r#""A \"copper\" kettle""#], 1),
            (&["heat-pump"], 1),
            (&["--prefix", "Heat-pu"], 1),
            (&["--prefix", "heat-pump (\""], 1),
            (&["--prefix", ""], 0),
        ] {
            assert_eq!(count(here, arguments), hits, "{arguments:?}");
        }
    });
}

#[test]
fn predicates_are_listed_changed_dropped_and_rebuilt() {
    closed_and_served(|here| {
        stock(here);
        assert_eq!(count(here, &["cafe"]), 0);
        here.run(["text", "add", "rdfs:comment", "--stem", "--fold-accents"]).ok();
        assert_eq!(count(here, &["cafe"]), 1);
        assert_eq!(
            here.run(["text", "list"]).ok().stdout,
            format!(
                "<http://www.w3.org/2000/01/rdf-schema#comment> --fold-accents --stem\n{LABEL}\n"
            )
        );
        assert_eq!(here.run(["text", "list", "--json"]).ok().json()[0]["stem"], true);
        here.run(["text", "rebuild"]).ok().says("8 literals");
        here.run(["status"]).ok().prints("8 literals of 2 predicates").prints("up to date");

        here.run(["text", "drop", "rdfs:label", "rdfs:seeAlso"])
            .exits(1)
            .says("seeAlso> is not registered");
        here.run(["text", "drop", "rdfs:label"]).ok();
        assert_eq!(count(here, &["kettle"]), 1);
        assert_eq!(here.status()["freetext"]["literals"], 1);
        here.run(["text", "drop", "rdfs:comment"]).ok();
        assert!(!here.store().join("freetext").exists());
        here.run(["search", "kettle"]).exits(1).says("quadmill text add");
        assert_eq!(here.count(), 10);
    });
}

#[test]
fn mistakes_say_what_to_do() {
    let here = Workspace::new();
    here.run(["search", "kettle"]).exits(1).says("there is no store");
    stock(&here);
    here.run(["search", "copper (kettle"])
        .exits(1)
        .says("column 8")
        .says("copper (kettle\n         ^");
    here.run(["search", "kettle", "-p", "http://e/note"])
        .exits(1)
        .says("http://e/note is not registered");
    here.run(["search", "kettle", "--lang", "e n"]).exits(1).says("is no language");
    here.run(["search", "kettle", "--ids", "--count"]).exits(2);
    here.run(["search", "--cuont"]).exits(2).says("no flag '--cuont'");
    assert_eq!(here.run(["search", "--count", "--", "--kettle"]).ok().stdout, "2\n");
    here.run(["text", "add", "\"label\""]).exits(1).says("not an IRI");
    here.run(["text", "add", "rdfs:label", "--background"]).exits(1).says("needs a daemon");
}

#[test]
fn the_configuration_registers_predicates() {
    let here = Workspace::new();
    here.write("shop.trig", super::SHOP);
    let replay = |predicates: &str| {
        here.write("q.toml", format!("[freetext]\npredicates = [{predicates}]\n"));
        here.run(["replay", "shop.trig", "--config", "q.toml"])
    };
    replay(r#"{ predicate = "rdfs:label", stemm = true }"#).exits(1).says("line 2").says("stemm");
    replay(r#""label""#).exits(1).says("line 2").says("rdfs:label");
    replay(r#""nope:label""#).exits(1).says("[freetext]").says("nope");
    replay(r#"{ predicate = "rdfs:label", parts = true }, "http://e/note""#).ok();
    assert_eq!(here.status()["freetext"]["lag_rows"], 0);
    assert_eq!(count(&here, &["pump | kettle"]), 3);
    // A bare name keeps the settings that the store has, and what is not listed stays.
    replay(r#""rdfs:label""#).ok();
    assert_eq!(count(&here, &["pump | kettle"]), 3);
}
