//! Random patches, documents, files and undos through the daemon, against stores that are made anew.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::*;
use crate::support::Daemon;

enum Step {
    Patch(String),
    Document { graph: u8, triples: String },
    Drop(u8),
    File(String),
}

impl Step {
    /// `serial` makes each file a new one, since `replay` skips one that it knows.
    fn random(random: &mut Rng, serial: usize) -> Self {
        let (kind, graph) = (random.u8(..7), random.u8(..2));
        let mut lines = |starts: &[&str], has_graphs: bool| {
            String::from_iter((0..random.u8(1..5)).map(|_| {
                let graph = format!("<http://e/g{}>", random.u8(..2));
                let (start, graph) = (random.choice(starts).unwrap(), has_graphs.then_some(graph));
                let object = format!("\"the long value number {}\"", random.u8(..4));
                format!(
                    "{start}<http://e/s> <http://e/p> {object} {} .\n",
                    graph.unwrap_or_default()
                )
            }))
        };
        match kind {
            0..3 => Self::Patch(lines(&["A ", "D "], true)),
            3..5 => Self::Document { graph, triples: lines(&[""], false) },
            5 => Self::File(format!("# {serial}\n{}", lines(&[""], true))),
            _ => Self::Drop(graph),
        }
    }

    fn apply(&self, here: &Workspace, daemon: &Daemon) {
        let send = |method, path: &str, content_type, body: &str| {
            let reply =
                daemon.request(method, path, &[("Content-Type", content_type)], body.as_bytes());
            assert!(reply.status < 300, "{reply:?}");
        };
        match self {
            Self::Patch(rows) => send("PATCH", "/store", "application/rdf-patch", rows),
            Self::Document { graph, triples } => {
                send("PUT", &format!("/store?graph=http://e/g{graph}"), "text/turtle", triples);
            }
            Self::Drop(graph) => {
                let text = format!("DROP SILENT GRAPH <http://e/g{graph}>");
                send("POST", "/sparql", "application/sparql-update", &text);
            }
            Self::File(quads) => {
                here.write("file.nq", quads);
                run(here, "replay file.nq").ok();
            }
        }
    }
}

fn dataset(daemon: &Daemon, parameters: &str) -> BTreeSet<String> {
    let accept = [("Accept", "application/n-quads")];
    let reply = daemon.request("GET", &format!("/store{parameters}"), &accept, b"").is(200);
    reply.body.lines().map(str::to_owned).collect()
}

#[test]
fn after_each_undo_the_store_equals_one_that_never_got_those_writes() {
    for seed in 0..2 {
        let (mut random, here) = (Rng::with_seed(seed), Workspace::new());
        let (mut daemon, mut counting, mut read) = (here.serve(""), Vec::new(), Vec::new());
        for serial in 0..36 {
            if serial % 6 == 5 {
                let (write, _) = counting.remove(random.usize(..counting.len()));
                run(&here, &format!("undo {write}")).ok();
                let fresh = Workspace::new();
                let other = fresh.serve("");
                counting.iter().for_each(|(_, step): &(u64, Step)| step.apply(&fresh, &other));
                assert_eq!(dataset(&daemon, ""), dataset(&other, ""), "seed {seed}, step {serial}");
            } else {
                let step = Step::random(&mut random, serial);
                step.apply(&here, &daemon);
                let write = last_write(&here);
                assert_eq!(write, serial as u64 + 1, "each step is one write");
                counting.push((write, step));
            }
            read.push((daemon.generation(), dataset(&daemon, "")));
            match random.u8(..8) {
                0 | 1 => drop(run(&here, "index new").ok()),
                2 => drop(run(&here, "index all").ok()),
                3 => daemon = (daemon.kill(), here.serve("")).1,
                _ => {}
            }
        }
        for (generation, then) in read {
            assert_eq!(dataset(&daemon, &format!("?as_of={generation}")), then, "seed {seed}");
        }
    }
}
