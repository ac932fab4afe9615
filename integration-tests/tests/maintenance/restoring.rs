//! A store that takes the place of another: its followers, and the ids that it hands out.

use super::*;

/// Commits each statement by itself, and gives the generations.
fn post(daemon: &Daemon, numbers: Range<u64>) -> Vec<u64> {
    let reply = |n| daemon.post("/store", N_QUADS, numbered(n..n + 1)).is(200).json();
    numbers.map(|n| reply(n)["generation"].as_u64().unwrap()).collect()
}

#[track_caller]
fn assert_gone(daemon: &Daemon, generations: impl IntoIterator<Item = u64>) {
    for since in generations {
        daemon.get(&format!("/changes?since={since}&follow=false")).is(410).says("new export");
    }
}

#[track_caller]
fn assert_adds(daemon: &Daemon, since: u64, statements: &str) {
    let patch = daemon.get(&format!("/changes?since={since}&follow=false")).is(200).body;
    let adds = patch.lines().filter_map(|line| line.strip_prefix("A "));
    assert_eq!(Vec::from_iter(adds), Vec::from_iter(statements.lines()));
}

#[test]
fn a_follower_of_commits_that_a_restore_undid_is_refused_and_the_others_go_on() {
    for indexes in [false, true] {
        let here = Workspace::new();
        let serve = || here.serve(if indexes { "history = '1h'" } else { "" });
        let index = || indexes.then(|| run(&here, "index new").ok());
        let daemon = serve();
        post(&daemon, 0..6);
        index();
        post(&daemon, 6..7);
        run(&here, "backup seven").ok();
        let mut undone = post(&daemon, 7..10);
        index();
        daemon.terminate().ok();

        for round in [100, 200] {
            run(&here, "restore seven --replace").ok().says("restored generation 7");
            let daemon = serve();
            assert_eq!(daemon.generation(), 7);
            assert_gone(&daemon, undone.clone());
            let written = post(&daemon, round..round + 6);
            index();
            daemon.kill();
            let daemon = serve();
            assert_gone(&daemon, undone.clone());
            assert_adds(&daemon, 4, &(numbered(4..7) + &numbered(round..round + 6)));
            assert_adds(&daemon, 7, &numbered(round..round + 6));
            assert_adds(&daemon, written[3], &numbered(round + 4..round + 6));
            run(&here, "verify").ok();
            run(&here, &format!("backup later{round}")).ok();
            daemon.terminate().ok();
            undone.extend(written);
        }

        // A backup may also be put in place by hand.
        fs::remove_dir_all(here.store()).unwrap();
        fs::rename(here.path("seven"), here.store()).unwrap();
        let daemon = serve();
        post(&daemon, 300..306);
        assert_gone(&daemon, undone.clone());
        daemon.terminate().ok();

        // With the whole folder lost, nothing says how far the store had come.
        fs::remove_dir_all(here.store()).unwrap();
        run(&here, "restore later100").ok();
        let daemon = serve();
        post(&daemon, 300..320);
        assert_gone(&daemon, undone[..3].iter().chain(&undone[9..]).copied());
        assert_adds(&daemon, undone[8], &numbered(300..320));
        assert_eq!(here.count(), 33);
    }
}

#[test]
fn a_subscriber_is_refused_after_a_restore_too() {
    let here = Workspace::new();
    let add = |n: u64| run(&here, &format!("add http://e/s http://e/p {n}")).ok();
    add(1);
    run(&here, "backup copy").ok();
    add(2);
    run(&here, "restore copy --replace").ok();
    (3..6).for_each(|n| drop(add(n)));
    let store = quadmill::Store::open(here.store()).unwrap();
    assert!(matches!(store.subscribe(2), Err(quadmill::Error::Gone(_))));
    assert!(store.subscribe(1).is_ok() && store.subscribe(store.snapshot().generation()).is_ok());
}

#[test]
fn a_store_that_is_made_again_has_none_of_the_old_generations() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let old = post(&daemon, 0..3);
    daemon.terminate().ok();
    run(&here, "init --if-exists supersede").ok();
    let daemon = here.serve("");
    post(&daemon, 3..9);
    assert_gone(&daemon, old);
    assert_adds(&daemon, 0, &numbered(3..9));

    let add = |n: u64| run(&here, &format!("add http://e/s http://e/p {n} --repository shop")).ok();
    (0..2).for_each(|n| drop(add(n)));
    let address: serde_json::Value =
        serde_json::from_str(&here.read("quadmill-data/daemon.json")).unwrap();
    let admin = format!("Bearer {}", address["token"].as_str().unwrap());
    daemon.request("DELETE", "/repositories/shop", &[("Authorization", &admin)], b"").is(204);
    (2..6).for_each(|n| drop(add(n)));
    daemon.get("/repositories/shop/changes?since=2&follow=false").is(410);
    daemon.get("/repositories/shop/changes?since=0&follow=false").is(200).says("\"5\"");
}

