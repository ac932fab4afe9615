//! On random small graphs, each pattern that infers equals a naive fixpoint of the rules.

use std::collections::BTreeSet;

use quadmill::oxrdf::{GraphName, Literal, NamedNode, Quad, Term};
use quadmill::{Answer, Pattern, Query, Snapshot, Store};

type Triple = [&'static str; 3];

const NODES: [&str; 4] = ["a", "b", "c", "d"];
const CLASSES: [&str; 3] = ["A", "B", "C"];
const PROPERTIES: [&str; 4] = ["p", "q", "r", "s"];
const LITERAL: &str = "a literal of some length";
const RDFS: [&str; 4] = ["subClassOf", "subPropertyOf", "domain", "range"];
const OWL: [&str; 6] = [
    "sameAs",
    "inverseOf",
    "equivalentClass",
    "equivalentProperty",
    "TransitiveProperty",
    "SymmetricProperty",
];

fn iri(name: &str) -> NamedNode {
    let namespace = match name {
        "type" => "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
        _ if RDFS.contains(&name) => "http://www.w3.org/2000/01/rdf-schema#",
        _ if OWL.contains(&name) => "http://www.w3.org/2002/07/owl#",
        _ => "http://e/",
    };
    NamedNode::new_unchecked(format!("{namespace}{name}"))
}

fn term(name: &str) -> Term {
    if name == LITERAL { Literal::from(name).into() } else { iri(name).into() }
}

fn random_triple(random: &mut fastrand::Rng) -> Triple {
    let kind = random.u8(..22);
    let mut any = |names: &[&'static str]| names[random.usize(..names.len())];
    match kind {
        0..6 => [any(&NODES), any(&PROPERTIES), any(&NODES)],
        6 => [any(&NODES), any(&PROPERTIES), LITERAL],
        7..9 => [any(&NODES), "type", any(&CLASSES)],
        9..11 => [
            any(&CLASSES),
            any(&["subClassOf", "subClassOf", "equivalentClass", "sameAs"]),
            any(&CLASSES),
        ],
        11..15 => [
            any(&PROPERTIES),
            any(&[
                "subPropertyOf",
                "subPropertyOf",
                "inverseOf",
                "inverseOf",
                "equivalentProperty",
                "sameAs",
            ]),
            any(&PROPERTIES),
        ],
        15..17 => [any(&PROPERTIES), any(&["domain", "range"]), any(&CLASSES)],
        17..19 => [any(&PROPERTIES), "type", any(&["TransitiveProperty", "SymmetricProperty"])],
        19 => [any(&NODES), "sameAs", any(&NODES)],
        // The schema itself may be inferred.
        20 => [
            any(&PROPERTIES),
            any(&["subPropertyOf", "inverseOf"]),
            any(&["type", "subClassOf", "sameAs"]),
        ],
        _ => [any(&["type", "subClassOf"]), any(&["subPropertyOf", "range"]), any(&PROPERTIES)],
    }
}

/// What `rule` and `fact` give together, the first being read as a part of the schema.
fn conclusions(
    all: &BTreeSet<Triple>,
    [left, word, right]: Triple,
    [s, p, o]: Triple,
) -> Vec<Triple> {
    let is_transitive =
        ["subClassOf", "subPropertyOf", "equivalentClass", "equivalentProperty", "sameAs"]
            .contains(&word)
            || all.contains(&[word, "type", "TransitiveProperty"]);
    let mut found =
        Vec::from_iter((is_transitive && p == word && s == right).then_some([left, word, o]));
    match word {
        "subPropertyOf" if p == left => found.push([s, right, o]),
        "subClassOf" if p == "type" && o == left => found.push([s, "type", right]),
        "domain" if p == left => found.push([s, "type", right]),
        "range" if p == left => found.push([o, "type", right]),
        "type" if p == left && right == "SymmetricProperty" => found.push([o, p, s]),
        "inverseOf" => found
            .extend([[right, word, left]].into_iter().chain((p == left).then_some([o, right, s]))),
        "equivalentClass" => found.extend([[right, word, left], [left, "subClassOf", right]]),
        "equivalentProperty" => found.extend([[right, word, left], [left, "subPropertyOf", right]]),
        "sameAs" => {
            let swap = |term| if term == left { right } else { term };
            found.extend([[right, word, left], [swap(s), p, o], [s, swap(p), o], [s, p, swap(o)]]);
        }
        _ => {}
    }
    found
}

/// The statements that RDF allows, of all that follow.
fn fixpoint(stored: &[Triple]) -> BTreeSet<Triple> {
    let mut all = BTreeSet::from_iter(stored.iter().copied());
    loop {
        let pairs = all.iter().flat_map(|rule| all.iter().map(move |fact| (*rule, *fact)));
        let mut new = Vec::from_iter(pairs.flat_map(|(rule, fact)| conclusions(&all, rule, fact)));
        new.retain(|triple| !all.contains(triple));
        if new.is_empty() {
            all.retain(|[subject, predicate, _]| ![*subject, *predicate].contains(&LITERAL));
            return all;
        }
        all.extend(new);
    }
}

fn check(snapshot: &Snapshot, all: &BTreeSet<Triple>, [s, p, o]: [Option<&str>; 3], story: &str) {
    let fits = |triple: &&Triple| {
        triple.iter().zip([s, p, o]).all(|(has, wanted)| wanted.is_none_or(|it| it == *has))
    };
    let mut expected =
        Vec::from_iter(all.iter().filter(fits).map(|it| it.map(|name| term(name).to_string())));
    expected.sort();

    let mut pattern = Pattern::any().infer();
    pattern = s.into_iter().fold(pattern, |pattern, name| pattern.subject(iri(name)));
    pattern = p.into_iter().fold(pattern, |pattern, name| pattern.predicate(iri(name)));
    pattern = o.into_iter().fold(pattern, |pattern, name| pattern.object(term(name)));
    let quads = snapshot.matching(&pattern).unwrap().map(Result::unwrap);
    let mut found = Vec::from_iter(
        quads.map(|it| [it.subject.to_string(), it.predicate.to_string(), it.object.to_string()]),
    );
    found.sort();
    assert_eq!(found, expected, "{s:?} {p:?} {o:?} in {story}");

    let [s, p, o] = [(s, "?s"), (p, "?p"), (o, "?o")]
        .map(|(name, open)| name.map_or(open.into(), |it| term(it).to_string()));
    let text = format!("SELECT ({s} AS ?a) ({p} AS ?b) ({o} AS ?c) {{ {s} {p} {o} }}");
    let Answer::Solutions { rows, .. } =
        snapshot.query(Query::sparql(&text).infer().union()).unwrap()
    else {
        panic!("no solutions")
    };
    let cells = |row: Vec<Option<Term>>| [0, 1, 2].map(|at| row[at].as_ref().unwrap().to_string());
    let mut found = Vec::from_iter(rows.map(|row| cells(row.unwrap())));
    found.sort();
    assert_eq!(found, expected, "{text} in {story}");
}

fn check_random_graphs(seeds: std::ops::Range<u64>) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(&folder).unwrap();
    for seed in seeds {
        let mut random = fastrand::Rng::with_seed(seed);
        let stored =
            BTreeSet::from_iter((0..random.usize(2..11)).map(|_| random_triple(&mut random)));
        let stored = Vec::from_iter(stored);
        // One store takes all graphs in turn, so a stale schema would show.
        let mut change = store.begin();
        change.remove_matching(&Pattern::any()).unwrap();
        let graphs = [GraphName::DefaultGraph, iri("g").into()];
        let quad = |[s, p, o]: &Triple| {
            Quad::new(iri(s), iri(p), term(o), graphs[random.usize(..2)].clone())
        };
        change.add(stored.iter().map(quad)).unwrap();
        change.commit().unwrap();

        let (all, snapshot) = (fixpoint(&stored), store.snapshot());
        for shape in 0..8 {
            let known = *all.iter().nth(random.usize(..all.len())).unwrap();
            let triple = if random.u8(..4) == 0 { random_triple(&mut random) } else { known };
            let pattern = [0, 1, 2].map(|place| (shape >> place & 1 == 1).then_some(triple[place]));
            check(&snapshot, &all, pattern, &format!("seed {seed}: {stored:?}"));
        }
    }
}

#[test]
fn every_pattern_equals_the_naive_fixpoint() {
    check_random_graphs(0..150);
}

#[test]
#[ignore = "second tier: more seeds"]
fn and_so_it_does_under_other_seeds() {
    check_random_graphs(150..1200);
}
