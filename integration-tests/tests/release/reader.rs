//! `docs/format.md` is enough to read a store: a reader in Python follows it, and its queries run.

use std::fs;

use serde_json::{Value, json};

use super::FOLDER;
use super::fixture::committed_store;
use crate::support::{Output, Workspace, project, python};

#[track_caller]
fn read(here: &Workspace, view: Option<&str>) -> Output {
    let reader = here.program(python()).arg(project(&format!("{FOLDER}/reader.py")));
    reader.arg("quadmill-data").args(view).run().ok()
}

/// Runs the page's query with this number.
#[track_caller]
fn query(here: &Workspace, number: usize) -> Output {
    let page = fs::read_to_string("docs/format.md").unwrap();
    let query = page.split("```sql\n").nth(number).unwrap().split_once("```").unwrap().0;
    let program = "import duckdb, sys\nfor row in duckdb.sql(sys.argv[1]).fetchall(): print(*row)";
    here.program(python()).args(["-c", program, query]).run().ok()
}

#[track_caller]
fn assert_read_whole(here: &Workspace) {
    let statements = here.run(["get", "--ids"]).ok().sorted_lines();
    assert_eq!(read(here, None).sorted_lines(), statements);
}

#[test]
#[ignore = "second tier: needs DuckDB"]
fn a_migrated_store_is_read_with_every_kind_of_term() {
    let here = committed_store();
    assert_read_whole(&here);
    here.run(["index", "new"]).ok();
    assert_read_whole(&here);
    let rows = query(&here, 1).prints("\"its next version\"").stdout;
    assert_eq!(rows.lines().count() as u64, here.count());
    assert!(!rows.contains("\"a document\""));
    for line in read(&here, Some("origins")).stdout.lines() {
        let sender = &serde_json::from_str::<Value>(line).unwrap()["sender"];
        assert!([Value::Null, json!({})].contains(sender), "{line}");
    }
}

#[test]
#[ignore = "second tier: needs DuckDB"]
fn deletions_filters_origins_and_history_are_read() {
    let here = Workspace::new();
    here.write("quadmill.toml", "history = '1h'");
    let run = |command: &str| here.command(command.split(' ')).args(["--config", "quadmill.toml"]);
    let statement = |number: u32| format!("<http://e/{number}> <http://e/p> \"value {number}\"");
    for (file, numbers) in [("first.nt", 0..3000), ("second.nt", 2998..3010)] {
        here.write(file, String::from_iter(numbers.map(|it| statement(it) + " .\n")));
        run(&format!("replay {file}")).run().ok();
    }
    let first_id = run("get --ids -s http://e/7").run().ok().stdout;
    for command in ["delete -s http://e/7", "index new", "add http://e/tail http://e/p 1"] {
        run(command).run().ok();
    }
    for folder in ["deletions", "filters", "origins", "history"] {
        assert_ne!(fs::read_dir(here.store().join(folder)).unwrap().count(), 0, "{folder}");
    }
    assert_read_whole(&here);

    let origins = read(&here, Some("origins")).stdout;
    let origin = |subject: &str| {
        let line = origins.lines().find(|line| line.contains(&format!("<http://e/{subject}>")));
        serde_json::from_str::<Value>(line.unwrap()).unwrap()
    };
    for (subject, write, file) in [("2999", 1, "first.nt"), ("3000", 2, "second.nt")] {
        assert_eq!(origin(subject)["write"], json!(write));
        assert!(origin(subject)["sender"]["file"].as_str().unwrap().ends_with(file));
    }
    assert_eq!(origin("tail")["write"], json!(4));

    let ended = first_id.trim().rsplit(' ').next().unwrap();
    let history = [
        format!("A {}", statement(2998)),
        format!("A {}", statement(2999)),
        format!("D {} # ends {ended}", statement(7)),
    ];
    assert_eq!(read(&here, Some("history")).sorted_lines(), history);

    run("index new").run().ok();
    let rows = query(&here, 1).stdout;
    assert_eq!((rows.lines().count(), rows.contains("<http://e/7>")), (3010, false));
    query(&here, 2).prints("first.nt").prints("second.nt");
}

#[test]
#[ignore = "second tier: needs DuckDB"]
fn the_graphs_that_a_write_replaces_are_recorded_until_a_purge() {
    let here = Workspace::new();
    let daemon = here.serve("history = '1h'");
    let put = || {
        let (headers, body) = ([("Content-Type", "text/turtle")], b"<http://e/a> <http://e/p> 1 .");
        assert!(daemon.request("PUT", "/store?graph=http://e/g", &headers, body).status < 300);
    };
    let writes_with_graphs = || {
        here.run(["index", "all"]).ok();
        let program = "import duckdb, glob\n\
            for file in glob.glob('quadmill-data/[oh]*/*.parquet'):\n \
                table = duckdb.read_parquet(file)\n \
                if 'effects' not in table.columns: continue\n \
                for write, effects in table.select('write, effects').fetchall():\n  \
                    if 'graphs' in str(effects): print(write)";
        here.program(python()).args(["-c", program]).run().ok().sorted_lines()
    };
    // The second changes nothing.
    put();
    put();
    here.run(["update", "MOVE <http://e/g> TO <http://e/h>"]).ok();
    assert_eq!(writes_with_graphs(), ["1", "2", "3"]);
    here.run(["delete", "-g", "http://e/g", "--purge"]).ok();
    assert_eq!((writes_with_graphs().len(), here.count()), (0, 1));
}
