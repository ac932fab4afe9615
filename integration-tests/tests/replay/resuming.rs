//! Replays that are killed, and input that comes slowly.

use super::*;

const STATEMENTS: u64 = 60_000;

fn bytes_on_disk(here: &Workspace) -> u64 {
    let files = walkdir::WalkDir::new(here.store()).into_iter().flatten();
    files.filter_map(|file| file.metadata().ok()).map(|metadata| metadata.len()).sum()
}

/// Kills the replay whenever it has written some more, until one run gets through.
fn replay_with_kills(here: &Workspace, name: &str, bad_lines: &[u64]) {
    here.run(["init"]).ok();
    let mut counts = Vec::new();
    while counts.len() < 4 && counts.last() != Some(&STATEMENTS) {
        let before = bytes_on_disk(here);
        let mut running = replay_small(here, &[name]).spawn();
        wait_until("the replay to write", || {
            running.has_ended() || bytes_on_disk(here) > before + 400_000
        });
        running.kill();
        counts.push(here.count());
    }
    assert!(
        counts.iter().any(|count| (1..STATEMENTS).contains(count)),
        "no kill fell midway: {counts:?}"
    );
    let last = replay_small(here, &[name]).run();
    if counts.last() != Some(&STATEMENTS) {
        last.exits(3).says("resumed");
    }
    assert_eq!(here.count(), STATEMENTS);
    assert_eq!(rejected_lines(here), bad_lines);

    // An unbroken replay adds no statement, so it makes the very same blank nodes.
    replay_small(here, &[name, "--force"]).run().exits(3);
    assert_eq!(here.count(), STATEMENTS);
}

/// A good line for each statement, and a bad one after every 5,000.
fn with_bad_lines(good: impl Fn(u64) -> String) -> (String, Vec<u64>) {
    let line = |n| good(n) + if n % 5000 == 0 { "oops .\n" } else { "" };
    ((1..=STATEMENTS).map(line).collect(), (1..=STATEMENTS / 5000).map(|n| n * 5001).collect())
}

#[test]
fn killed_replays_of_lines_end_equal_to_an_unbroken_one() {
    let here = small_workspace();
    let (text, bad) = with_bad_lines(|n| format!("_:n{} <http://e/p> \"{n:080}\" .\r\n", n % 977));
    here.write("d.nt", text);
    replay_with_kills(&here, "d.nt", &bad);
}

#[test]
fn killed_replays_of_turtle_end_equal_to_an_unbroken_one() {
    let here = small_workspace();
    let (text, bad) = with_bad_lines(|n| format!("[] <http://e/p> '{n:060}' .\n"));
    here.write("d.ttl", text);
    replay_with_kills(&here, "d.ttl", &bad);
}

#[test]
fn a_slow_pipe_commits_what_has_arrived() {
    let cases: [(&[&str], [&str; 2]); 3] = [
        (&[], [":a :p :o .\n:b :p", " :o .\n"]),
        (&["--format", "turtle"], [":a :p :o .\n:b :p", " :o .\n"]),
        (&[], ["TX .\nA :a :p :o .\nTC .\nTX .\nA :b :p :o .\n", "TC .\n"]),
    ];
    for (flags, [first, second]) in cases {
        let here = Workspace::new();
        let _daemon = here.serve("");
        let mut running = here.command(["replay", "-"]).args(flags).spawn();
        let mut pipe = running.take_stdin();
        pipe.write_all(full(first).as_bytes()).unwrap();
        wait_until("the first statement", || here.count() > 0);
        assert_holds(&here, ":a :p :o .");
        pipe.write_all(full(second).as_bytes()).unwrap();
        drop(pipe);
        running.wait().ok();
        assert_holds(&here, ":a :p :o .\n:b :p :o .");
    }
}

#[test]
fn an_atomic_replay_that_is_killed_leaves_nothing_and_holds_up_no_writer() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let mut running = here.command(["replay", "-", "--atomic"]).spawn();
    let mut pipe = running.take_stdin();
    pipe.write_all(full(&numbered(0..30_000)).as_bytes()).unwrap();
    daemon.post("/store", "application/n-triples", full(":a :p :o .\n"));
    running.kill();
    daemon.terminate().ok();
    assert_holds(&here, ":a :p :o .");
}
