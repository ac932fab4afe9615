//! `undo` of writes that did not come from Kafka.

use super::*;
use crate::support::closed_and_served;

#[test]
fn drop_all_is_taken_back_and_later_writes_stand() {
    closed_and_served(|here| {
        update(
            here,
            "INSERT DATA { :a :p 1, 2 . GRAPH :g { :z :p <<( :a :p 'a long text'@en )>> } }",
        );
        let mut right = statements(here);
        update(here, "DROP ALL");
        run(here, "index all").ok();
        update(here, "INSERT DATA { :b :p :c }; DELETE DATA { :a :p 1 }");
        let (dropped, before) = (statements(here), generation(here));

        let patch = run(here, "undo 2 --dry-run").ok().says("would add 2 statements and delete 0");
        assert_eq!((statements(here), generation(here)), (dropped.clone(), before));
        run(here, "undo 2").ok().says("this is write 4");
        right.retain(|line| !line.contains("\"1\""));
        let mut added = Vec::from_iter(patch.stdout.lines().filter_map(|it| it.strip_prefix("A ")));
        added.sort_unstable();
        assert_eq!(added, right);
        right.extend(dropped.clone());
        right.sort();
        assert_eq!((statements(here), generation(here)), (right, before + 1));

        run(here, "undo 2").ok().says("undone already");
        run(here, "history").ok().prints("(undone)").prints("takes back 2");
        run(here, "undo 4").ok();
        assert_eq!(statements(here), dropped);
        run(here, "undo 99").exits(1).says("there is no write 99");
        run(here, "undo").exits(2);
        run(here, "undo --source nobody --from earliest --to latest").exits(1).says("nobody");
        run(here, "verify").ok();
    });
}

#[test]
fn an_undone_file_can_be_loaded_again() {
    for flags in ["", " --atomic", " --graph http://e/g --replace", " --graph-per-file"] {
        closed_and_served(|here| {
            here.write("shop.ttl", "<http://e/a> <http://e/p> [ <http://e/q> 1 ] .");
            let replay = || run(here, &format!("replay shop.ttl{flags}")).ok();
            replay();
            assert_eq!(here.count(), 2);
            run(here, &format!("undo {}", last_write(here))).ok();
            assert_eq!(here.count(), 0);
            replay();
            replay();
            assert_eq!(here.count(), 2, "{flags}");
        });
    }
}

#[test]
fn undoing_a_put_brings_back_the_version_before_unless_a_later_one_came() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let put = |objects: &str| {
        let body = format!("<http://e/k> <http://e/p> {objects} .");
        let turtle = [("Content-Type", "text/turtle")];
        daemon.request("PUT", "/store?graph=http://e/g", &turtle, body.as_bytes());
        statements(&here)
    };
    let (first, _, third) = (put("1, 2"), put("2, 3"), put("2, 3, 4"));
    run(&here, "undo 2").ok();
    assert_eq!(statements(&here), third);
    run(&here, "undo 3").ok();
    assert_eq!(statements(&here), first);
}

#[test]
fn what_an_undo_brings_back_is_found_by_search() {
    closed_and_served(|here| {
        run(here, "text add http://e/p").ok();
        here.command(["replay", "-"]).stdin(numbered(0..5)).run().ok();
        run(here, "delete --all").ok();
        run(here, "search value --count").ok().prints("0");
        run(here, &format!("undo {}", last_write(here))).ok();
        run(here, "search value --count").ok().prints("5");
    });
}

#[test]
fn an_undo_too_large_for_memory_is_one_commit() {
    let here = Workspace::new();
    let daemon = here.serve("memory = '128MiB'");
    here.write("large.nt", numbered(0..60_000));
    run(&here, "replay large.nt").ok();
    let right = statements(&here);
    update(&here, "DROP ALL");
    let before = daemon.generation();
    run(&here, &format!("undo {}", last_write(&here))).ok();
    assert!(statements(&here) == right && daemon.generation() == before + 1);
    run(&here, "verify").ok();
}

#[test]
fn a_restored_store_can_undo_what_came_before_its_backup() {
    let (here, there) = (Workspace::new(), Workspace::new());
    update(&here, "INSERT DATA { :a :p 'the first text of it' }");
    let right = statements(&here);
    update(&here, "DROP ALL");
    run(&here, "index all").ok();
    here.command(["backup"]).arg(there.path("copy")).run().ok();
    run(&there, "restore copy").ok();
    assert_eq!(run(&there, "get --as-of 1").ok().sorted_lines(), right);
    run(&there, "undo 2").ok();
    assert_eq!(statements(&there), right);
}
