//! `history`.

use serde_json::json;

use super::*;
use crate::support::closed_and_served;

fn column(lines: &[Value], key: &str) -> Value {
    lines.iter().map(|line| line[key].clone()).collect()
}

#[test]
fn writes_and_changes_are_listed_newest_first_with_where_they_came_from() {
    closed_and_served(|here| {
        here.write("shop.nt", numbered(0..3));
        run(here, "replay shop.nt").ok();
        update(here, "DELETE WHERE { :s1 ?p ?o }");
        run(here, "index all").ok();
        update(here, "INSERT DATA { GRAPH :g { :s1 :p 'new' } }");

        let writes = listed(here, &[]);
        assert_eq!(column(&writes, "write"), json!([3, 2, 1]));
        assert_eq!(column(&writes, "source"), json!(["update", "update", "replay"]));
        assert_eq!(column(&writes, "added"), json!([1, 0, 3]));
        assert_eq!(column(&writes, "deleted"), json!([0, 1, 0]));
        assert!(writes[1]["text"].as_str().unwrap().ends_with("DELETE WHERE { :s1 ?p ?o }"));
        assert!(writes[2]["file"].as_str().unwrap().ends_with("shop.nt"));

        let changes = listed(here, &["-s", "http://e/s1"]);
        assert_eq!(column(&changes, "write"), json!([3, 2, 1]));
        assert_eq!(column(&changes, "change"), json!(["add", "delete", "add"]));
        assert_eq!(changes[0]["statement"], "<http://e/s1> <http://e/p> \"new\" <http://e/g> .");
        assert_eq!(changes[1]["statement"], numbered(1..2).trim());

        let (first, second) = (writes[2]["generation"].to_string(), &writes[1]["time"]);
        for (arguments, numbers) in [
            (&["--source", "replay"][..], json!([1])),
            (&["--limit", "2"], json!([3, 2])),
            (&["--since", &first], json!([3, 2])),
            (&["--since", second.as_str().unwrap()], json!([3, 2])),
            (&["-g", "default", "-s", "http://e/s1", "--source", "update"], json!([2])),
        ] {
            assert_eq!(column(&listed(here, arguments), "write"), numbers, "{arguments:?}");
        }
        run(here, "history").ok().prints("write 1 ").prints("shop.nt  +3 -0");
        run(here, "history -s http://e/nobody").ok().says("has nothing of this");
        run(here, "history --since yesterday").exits(2).says("neither a generation nor a time");
    });
}

#[test]
fn the_text_of_an_update_cannot_forge_a_line_or_steer_the_terminal() {
    let here = Workspace::new();
    update(&here, "INSERT DATA { :a :p '''x\nwrite 9 \u{1b}[2J''' }");
    for command in ["history", "history -s http://e/a"] {
        let shown = run(&here, command).ok().stdout;
        assert!(shown.lines().count() == 1 && !shown.contains('\u{1b}'), "{shown:?}");
    }
}
