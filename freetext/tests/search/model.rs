//! Random adds, deletes, merges and restarts must leave every search equal to a plain scan.

use std::collections::BTreeSet;
use std::fs;

use fastrand::Rng;
use quadmill_freetext::{Options, Request, Syntax};
use quadmill_storage::{Cancel, Change, Flavour, Flavours, Transaction, compaction};

use super::{Shelf, Statement, request};

const WORDS: [&str; 6] = ["oak", "Oak", "oats", "elm", "ash", "fir"];
const PREDICATES: [&str; 3] = ["http://e/label", "http://e/note", "http://e/other"];
const GRAPHS: [&str; 3] = ["", "<http://e/g1>", "<http://e/g2>"];
const TAGS: [&str; 4] = ["", "@en", "@en-gb", "@it"];

/// Each search, with what it means for a list of words.
type Meaning = fn(&[&str]) -> bool;
const SEARCHES: [(&str, Meaning); 7] = [
    ("oak", |words| has(words, "oak")),
    ("oak elm", |words| has(words, "oak") && has(words, "elm")),
    ("ash | fir", |words| has(words, "ash") || has(words, "fir")),
    ("oa* -elm", |words| (has(words, "oak") || has(words, "oats")) && !has(words, "elm")),
    ("elk~", |words| has(words, "elm")),
    ("\"Oak elm\"", |words| words.windows(2).any(|pair| pair == ["Oak", "elm"])),
    ("*", |_| true),
];

fn has(words: &[&str], wanted: &str) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(wanted))
}

fn pick<T: Copy>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())]
}

fn statement(random: &mut Rng) -> Statement {
    let words = Vec::from_iter((0..random.usize(1..4)).map(|_| pick(random, &WORDS)));
    let object = match random.usize(..10) {
        0 => "<http://e/oak>".to_owned(),
        _ => format!("\"{}\"{}", words.join(" "), pick(random, &TAGS)),
    };
    let subject = format!("<http://e/{}>", random.usize(..8));
    [subject, format!("<{}>", pick(random, &PREDICATES)), object, pick(random, &GRAPHS).into()]
}

#[derive(Default)]
struct Model {
    statements: BTreeSet<Statement>,
    /// Every statement that has ever been added, so that deletes and repeats find their mark.
    seen: Vec<Statement>,
    registered: BTreeSet<&'static str>,
}

impl Model {
    fn write(&mut self, shelf: &Shelf, random: &mut Rng) {
        self.seen.extend((0..random.usize(1..12)).map(|_| statement(random)));
        let recent = &self.seen[self.seen.len().saturating_sub(80)..];
        let chosen = Vec::from_iter(
            (0..random.usize(1..30)).map(|_| recent[random.usize(..recent.len())].clone()),
        );
        match random.usize(..7) {
            0 => Transaction::begin(&shelf.store).push(shelf.batch(Change::Add, chosen)).unwrap(),
            1 | 2 => {
                self.statements.retain(|statement| !chosen.contains(statement));
                shelf.write(Change::Delete, chosen);
            }
            _ => {
                self.statements.extend(chosen.clone());
                shelf.write(Change::Add, chosen);
            }
        }
    }