#[test]
fn the_backup_of_another_store_replaces_one_only_if_the_loss_is_accepted() {
    let here = Workspace::new();
    for n in 0..2 {
        run(&here, &format!("add http://e/other http://e/p {n} --store other")).ok();
    }
    run(&here, "backup copy --store other").ok();
    let daemon = here.serve("");
    let old = post(&daemon, 0..3);
    daemon.terminate().ok();
    run(&here, "restore copy --replace").exits(1).says("another store").says("--accept-loss");
    assert_eq!(here.count(), 3);
    // The manifest still says whose store it is.
    flip_middle_byte(&files_under(&here.store().join("log"))[0]);
    run(&here, "restore copy --replace").exits(1).says("another store");

    for line in ["restore copy --replace --accept-loss", "restore copy --replace"] {
        run(&here, line).ok();
        let daemon = here.serve("");
        let since = daemon.generation();
        post(&daemon, 10..12);
        assert_gone(&daemon, old.clone());
        assert_adds(&daemon, since, &numbered(10..12));
        assert_eq!(here.count(), 4);
    }
}

#[test]
fn a_damaged_manifest_still_tells_its_store_from_another() {
    let here = Workspace::new();
    for (store, copy) in [("other", "wrong"), ("quadmill-data", "right")] {
        run(&here, &format!("add http://e/{store} http://e/p 1 --store {store}")).ok();
        run(&here, &format!("index new --store {store}")).ok();
        run(&here, &format!("backup {copy} --store {store}")).ok();
    }
    flip_middle_byte(&files_under(&here.store().join("manifest"))[0]);
    run(&here, "restore wrong --replace").exits(1).says("another store");
    run(&here, "restore right --replace").ok();
    run(&here, "get").ok().prints("http://e/quadmill-data");
}

#[test]
fn ids_that_were_handed_out_after_the_backup_are_not_handed_out_again() {
    let here = Workspace::new();
    let add = |n: u64| run(&here, &format!("add http://e/s http://e/p {n}")).ok().stdout;
    let next = || run(&here, "ids next http://e/order/").ok().stdout;
    run(&here, "ids register http://e/order/ plain").ok();
    let kept = add(0);
    run(&here, "backup copy").ok();
    let mut seen = vec![add(1), add(2), next(), next()];
    for is_damaged in [false, false, true] {
        if is_damaged {
            fs::remove_file(here.store().join("durable")).unwrap();
        }
        run(&here, "restore copy --replace").ok();
        let new = [add(3), add(4)].into_iter().chain((!is_damaged).then(next));
        for id in new {
            assert!(!seen.contains(&id), "{id} is among {seen:?}");
            seen.push(id);
        }
    }
    let ids = || run(&here, "get --ids").ok().sorted_lines();
    let before = ids();
    assert!(before[0].ends_with(kept.trim()) && before[2].ends_with(seen[seen.len() - 1].trim()));
    for line in ["index new", "index all"] {
        run(&here, line).ok();
        run(&here, "verify").ok();
        assert_eq!(ids(), before);
    }
}

#[test]
fn the_followers_of_a_folder_that_was_removed_by_hand_are_refused_by_the_next_store() {
    let here = Workspace::new();
    for n in 0..2 {
        run(&here, &format!("add http://e/other http://e/p {n} --store other")).ok();
    }
    run(&here, "backup copy --store other").ok();
    let add = |n: u64| run(&here, &format!("add http://e/s http://e/p {n} --repository shop")).ok();
    let daemon = here.serve("");
    let mut old = post(&daemon, 0..3);
    assert_adds(&daemon, 0, &numbered(0..3));
    add(0);
    daemon.get("/repositories/shop/changes?since=1&follow=false").is(200);
    daemon.terminate().ok();

    for line in ["init", "restore copy"] {
        fs::remove_dir_all(here.store()).unwrap();
        run(&here, line).ok();
        let daemon = here.serve("");
        let since = daemon.generation();
        let written = post(&daemon, 10..15);
        assert_gone(&daemon, old.clone());
        assert_adds(&daemon, since, &numbered(10..15));
        old.extend(written);
        (1..3).for_each(|n| drop(add(n)));
        daemon.get("/repositories/shop/changes?since=1&follow=false").is(410);
        daemon.terminate().ok();
    }
}
