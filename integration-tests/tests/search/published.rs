//! The labels and comments of published data are found, in their several scripts.

use std::collections::BTreeMap;

use oxrdf::Term;

use super::search;
use crate::support::{Workspace, shared};

fn encoded(text: &str) -> String {
    text.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

#[test]
#[ignore = "second tier: needs the outside test files"]
fn real_labels_and_comments_are_found_in_every_language() {
    let here = Workspace::new();
    here.run(["text", "add", "rdfs:label", "rdfs:comment"]).ok();
    let files = ["real/qudt/VOCAB_QUDT-UNITS-ALL.ttl.gz", "real/wikidata/Q42.ttl.gz"];
    here.command(["replay"]).args(files.map(shared)).run().ok();
    let daemon = here.serve("");

    let mut by_language = BTreeMap::<_, Vec<_>>::new();
    for predicate in ["rdfs:label", "rdfs:comment"] {
        let stored = here.run(["get", "-p", predicate]).ok().stdout;
        for triple in oxttl::NTriplesParser::new().lenient().for_slice(&stored) {
            let triple = triple.unwrap();
            let Term::Literal(literal) = triple.object else { continue };
            let language = literal.language().unwrap_or("none").to_owned();
            let entry = (triple.subject.to_string(), literal.value().to_owned());
            by_language.entry((predicate, language)).or_default().push(entry);
        }
    }
    let literals: usize = by_language.values().map(Vec::len).sum();
    assert!(literals > 5000 && by_language.len() > 70, "{literals} in {}", by_language.len());
    assert_eq!(super::count(&here, &["*"]), literals);

    for ((predicate, language), entries) in &by_language {
        for (subject, text) in entries.iter().step_by(entries.len().div_ceil(8)) {
            let phrase = format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
            let typed = String::from_iter(
                text.to_uppercase().chars().take(text.chars().count() * 2 / 3 + 1),
            );
            for asked in [encoded(&phrase), format!("{}&prefix", encoded(&typed))] {
                let path =
                    format!("/search?subjects&wait=60s&p={predicate}&lang={language}&q={asked}");
                let found = daemon.get(&path).is(200).json();
                let is_found =
                    found["subjects"].as_array().unwrap().contains(&subject.as_str().into());
                assert!(is_found, "{text:?}@{language} is not found by {asked}");
            }
        }
    }
    for word in ["adams", "АДАМС", "Άνταμς", "آدمز", "אדמס", "アダムズ", "亚当斯", "애덤스"]
    {
        let subjects = search(&here, &[word, "--subjects"]);
        assert!(subjects.contains("<http://www.wikidata.org/entity/Q42>"), "{word}: {subjects}");
    }
    let best = search(&here, &["degree celsius", "--subjects", "--limit", "1"]);
    assert_eq!(best, "<http://qudt.org/vocab/unit/DEG_C>\n");
}
