//! Workers that panic and commands that are given up, brought about by a debug build's failpoints.

use rustix::process::Signal;

use super::*;

fn serve_with(failpoint: &str, configuration: &str, here: &Workspace) -> Daemon {
    here.write("quadmill.toml", configuration);
    let serve = here.command(["serve", "--config", "quadmill.toml"]);
    Daemon::listening(serve.env("QUADMILL_FAILPOINT", failpoint))
}

/// Starts a daemon in which `place` panics, and has `provoke` reach that place.
pub fn assert_crash_shows(
    place: &str,
    configuration: &str,
    here: &Workspace,
    provoke: impl FnOnce(&Daemon),
) {
    let daemon = serve_with(&format!("panic:{place}"), configuration, here);
    wait_until("the store to open", || daemon.get("/status").status == 200);
    provoke(&daemon);
    wait_until(&format!("/healthz to fail for {place}"), || daemon.get("/healthz").status == 503);
    daemon.get("/readyz").is(503);
    run(here, "status").ok().prints("worker has crashed").prints("restart");
    assert!(daemon.log().contains(&format!("the failpoint {place} was reached")));
    // It can still be stopped, which is the cure.
    assert!(daemon.terminate().code <= 1);
}

#[test]
fn a_panic_in_any_worker_fails_the_health_check_and_loses_nothing() {
    let here = Workspace::new();
    load(&here, numbered(0..5)).ok();
    load(&here, numbered(5..10)).ok();
    assert_crash_shows("commit", "", &here, |daemon| {
        daemon.post("/store", N_QUADS, numbered(20..21)).is(500);
    });
    assert_crash_shows("index", "", &here, |_| ());
    assert_crash_shows("merge", "[index]\nmax_chunks = 1", &here, |_| ());
    assert_crash_shows("build", "[index]\nunindexed_threshold = 1", &here, |daemon| {
        daemon.post("/store", N_QUADS, numbered(10..11)).is(200);
    });
    assert_crash_shows("freetext", "[freetext]\npredicates = ['http://e/p1']", &here, |_| ());
    run(&here, "verify").ok().prints("11 rows");
}

#[test]
fn an_interrupted_client_cancels_its_index_all_in_the_daemon() {
    let here = Workspace::new();
    load(&here, numbered(0..5)).ok();
    load(&here, numbered(5..10)).ok();
    let daemon = serve_with("stall:merge", "", &here);
    wait_until("the store to open", || daemon.get("/status").status == 200);
    let jobs = || daemon.status()["jobs"].as_array().unwrap().len();
    let mut client = here.command(["index", "all"]).spawn();
    wait_until("the merge to start", || jobs() == 1);
    client.signal(Signal::INT);
    client.wait().exits(1).says("interrupted");
    wait_until("the merge to end", || jobs() == 0);

    assert_eq!(daemon.status()["problems"], serde_json::json!([]));
    run(&here, "index add ispog").ok().says("2 chunks");
    daemon.terminate().ok();
}