    fn compare(&self, shelf: &Shelf, random: &mut Rng) -> usize {
        let (search, means) = pick(random, &SEARCHES);
        let predicate =
            random.choice(&self.registered).filter(|_| random.bool()).map(|iri| format!("<{iri}>"));
        let graph = random.bool().then(|| pick(random, &GRAPHS));
        let language =
            pick(random, &[None, None, Some("EN"), Some("en-gb"), Some("none"), Some("*")]);
        let scanned = self.statements.iter().filter(|[_, p, o, g]| {
            let Some((text, tag)) = o.strip_prefix('"').and_then(|rest| rest.split_once('"'))
            else {
                return false;
            };
            let in_language = match language {
                Some("none") => tag.is_empty(),
                Some("*") => !tag.is_empty(),
                range => {
                    range.is_none_or(|range| tag.starts_with(&format!("@{}", range.to_lowercase())))
                }
            };
            self.registered.contains(&p[1..p.len() - 1])
                && predicate.as_ref().is_none_or(|wanted| wanted == p)
                && graph.is_none_or(|wanted| wanted == g)
                && in_language
                && means(&Vec::from_iter(text.split(' ')))
        });
        let mut expected =
            Vec::from_iter(scanned.map(|terms| terms.each_ref().map(|text| shelf.upi(text))));
        expected.sort_unstable();

        let all = Request {
            predicates: Vec::from_iter(predicate.iter().map(|text| shelf.upi(text))),
            graphs: graph.map(|text| vec![shelf.upi(text)]),
            language: language.map(str::to_owned),
            ranked: random.bool(),
            ..request(search, Syntax::Match)
        };
        let hits = shelf.hits(all.clone());
        let mut found = Vec::from_iter(hits.iter().map(|hit| hit.quad));
        found.sort_unstable();
        assert_eq!(found, expected, "{search} in {predicate:?}, {graph:?}, {language:?}");
        assert!(hits.is_sorted_by(|a, b| a.score >= b.score));
        let snapshot = shelf.store.snapshot();
        assert!(hits.iter().all(|hit| snapshot.id_of(hit.quad).unwrap() == Some(hit.id)));

        let few = shelf.hits(Request { offset: 1, limit: Some(3), ..all.clone() });
        assert_eq!(few.len(), expected.len().saturating_sub(1).min(3));
        assert!(few.iter().all(|hit| expected.contains(&hit.quad)));
        let subjects = BTreeSet::from_iter(expected.iter().map(|quad| quad[0]));
        assert_eq!(shelf.hits(Request { distinct_subjects: true, ..all }).len(), subjects.len());
        expected.len()
    }
}

/// Closes the store and opens it again, with the sidecar as it is, as it once was, or gone.
fn restart(
    shelf: Shelf,
    random: &mut Rng,
    earlier: &mut Vec<(std::path::PathBuf, Vec<u8>)>,
) -> Shelf {
    let sidecar = shelf.sidecar();
    shelf.freetext.drain().unwrap();
    let folder = shelf.close();
    let files = fs::read_dir(&sidecar).into_iter().flatten().map(|entry| entry.unwrap().path());
    let now = Vec::from_iter(files.map(|path| (path.clone(), fs::read(path).unwrap())));
    let fate = random.usize(..4);
    if fate < 2 {
        quadmill_freetext::remove(folder.path()).unwrap();
    }
    if fate == 0 {
        fs::create_dir(&sidecar).unwrap();
        earlier.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    }
    *earlier = now;
    let shelf = Shelf::open(folder);
    if random.bool() {
        shelf.freetext.start().unwrap();
    }
    shelf
}

#[test]
fn searches_equal_a_scan_of_the_literals() {
    let mut found = 0;
    for seed in 0..4 {
        eprintln!("seed {seed}");
        let random = &mut Rng::with_seed(seed);
        let (mut shelf, mut model, mut earlier) = (Shelf::new(), Model::default(), Vec::new());
        if seed == 0 {
            compaction::set_flavours(&shelf.store, Flavours::from_iter([Flavour::Spogi])).unwrap();
        }
        for _ in 0..250 {
            let (predicate, chunks) =
                (pick(random, &PREDICATES), shelf.store.snapshot().layout().chunks);
            match random.usize(..40) {
                0..16 => model.write(&shelf, random),
                16..19 => compaction::build_chunk(&shelf.store).unwrap(),
                19 => compaction::resolve_chunks(&shelf.store, &Cancel::default()).unwrap(),
                20 if chunks.len() > 1 => {
                    let first = random.usize(..chunks.len() - 1);
                    let resolved = chunks[first..].iter().filter(|chunk| chunk.resolved);
                    let names = Vec::from_iter(resolved.map(|chunk| chunk.name.clone()));
                    if !names.is_empty() {
                        compaction::merge_chunks(&shelf.store, &names, &Cancel::default()).unwrap();
                    }
                }
                21..23 => shelf = restart(shelf, random, &mut earlier),
                23..26 => {
                    let options =
                        Options { fold_accents: random.bool(), stem: false, parts: random.bool() };
                    shelf.freetext.register(&[(predicate.into(), options)]).unwrap();
                    model.registered.insert(predicate);
                }
                26 => {
                    shelf.freetext.unregister(&[predicate.into()]).unwrap();
                    model.registered.remove(predicate);
                }
                27 if random.bool() => shelf.freetext.rebuild().unwrap(),
                27 => shelf.freetext.purge().unwrap(),
                _ if !model.registered.is_empty() => found += model.compare(&shelf, random),
                _ => {}
            }
        }
    }
    assert!(found > 1000, "only {found} hits were compared");
}
