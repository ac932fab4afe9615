//! The parser against spargebra's: both accept the same texts, and make the same algebra of them.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, fs};

use regex::Regex;
use spargebra::SparqlParser;

use super::grammar::Grammar;
use super::normal_form::normal_form;
use super::{BASE, NAMESPACE, algebra};

/// How the two parsers disagree on a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Difference {
    OnlyWeAccept,
    OnlyWeRefuse,
    Algebra,
}
use Difference::{Algebra, OnlyWeAccept, OnlyWeRefuse};

/// Each known difference, with an example and a regular expression for the texts that may show it.
/// The expression is matched with our error, if there is one.
const KNOWN: &[(Difference, &str, &str)] = &[
    // A sign belongs to its number, and only if no space parts them.
    (Algebra, "ASK { FILTER(-1) }", r"[-+][0-9.]"),
    (OnlyWeRefuse, "ASK { ?s ?p - 1 }", "unexpected `[-+]`"),
    (OnlyWeAccept, "ASK { ?s ?p TRUE }", "TRUE|FALSE"),
    (OnlyWeAccept, "ASK { FILTER(- ! 1) }", "[-+] !"),
    (OnlyWeAccept, "ASK { FILTER(CONCAT (1)) }", r"(?i)(CONCAT|COALESCE|BNODE) \("),
    (OnlyWeAccept, "ASK { :a.b.c ?p ?o }", r":\w+\.\w+\.\w"),
    (OnlyWeAccept, "ASK {} LIMIT 99999999999999999999", "[0-9]{20}"),
    (OnlyWeAccept, "CLEAR ALL ; PREFIX a: <a:> CLEAR ALL", r"(?i);\s*(PREFIX|BASE|VERSION)"),
    // The store keeps IRIs and language tags that their RFCs forbid.
    (OnlyWeAccept, "ASK { <a:%zz> ?p 'a'@abcdefghi }", "%zz"),
    // spargebra groups only under SELECT, and loses the names that `AS` gives in a grouping.
    (OnlyWeAccept, "ASK {} GROUP BY ?a", "(?s)(ASK|CONSTRUCT|DESCRIBE).*(GROUP BY|HAVING)"),
    (OnlyWeAccept, "SELECT ?b {} GROUP BY (?a AS ?b)", ALIAS),
    (Algebra, "SELECT ?a {} GROUP BY ?a (?a AS ?b)", ALIAS),
    (OnlyWeAccept, "SELECT (SUM(1) AS ?n) (?n AS ?m) {}", r"(?s)AS \?\w+ ?\)[^{]*\?\w+.* AS "),
    // spargebra accepts these against the standard.
    (OnlyWeRefuse, "SELECT (SUM(SUM(1)) AS ?n) {}", "an aggregate belongs in"),
    (OnlyWeRefuse, "ASK { FILTER(<<( 1 :p 1 )>>) }", "the subject of a triple term is an IRI or"),
];
const ALIAS: &str = r"(?s)GROUP BY.*\( ?[?$]\w+[ )]+AS";

fn oracle(text: &str, is_update: bool) -> Option<String> {
    let parser =
        SparqlParser::new().with_base_iri(BASE).unwrap().with_prefix("", NAMESPACE).unwrap();
    match is_update {
        true => parser.parse_update(text).ok().map(|update| update.to_sse()),
        false => parser.parse_query(text).ok().map(|query| query.to_sse()),
    }
}

/// Whether both accept the text, or else how they disagree, with our error or the text.
fn compare(text: &str, is_update: bool) -> Result<bool, (Difference, String)> {
    // The columns of `*` are in the order of the text, where spargebra sorts them by name.
    static STAR: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?i)^[^{]*(SELECT|DISTINCT|REDUCED|DESCRIBE)\s*\*").unwrap());
    let normal = |algebra: &str| normal_form(algebra, STAR.is_match(text));
    match (algebra(text, is_update), oracle(text, is_update)) {
        (Err(_), None) => Ok(false),
        (Ok(ours), Some(theirs)) if normal(&ours) == normal(&theirs) => Ok(true),
        (Ok(_), Some(_)) => Err((Algebra, text.into())),
        (Ok(_), None) => Err((OnlyWeAccept, text.into())),
        (Err(error), Some(_)) => Err((OnlyWeRefuse, error.problem)),
    }
}

/// Returns how many texts both parsers accept, how many both refuse, and how many they differ on.
fn check(texts: impl Iterator<Item = (String, bool)>) -> [usize; 3] {
    let known =
        Vec::from_iter(KNOWN.iter().map(|(how, _, sign)| (*how, Regex::new(sign).unwrap())));
    let (mut counts, mut unknown) = ([0; 3], Vec::new());
    for (text, is_update) in texts {
        match compare(&text, is_update) {
            Ok(is_accepted) => counts[usize::from(!is_accepted)] += 1,
            Err((how, shown)) if known.iter().any(|it| it.0 == how && it.1.is_match(&shown)) => {
                counts[2] += 1
            }
            Err((how, _)) => unknown.push(format!(
                "{how:?}: {text}\n{:?}\n{:?}",
                algebra(&text, is_update),
                oracle(&text, is_update)
            )),
        }
    }
    unknown.sort_by_key(String::len);
    assert!(
        unknown.is_empty(),
        "{} differ:\n{}",
        unknown.len(),
        unknown[..unknown.len().min(5)].join("\n\n")
    );
    counts
}

#[test]
fn each_known_difference_is_real() {
    for (how, example, sign) in KNOWN {
        let (found, shown) = compare(example, crate::parse::is_update(example)).expect_err(example);
        assert!(found == *how && Regex::new(sign).unwrap().is_match(&shown), "{example}: {shown}");
    }
}

#[test]
fn space_and_dots_may_be_left_out_as_in_spargebra() {
    for text in [
        "SELECTDISTINCT?s{?s a1 FILTERregex(?s,'a')FILTERNOTEXISTS{}}ORDERBYDESC(?s)LIMIT1",
        "ASK { FILTER(0<?o&&2>?o) }",
        "CONSTRUCT { . } {}",
        "INSERT DATA { :s :p 1 :s :p 2 }",
    ] {
        assert_eq!(compare(text, crate::parse::is_update(text)), Ok(true));
    }
}

#[test]
fn generated_and_mutated_texts_read_as_in_spargebra() {
    let texts = (0..1_500).flat_map(|seed| {
        let is_update = seed % 3 == 0;
        Grammar::new(seed).texts(is_update).map(|text| (text, is_update))
    });
    let counts @ [accepted, refused, known] = check(texts);
    assert!(accepted > 1_000 && refused > 1_000 && known < 60, "{counts:?}");
}

#[test]
#[ignore = "second tier: needs the W3C suites"]
fn the_w3c_suites_read_as_in_spargebra() {
    let shared = PathBuf::from(env::var_os("QUADMILL_SHARED").expect("QUADMILL_SHARED"));
    let (mut paths, mut texts) = (vec![shared.join("w3c/sparql")], Vec::new());
    while let Some(path) = paths.pop() {
        match path.extension().and_then(|extension| extension.to_str()) {
            _ if path.is_dir() => {
                paths.extend(path.read_dir().unwrap().map(|it| it.unwrap().path()))
            }
            Some(kind @ ("rq" | "ru")) => {
                texts.push((fs::read_to_string(&path).unwrap(), kind == "ru"))
            }
            _ => {}
        }
    }
    let counts @ [accepted, _, known] = check(texts.into_iter());
    assert!(accepted > 500 && known < 30, "{counts:?}");
}
