//! `demo`.

use rustix::process::Signal;

use super::files_under;
use crate::support::{Daemon, PATIENCE, Workspace, wait_until};

#[test]
fn the_demo_stores_everything_and_cleans_up() {
    let here = Workspace::new();
    let demo =
        here.command(["demo", "--exit", "--listen", "127.0.0.1:0"]).env("TMPDIR", here.path(""));
    // It gives up by itself after a stall, and then says why.
    demo.timeout(2 * PATIENCE)
        .run()
        .ok()
        .prints("/metrics")
        .prints("160,000 statements and kept 1 reject")
        .prints("coverage 100%, 1 chunk")
        .prints("<https://schema.org/name> \"copper ")
        .prints("has marked 500 products as discontinued")
        .prints("took back 500 messages. That leaves 1 product discontinued");
    assert_eq!(files_under(&here.path("")).len(), 0);
}

#[test]
fn the_demo_is_a_real_daemon_and_ends_at_ctrl_c() {
    let here = Workspace::new();
    let mut demo = Daemon::start(here.command(["demo"]).env("TMPDIR", here.path("")));
    let store = demo.status()["store"].as_str().unwrap().to_owned();
    wait_until("a product", || {
        let product = here.run(["get", "--store", &store, "-s", "https://example.org/product/1"]);
        product.ok().stdout.contains("schema.org/Product")
    });
    // A wrapper passes on the signal that its whole group got.
    demo.process.signal(Signal::INT);
    demo.process.signal(Signal::TERM);
    demo.process.wait().ok();
    assert_eq!(files_under(&here.path("")).len(), 0);
}
