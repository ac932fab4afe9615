//! Several stores in one folder and one daemon.

use super::{N_QUADS, numbered};
use crate::kafka::broker::{Kafka, note};
use crate::support::{Output, Workspace, closed_and_served, wait_until};

fn run_in(here: &Workspace, name: &str, command: &str) -> Output {
    here.run(command.split(' ').chain(["--repository", name]))
}

#[test]
fn each_repository_keeps_its_own_statements_and_settings() {
    closed_and_served(|here| {
        run_in(here, "shop", "get").exits(1).says("shop");
        run_in(here, "shop", "add http://e/a rdfs:label \"kettle\"").ok();
        run_in(here, "shop", "text add rdfs:label").ok();
        run_in(here, "main", "add http://e/b rdfs:label \"teapot\"").ok();
        run_in(here, "shop", "search kettle --count").ok().prints("1\n");
        run_in(here, "shop", "get -s http://e/b --count").ok().prints("0\n");
        assert!(!here.export().contains("kettle"));
        assert_eq!(here.status()["other_repositories"], serde_json::json!(["shop"]));
        assert_eq!(run_in(here, "shop", "status --json").ok().json()["repository"], "shop");

        for command in ["verify", "backup only-main"] {
            run_in(here, "main", command).ok().says("shop is not included");
        }
        run_in(here, "shop", "backup saved").ok();
        run_in(here, "copy", "restore saved").ok();
        run_in(here, "copy", "get -s http://e/a --count").ok().prints("1\n");
    });
}

#[test]
fn a_name_never_leaves_the_data_folder() {
    let here = Workspace::new();
    let daemon = here.serve("");
    for name in ["..", "../out", "/tmp/out", "a/b", ".hidden", "", "a\\b", "é", &"n".repeat(65)] {
        run_in(&here, name, "init").exits(2).says("the name of a repository");
        let source = "[[kafka]]\nname = 'a'\nbrokers = 'localhost'\ntopics = ['t']";
        here.write("bad.toml", format!("{source}\nrepository = '{name}'"));
        here.run(["config", "check", "bad.toml"]).exits(1).says("line 5");
    }
    for name in ["%2E%2E", "..%2Fout", "a%00", "%FF"] {
        daemon.post(&format!("/repositories/{name}/store"), N_QUADS, numbered(0..1)).is(400);
    }
    daemon.get("/repositories/absent/status").is(404).says("no repository absent");
    assert!(!here.store().join("repositories").exists() && !here.path("out").exists());
    run_in(&here, "shop", "serve").exits(2).says("every repository");
}

#[test]
fn a_source_feeds_its_repository_and_metrics_tell_it_from_main() {
    let (here, kafka) = (Workspace::new(), Kafka::mock());
    let topic = kafka.topic(1);
    topic.send([note(numbered(0..5))]);
    let daemon = here.serve(&topic.source("repository = 'shop'"));
    let wait = format!("/wait?topic={}&partition=0&offset=0&timeout=100s", topic.name);
    daemon.get(&format!("/repositories/shop{wait}")).is(200);
    daemon.post("/store", N_QUADS, numbered(0..2)).is(200);
    daemon.get("/repositories/shop/store").is(200).says("number 4");
    daemon.get("/repositories/shop/changes?since=0&follow=false").is(200).says("number 4");
    assert_eq!(here.count(), 2);

    let page = daemon.get("/metrics").says("\nquadmill_unindexed_rows 2\n");
    let page = page.says("\nquadmill_unindexed_rows{repository=\"shop\"} 5\n").body;
    assert_eq!(page.matches("# TYPE quadmill_unindexed_rows ").count(), 1);
    assert_eq!(page.matches("\nprocess_open_fds").count(), 1);

    daemon.kill();
    let _daemon = here.serve("");
    run_in(&here, "shop", "get --count").ok().prints("5\n");
}

#[test]
fn repositories_share_the_memory_for_unindexed_rows() {
    let here = Workspace::new();
    let daemon = here.serve("memory = '128MiB'\n[index]\nmax_unindexed_age = '1h'");
    let names = ["a", "b", "c", "d", "e"];
    // About 10 MiB: below the size for a build in a store that is alone, and 25 MiB are for all.
    let lines = numbered(0..2500).replace("value", &"x".repeat(4000));
    let tail = |name| {
        let status = daemon.get(&format!("/repositories/{name}/status")).json();
        status["sizes"]["tail_bytes"].as_u64().unwrap()
    };
    for name in names {
        run_in(&here, name, "init").ok();
        daemon.post(&format!("/repositories/{name}/store"), N_QUADS, &lines).is(200);
        assert!(name != "a" || tail(name) > 0, "the first has room");
    }
    wait_until("the tails to fit", || names.map(tail).iter().sum::<u64>() < 25 << 20);
    for name in names {
        run_in(&here, name, "get --count").ok().prints("2500\n");
    }
}
