//! Statements that speak of statements.

use super::*;

#[test]
fn ids_and_settings_survive_merges_backup_and_restore() {
    let here = Workspace::new();
    run(&here, "mapping add --predicate :age byte").ok();
    run(&here, "ids register :n plain --separator=").ok();
    run(&here, "ids next :n --count 2").ok();
    run(&here, "add :gone :p 1").ok();
    let id = run(&here, "add :n0 :age \"28\"").ok().stdout.trim().to_owned();
    run(&here, "index new").ok();
    let reference = format!("urn:quadmill:statement:{id}");
    run(&here, &format!("add :steve :believes {reference}")).ok();
    run(&here, "delete -s :gone").ok();
    assert_eq!(run(&here, "add :n0 :age 28").ok().stdout.trim(), id);
    let before = run(&here, "get --ids").ok().prints(&format!(". # {id}\n")).sorted_lines();

    run(&here, "index all").ok();
    run(&here, "backup copy").ok();
    let restored = Workspace::new();
    restored.command(["restore"]).arg(here.path("copy")).run().ok();
    for here in [&here, &restored] {
        assert_eq!(run(here, "get --ids").ok().sorted_lines(), before);
        assert_eq!(subjects(here, &format!("--id {id}")), "n0");
        assert_eq!(subjects(here, &format!("-o {reference}")), "steve");
        assert_eq!(
            subjects(here, "-o urn:quadmill:statement:1 --o-end urn:quadmill:statement:10"),
            "steve"
        );
        run(here, "mapping list").ok().prints("byte");
        run(here, "ids next :n").ok().prints("/n2>");
    }
}

#[test]
fn export_warns_of_references_only_if_it_holds_some() {
    closed_and_served(|here| {
        load(
            here,
            ":a :p 1 .\n<urn:quadmill:statement:1> :q 1 .\n:b :q \"1\"^^type:triple-id .\n\
             :c :q <<( :a :p <urn:quadmill:statement:1> )>> .",
        );
        run(here, "export").ok().says("3 statements with a reference").says("only in this store");
        assert!(!run(here, "export -p :p").ok().stderr.contains("warning"));
    });
}
