//! Comparison of datasets up to the renaming of blank nodes.
//!
//! Statements linked by blank nodes form a group, and each group names its nodes by what surrounds
//! them. Two datasets that compare equal are always isomorphic.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use oxrdf::{GraphName, Quad, Term};
use oxrdfio::{RdfFormat, RdfParser};

/// Asserts that two N-Quads texts hold the same statements, and shows the first differences.
#[track_caller]
pub fn assert_same_dataset(actual: &str, expected: &str) {
    let (actual, expected) = (groups(actual), groups(expected));
    let beyond = |these: &BTreeMap<String, usize>, those: &BTreeMap<String, usize>| {
        let extra = these.iter().filter(|(group, count)| those.get(*group).unwrap_or(&0) < count);
        extra.take(8).map(|(group, _)| format!("{group:.600}\n")).collect::<String>()
    };
    assert!(
        actual == expected,
        "the datasets differ\n--- unexpected\n{}--- missing\n{}",
        beyond(&actual, &expected),
        beyond(&expected, &actual)
    );
}

#[track_caller]
pub fn same_dataset(left: &str, right: &str) -> bool {
    groups(left) == groups(right)
}

/// Converts a document to N-Quads with an outside parser, by the extension of its syntax.
#[track_caller]
pub fn to_nquads(document: impl AsRef<[u8]>, extension: &str, base: Option<&str>) -> String {
    let mut parser =
        RdfParser::from_format(RdfFormat::from_extension(extension).unwrap()).lenient();
    if let Some(base) = base {
        parser = parser.with_base_iri(base).unwrap();
    }
    let quads = parser.for_slice(document.as_ref());
    quads.map(|quad| format!("{} .\n", quad.unwrap())).collect()
}

/// A statement with a hole for each blank node.
#[derive(Default)]
struct Shape {
    text: String,
    nodes: Vec<usize>,
}

const HOLE: char = '\0';

impl Shape {
    fn of(quad: Quad, numbers: &mut HashMap<String, usize>) -> Self {
        let mut shape = Self::default();
        let graph = match quad.graph_name {
            GraphName::NamedNode(node) => Some(node.into()),
            GraphName::BlankNode(node) => Some(node.into()),
            GraphName::DefaultGraph => None,
        };
        for term in
            [quad.subject.into(), quad.predicate.into(), quad.object].into_iter().chain(graph)
        {
            shape.push(term, numbers);
        }
        shape
    }

    fn push(&mut self, term: Term, numbers: &mut HashMap<String, usize>) {
        match term {
            Term::BlankNode(node) => {
                let next = numbers.len();
                self.nodes.push(*numbers.entry(node.into_string()).or_insert(next));
                self.text.push(HOLE);
            }
            Term::Triple(triple) => {
                self.text.push_str("<<( ");
                for term in [triple.subject.into(), triple.predicate.into(), triple.object] {
                    self.push(term, numbers);
                }
                self.text.push_str(")>>");
            }
            other => self.text.push_str(&other.to_string()),
        }
        self.text.push(' ');
    }
}

/// How often each group occurs, by its text under canonical names.
#[track_caller]
fn groups(nquads: &str) -> BTreeMap<String, usize> {
    let mut quads = HashSet::new();
    for quad in oxttl::NQuadsParser::new().lenient().for_slice(nquads) {
        quads.insert(quad.unwrap());
    }
    let mut numbers = HashMap::new();
    let shapes: Vec<_> = quads.into_iter().map(|quad| Shape::of(quad, &mut numbers)).collect();

    let mut leaders: Vec<usize> = (0..numbers.len()).collect();
    for pair in shapes.iter().flat_map(|shape| shape.nodes.windows(2)) {
        let joined = leader(&mut leaders, pair[0]);
        leaders[joined] = leader(&mut leaders, pair[1]);
    }
    let mut counts = BTreeMap::new();
    let mut linked: HashMap<usize, Vec<Shape>> = HashMap::new();
    for shape in shapes {
        match shape.nodes.first() {
            Some(&node) => linked.entry(leader(&mut leaders, node)).or_default().push(shape),
            None => *counts.entry(shape.text).or_default() += 1,
        }
    }
    for group in linked.values() {
        *counts.entry(canonical_text(group)).or_default() += 1;
    }
    counts
}

fn leader(leaders: &mut [usize], mut node: usize) -> usize {
    while leaders[node] != node {
        leaders[node] = leaders[leaders[node]];
        node = leaders[node];
    }
    node
}

fn canonical_text(group: &[Shape]) -> String {
    let nodes = group.iter().flat_map(|shape| &shape.nodes);
    let mut colours: BTreeMap<usize, u64> = nodes.map(|&node| (node, 0)).collect();
    let order = loop {
        refine(group, &mut colours);
        let mut order: Vec<_> = colours.iter().map(|(&node, &colour)| (colour, node)).collect();
        order.sort_unstable();
        // Nodes that their surroundings cannot tell apart are interchangeable: single one out.
        match order.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(tie) => colours.insert(tie[0].1, hash((tie[0].0, "chosen"))),
            None => break order,
        };
    };
    let names: HashMap<_, _> =
        order.iter().enumerate().map(|(name, (_, node))| (node, name)).collect();
    let lines: BTreeSet<_> = group
        .iter()
        .map(|shape| {
            let fill = |text: String, node| text.replacen(HOLE, &format!("_:b{}", names[node]), 1);
            shape.nodes.iter().fold(shape.text.clone(), fill)
        })
        .collect();
    Vec::from_iter(lines).join("\n")
}

/// Recolours each node by its statements until that tells no more nodes apart.
fn refine(group: &[Shape], colours: &mut BTreeMap<usize, u64>) {
    let distinct = |colours: &BTreeMap<usize, u64>| colours.values().collect::<HashSet<_>>().len();
    loop {
        let before = distinct(colours);
        let mut next: BTreeMap<_, _> =
            colours.iter().map(|(&node, colour)| (node, hash(colour))).collect();
        for shape in group {
            let around: Vec<_> = shape.nodes.iter().map(|node| colours[node]).collect();
            let statement = hash((&shape.text, around));
            for (place, node) in shape.nodes.iter().enumerate() {
                let colour = next.get_mut(node).unwrap();
                *colour = colour.wrapping_add(hash((statement, place)));
            }
        }
        *colours = next;
        if distinct(colours) == before {
            return;
        }
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[test]
fn blank_nodes_may_be_renamed_but_not_merged_or_doubled() {
    let pair = "_:a <e:p> _:b .\n_:b <e:p> <<( _:a <e:q> \"1\" )>> _:g .\n";
    assert!(same_dataset(pair, &pair.replace("_:a", "_:z")));
    assert!(!same_dataset(pair, &pair.replace("_:a", "_:b")));
    assert!(!same_dataset(pair, &format!("{pair}{}", pair.replace("_:", "_:other"))));
}
