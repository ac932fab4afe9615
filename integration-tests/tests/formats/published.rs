//! Files that others have published.

use std::io::Read;

use super::*;
use crate::support::shared;

#[test]
#[ignore = "second tier: needs the outside test files"]
fn real_data_comes_out_as_it_went_in() {
    const BASE: &str = "http://e/base";
    for (file, extension, count) in [
        ("schemaorg/schemaorg-all-https", "jsonld", 18_061),
        ("qudt/VOCAB_QUDT-UNITS-ALL", "ttl", 60_475),
        ("wikidata/Q42", "ttl", 16_556),
        ("geonames/gn", "nq", 6_846),
        ("fibo/ISO4217-CurrencyCodes", "rdf", 3_004),
        ("nanopub/RApww43dy8", "trig", 119),
        ("ics-chart/chart", "ttl", 12_998),
        ("nomisma/celenderis", "rdf", 53),
    ] {
        eprintln!("{file}");
        let packed = std::fs::read(shared(&format!("real/{file}.{extension}.gz"))).unwrap();
        let mut text = String::new();
        flate2::read::MultiGzDecoder::new(packed.as_slice()).read_to_string(&mut text).unwrap();
        // The parser that gives the expected statements does not normalise XML's line ends.
        let text = if extension == "rdf" { text.replace("\r\n", "\n") } else { text };
        let expected = to_nquads(text, extension, Some(BASE));

        let name = format!("d.{extension}");
        let workspace = replay_with(&name, packed, &["--base", BASE]).exits(0).workspace;
        assert_eq!(workspace.count(), count);
        assert_same_dataset(&workspace.export(), &expected);
        let in_its_own_syntax = workspace.run(["export", "--format", extension]).ok().stdout;
        assert_same_dataset(&to_nquads(in_its_own_syntax, extension, None), &expected);
    }
}

#[test]
#[ignore = "second tier: needs the outside test files"]
fn the_patches_of_jena_and_rdf_delta_apply() {
    let entries =
        walkdir::WalkDir::new(shared("patch")).into_iter().map(|entry| entry.unwrap().into_path());
    let patches: Vec<_> =
        entries.filter(|path| path.extension().is_some_and(|e| e == "rdfp")).collect();
    assert!(patches.len() > 10);
    for path in patches {
        // These files have one row a line, so their effect can be worked out without a parser.
        let text = std::fs::read_to_string(&path).unwrap();
        let mut expected = std::collections::BTreeSet::new();
        for line in text.lines() {
            match line.split_once(' ') {
                Some(("A", statement)) => expected.insert(statement),
                Some(("D", statement)) => expected.remove(statement),
                _ => false,
            };
        }
        assert_eq!(
            replay("d.rdfp", &text).exits(0).workspace.count(),
            expected.len() as u64,
            "{path:?}"
        );
    }
}
