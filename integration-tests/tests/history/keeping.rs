//! The settings and the disk that bound the history.

use super::*;
use crate::maintenance::SmallDisk;
use crate::support::wait_until;

/// Leaves these statements in a part of the history, and returns a generation that had them.
fn come_and_go(here: &Workspace, numbers: std::ops::Range<u64>) -> u64 {
    here.command(["replay", "-"]).stdin(numbered(numbers)).run().ok();
    let then = generation(here);
    run(here, "delete --all").ok();
    run(here, "index new").ok();
    then
}

fn count_as_of(here: &Workspace, generation: u64) -> Output {
    run(here, &format!("get --count --as-of {generation}"))
}

#[test]
fn a_week_is_kept_unless_the_configuration_says_otherwise() {
    let here = Workspace::new();
    let then = come_and_go(&here, 0..10);
    count_as_of(&here, then).ok().prints("10");
    run(&here, "status").ok().prints("back to generation 0").prints("7days, within 1.00 GiB");

    let daemon = here.serve("history = '0s'");
    wait_until("the history to go", || daemon.status()["history_bytes"] == 0);
    daemon.terminate().ok();
    run(&here, "status").ok().prints("none is kept");
    count_as_of(&here, then).exits(1).says("no longer kept");
    run(&here, "undo 2").exits(1).says("keeps no history");

    let _daemon = here.serve("history = '1s'");
    let then = come_and_go(&here, 0..10);
    wait_until("the second to pass", || count_as_of(&here, then).code == 1);
    run(&here, "undo 4").exits(1).says("write 4 is no longer kept");
}

#[test]
fn the_oldest_history_goes_beyond_its_size() {
    let here = Workspace::new();
    let first = come_and_go(&here, 0..2000);
    let limit = here.status()["history_bytes"].as_u64().unwrap() * 3 / 2;
    let daemon = here.serve(&format!("history_size = '{limit}B'"));
    count_as_of(&here, first).ok().prints("2000");
    let second = come_and_go(&here, 2000..4000);
    wait_until("the limit", || daemon.status()["history_bytes"].as_u64().unwrap() <= limit);
    count_as_of(&here, first).exits(1).says("`history_size`");
    count_as_of(&here, second).ok().prints("2000");
    assert_eq!(daemon.status()["history"]["oldest_generation"], first + 1);

    for wrong in ["history_size = 10", "history_size = '0B'", "history_size = 'much'"] {
        here.write("wrong.toml", wrong);
        run(&here, "config check --config wrong.toml").exits(1).says("history_size");
    }
}

#[test]
#[ignore = "second tier: needs root, to mount a tmpfs"]
fn history_is_given_up_before_a_write_is_refused() {
    let here = Workspace::new();
    let disk = SmallDisk::mount(&here);
    let daemon = here.serve("");
    let then = come_and_go(&here, 0..20_000);
    assert!(daemon.status()["history_bytes"].as_u64().unwrap() > 300 << 10);
    disk.fill_up_to(500 << 10);
    daemon.post("/store", "application/n-quads", numbered(0..10)).is(200);
    wait_until("the history to go", || daemon.status()["history_bytes"] == 0);
    count_as_of(&here, then).exits(1).says("no longer kept");
    assert!(daemon.log().contains("history"), "{}", daemon.log());
    daemon.terminate().ok();
}
