//! All instances of a class by inference, against the same answer stored and against a path.

use std::fs;

use anyhow::{Result, ensure};

use super::endpoint::{Endpoint, solutions};
use super::shop::PREFIXES;
use super::{serve_oxigraph, serve_quadmill};
use crate::bench::Bench;
use crate::inputs::STATEMENTS;
use crate::measure::{quantile, run};
use crate::table::Target::{AtLeast, AtMost};

const TYPES: usize = 600;
const SUBCLASSES: usize = 4;
const ROUNDS: usize = 31;
const SUBCLASS_OF: &str = "<http://www.w3.org/2000/01/rdf-schema#subClassOf>";
/// The root of the tree, and one of its four branches.
const CLASSES: [(&str, usize); 2] = [("the root class", 0), ("a branch", 1)];

/// For each of two patterns with its parameters, the median milliseconds after a round that warms
/// the store, and the answer. They take turns, so that a slow spell of the machine hits both.
fn time(endpoint: &Endpoint, asked: [(&str, String); 2]) -> Result<[(f64, Vec<String>); 2]> {
    let (mut times, mut answers) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for _ in 0..=ROUNDS {
        for (at, (parameters, pattern)) in asked.iter().enumerate() {
            let query = format!("{PREFIXES} SELECT ?product {{ {pattern} }}");
            times[at].push(endpoint.ask_with(parameters, &query, &mut answers[at])?);
        }
    }
    let mut outcome = |at: usize| -> Result<_> {
        Ok((quantile(&mut times[at][1..], 0.5) * 1e3, solutions(&answers[at], false)?))
    };
    Ok([outcome(0)?, outcome(1)?])
}

pub fn reasoning(bench: &mut Bench) -> Result<()> {
    let folder = bench.scratch()?;
    let tree = (1..TYPES).map(|n| {
        format!("d:ProductType{n} {SUBCLASS_OF} d:ProductType{} .\n", (n - 1) / SUBCLASSES)
    });
    let inputs = [bench.shop_triples(STATEMENTS)?, folder.path().join("tree.ttl")];
    fs::write(&inputs[1], format!("{PREFIXES}\n{}", String::from_iter(tree)))?;
    let path = |class| format!("?product a/{SUBCLASS_OF}* d:ProductType{class}");

    let (quadmill, endpoint) = serve_quadmill(bench, &inputs)?;
    for (_, class) in CLASSES {
        let insert = format!(
            "{PREFIXES} INSERT {{ ?product a d:Stored{class} }} WHERE {{ {} }}",
            path(class)
        );
        run(&mut quadmill.command(&["update", &insert]))?;
    }
    run(&mut quadmill.command(&["index", "all"]))?;
    let mut ours = Vec::new();
    for (_, class) in CLASSES {
        let stored = ("", format!("?product a d:Stored{class}"));
        let inferred = ("?infer=true", format!("?product a d:ProductType{class}"));
        ours.push(time(&endpoint, [stored, inferred])?);
    }
    drop((endpoint, quadmill));

    let (_oxigraph, endpoint) = serve_oxigraph(bench, &inputs)?;
    for ((name, class), [(stored, expected), (inferred, found)]) in CLASSES.into_iter().zip(ours) {
        // Oxigraph is as quick as it can be with either order of the two steps.
        let tree_first = format!("?type {SUBCLASS_OF}* d:ProductType{class} . ?product a ?type");
        let [(whole, answer), (split, _)] = time(&endpoint, [("", path(class)), ("", tree_first)])?;
        ensure!(found == expected && found == answer && !found.is_empty(), "the answers differ");
        let (theirs, detail) = (
            whole.min(split),
            format!("{} instances in {inferred:.1} ms; {stored:.1} ms", found.len()),
        );
        bench.table.push(
            &format!("instances of {name} by inference, time over stored"),
            (inferred / stored, "×"),
            AtMost(2.0, None),
            detail,
        );
        bench.table.push(
            "the same, speed over Oxigraph's property path",
            (theirs / inferred, "×"),
            AtLeast(1.0, None),
            format!("Oxigraph {theirs:.1} ms"),
        );
    }
    Ok(())
}
