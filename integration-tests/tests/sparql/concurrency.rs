//! Updates beside other writers. A `SERVICE` that waits stands for a heavy `WHERE`.

use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded, unbounded};

use super::server::{Server, solutions};
use super::*;
use crate::support::PATIENCE;

/// An endpoint that answers a request once the test lets it.
struct Gate {
    server: Server,
    arrivals: Receiver<()>,
    passes: Sender<()>,
}

impl Gate {
    fn new() -> Self {
        let ((arrived, arrivals), (passes, passed)) = (unbounded(), bounded(8));
        let server = Server::new(move |_, _| {
            let _ = arrived.send(());
            let _ = passed.recv_timeout(PATIENCE);
            solutions("{}")
        });
        Self { server, arrivals, passes }
    }

    /// Does `meanwhile` while the update waits here.
    fn hold(&self, meanwhile: impl FnOnce()) {
        self.arrivals.recv_timeout(PATIENCE).unwrap();
        meanwhile();
        self.passes.send(()).unwrap();
    }

    fn endpoint(&self, max_pause: &str) -> Endpoint {
        let configuration = format!("{}max_pause = '{max_pause}'", allowing(&[&self.server.url]));
        Endpoint::new(&configuration, ":a :p 1 .")
    }

    fn update(&self, pattern: &str) -> String {
        let url = &self.server.url;
        format!("INSERT {{ :seen :is ?o }} WHERE {{ {pattern} SERVICE <{url}/> {{ }} }}")
    }
}

#[test]
fn no_increment_is_lost() {
    let endpoint = Endpoint::new("[query]\nmax_pause = '1m'", ":counter :is 0 .");
    let increment = "DELETE { :counter :is ?n } INSERT { :counter :is ?m } \
                     WHERE { :counter :is ?n BIND(?n + 1 AS ?m) }";
    thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| (0..10).for_each(|_| drop(endpoint.update(increment).is(204))));
        }
    });
    endpoint.holds(":counter :is 60 .");
}

#[test]
fn writers_go_on_beside_a_slow_update() {
    let gate = Gate::new();
    let endpoint = gate.endpoint("1m");
    thread::scope(|scope| {
        scope.spawn(|| endpoint.update(&gate.update(":a :p ?o")).is(204));
        gate.hold(|| {
            endpoint.add(":a :q 2 . :b :p 3 . :g { :a :p 4 }");
            endpoint.here.run(["index", "all"]).ok();
        });
    });
    assert_eq!(gate.server.paths().len(), 1);
    assert_eq!(endpoint.rows("SELECT ?o { :seen :is ?o }"), ["1"]);
}

#[test]
fn an_update_runs_again_if_what_it_read_has_changed() {
    let gate = Gate::new();
    let endpoint = gate.endpoint("1m");
    for (pattern, other, merges, expected) in [
        (":a :p ?o", "INSERT DATA { :a :p 2 }", false, "1 2"),
        (":a :p ?o", "DELETE DATA { :a :p 1 }", false, "2"),
        (
            ":a :p ?o FILTER NOT EXISTS { :a :not ?o }",
            "INSERT DATA { :a :not 2 ; :p 3 }",
            false,
            "3",
        ),
        (":a :p ?o FILTER NOT EXISTS { ?s :not ?o }", "DELETE DATA { :a :not 2 }", false, "2 3"),
        (":a :q*/:p ?o", "INSERT DATA { :b :p 4 . :a :q :b }", false, "2 3 4"),
        // The merge leaves no trace of the delete.
        (":a :p ?o", "DELETE DATA { :a :p 2 }", true, "3"),
    ] {
        thread::scope(|scope| {
            scope.spawn(|| endpoint.update(&gate.update(pattern)).is(204));
            gate.hold(|| {
                endpoint.update(other).is(204);
                if merges {
                    endpoint.here.run(["index", "all"]).ok();
                }
            });
            gate.hold(|| {});
        });
        assert_eq!(endpoint.rows("SELECT ?o { :seen :is ?o }").join(" "), expected, "{other}");
        endpoint.update("DELETE WHERE { :seen :is ?o }").is(204);
    }
}

#[test]
fn a_slow_update_gives_up_rather_than_hold_up_writers() {
    let gate = Gate::new();
    let endpoint = gate.endpoint("1ns");
    thread::scope(|scope| {
        scope.spawn(|| endpoint.update(&gate.update(":a :p ?o")).is(409).says("max_pause"));
        (2..5).for_each(|number| gate.hold(|| endpoint.add(&format!(":a :p {number} ."))));
    });
    endpoint.holds(":a :p 1, 2, 3, 4 .");
}
