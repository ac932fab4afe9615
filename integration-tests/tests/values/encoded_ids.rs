//! `ids`.

use std::collections::BTreeSet;

use super::*;

#[track_caller]
fn next(here: &Workspace, prefix: &str, count: usize) -> String {
    let ids = run(here, &format!("ids next {prefix} --count {count}")).ok().stdout;
    ids.replace("<http://e/", "").replace(">\n", " ").trim().to_owned()
}

/// Whether any file of the store holds these bytes as they are.
fn files_hold(here: &Workspace, text: &str) -> bool {
    let files = walkdir::WalkDir::new(here.store()).into_iter().map(Result::unwrap);
    let mut files = files.filter(|entry| entry.file_type().is_file());
    files.any(|file| {
        memchr::memmem::find(&std::fs::read(file.path()).unwrap(), text.as_bytes()).is_some()
    })
}

#[test]
fn matching_iris_store_no_text_sort_by_number_and_take_ranges() {
    let here = Workspace::new();
    run(&here, "ids register :order/ plain --separator=").ok();
    run(&here, "add :order/77777 :p :order/0123").ok();
    assert!(files_hold(&here, "order/0123") && !files_hold(&here, "order/77777"));
    run(&here, "delete --all").ok();

    let names = ["100", "9", "123", "10", "007", "x", "1152921504606846976"];
    let triples: String = names.map(|name| format!(":order/{name} :p :order/{name} .\n")).concat();
    in_tail_and_chunks(&here, &triples, || {
        assert_holds(&here, &triples);
        assert_eq!(subjects_in_order(&here, "-o :order/0 --o-end :order/100"), ["9", "10", "100"]);
        assert_eq!(
            subjects_in_order(&here, "-s :order/10 --s-end :order/999"),
            ["10", "100", "123"]
        );
        assert_eq!(subjects(&here, "-s :order/007"), "007");
    });
    run(&here, "ids register :part [A-Z]{2}-[0-9]{1,6}").ok().says("<http://e/part@@AA-0>");
    run(&here, "get -o :order/1 --o-end :part@@AB-1").exits(1).says("different prefixes");
    let list =
        run(&here, "ids list").ok().prints("[A-Z]{2}-[0-9]{1,6}").prints("<http://e/order/>");
    assert_eq!(list.stdout.lines().count(), 3);
}

#[test]
fn a_prefix_is_refused_while_a_stored_iri_matches_it() {
    closed_and_served(|here| {
        let register = || run(here, "ids register :n plain --separator=");
        load(here, ":n01 :p <<( :n5 :p :n6 )>> .");
        for (statement, pattern) in
            [(":n1 :p 1", "-s"), (":a :n1 1", "-p"), (":a :p :n1", "-o"), (":a :p 1 :n1", "-g")]
        {
            run(here, &format!("add {statement}")).ok();
            register().exits(1).says("already holds <http://e/n1>");
            run(here, "index new").ok();
            register().exits(1).says("already holds <http://e/n1>");
            run(here, &format!("delete {pattern} :n1")).ok();
        }
        register().ok();
        load(here, ":n01 :p <<( :n5 :p :n6 )>> .\n:n1 :p 1 .");
        assert_holds(here, ":n01 :p <<( :n5 :p :n6 )>> .\n:n1 :p \"1\"^^xsd:integer .");
    });
}

#[test]
fn a_prefix_is_permanent_and_shares_no_iri_with_another() {
    let here = Workspace::new();
    run(&here, "ids register :n plain --separator=").ok();
    run(&here, "ids register :n plain --separator=").ok().says("already registered");
    run(&here, "ids register :note plain --separator=").ok();
    for (arguments, reason) in [
        (":n [0-9]{3}", "permanent"),
        (":n1 [0-9]{3} --separator=", "could match both"),
        (": [a-z]{1,4}[0-9] --separator=", "could match both"),
        (":x [0-9]+", "no bound"),
        (":x [0-9]{30}", "2^64"),
        (":x [0-9", "closing"),
        (":x plain --separator=>", "separator"),
        ("http://e: plain --separator=", "path, query or fragment"),
        ("urn:quadmill:statement: plain --separator=", "quadmill's own"),
        ("urn: quadmill:statement:[0-9]{1,3} --separator=", "quadmill's own"),
        ("urn:quad [a-z]{4}:[a-z]{1,5} --separator=", "quadmill's own"),
        ("5 plain", "the prefix"),
    ] {
        run(&here, &format!("ids register {arguments}")).exits(1).says(reason);
    }
    assert_eq!(run(&here, "ids list").ok().stdout.lines().count(), 3);
}

#[test]
fn next_skips_what_is_stored_and_ends_when_the_template_is_used_up() {
    closed_and_served(|here| {
        run(here, "ids register :n [0-9]").ok();
        assert_eq!(next(here, ":n", 1), "n@@0");
        load(here, ":n@@1 :p :n@@9 .\n:a :p <<( :a :p :n@@4 )>> .");
        run(here, "add :a :n@@2 1 :n@@6").ok();
        run(here, "ids next :n --count 5").exits(1).says("used up: 5 wanted, 4 left");
        assert_eq!(next(here, ":n", 4), "n@@3 n@@5 n@@7 n@@8");
        run(here, "ids next :n").exits(1).says("used up");

        run(here, "ids register :m [0-9]{1,3}").ok();
        run(here, "ids next :m").exits(1).says("varies in width");
        run(here, "ids next :other").exits(1).says("not registered");
    });
}

#[test]
fn next_passes_a_long_run_of_stored_ids() {
    let here = Workspace::new();
    run(&here, "ids register :n [0-9]{5} --separator=").ok();
    let stored = (0..3000).filter(|number| *number != 2500);
    load(&here, &stored.map(|number| format!(":n{number:05} :p 1 .\n")).collect::<String>());
    assert_eq!(next(&here, ":n", 2), "n02500 n03000");
}

#[test]
fn next_never_repeats_under_concurrent_callers_or_after_a_kill() {
    let here = Workspace::new();
    run(&here, "ids register :n plain").ok();
    let mut given = Vec::new();
    for round in 0..3 {
        let daemon = here.serve("");
        std::thread::scope(|scope| {
            let caller = || [(); 3].map(|()| next(&here, ":n", 5));
            let callers = [(); 4].map(|()| scope.spawn(caller));
            given.extend(callers.into_iter().flat_map(|caller| caller.join().unwrap()));
        });
        if round == 1 {
            run(&here, "index all").ok();
        }
        daemon.kill();
    }
    let distinct: BTreeSet<_> = given.iter().flat_map(|ids| ids.split(' ')).collect();
    assert_eq!(distinct.len(), 3 * 4 * 3 * 5);
}

#[test]
fn next_skips_ids_in_triple_terms_that_earlier_calls_have_or_have_not_read() {
    let here = Workspace::new();
    run(&here, "ids register :n plain --separator=").ok();
    let next = |count: u32| run(&here, &format!("ids next :n --count {count}")).ok().stdout;
    load(&here, ":a :says <<( :n3000 :p 1 )>> .");
    assert_eq!(next(1), full(":n0\n"));
    load(&here, ":a :says <<( :n1 :p :n3 )>> .");
    assert_eq!(next(1), full(":n2\n"));
    run(&here, "index all").ok();
    assert_eq!(next(1), full(":n4\n"));
    assert!(next(2996).ends_with(&full(":n2999\n:n3001\n")));
}
