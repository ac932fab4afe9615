//! `--explain` shows that a query reads no more than it must.

use super::{THINGS, query, store};
use crate::support::Workspace;

#[derive(Debug)]
struct Step {
    estimated: u32,
    actual: u32,
    text: String,
}

#[track_caller]
fn explain(here: &Workspace, text: &str) -> Vec<Step> {
    let plan =
        here.run(["query", "--explain", text]).ok().prints("estimated").prints("planned in").stdout;
    let step = |line: &str| {
        let mut words = line.split_whitespace();
        let (estimated, actual) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
        Some(Step {
            estimated,
            actual,
            text: words.collect::<Vec<_>>().join(" ").replace("http://e/", ""),
        })
    };
    plan.lines().filter_map(step).collect()
}

fn most_rows(plan: &[Step]) -> u32 {
    plan.iter().map(|step| step.actual).max().unwrap()
}

#[test]
fn a_join_starts_from_its_rarest_pattern_however_it_is_written() {
    let here = store();
    let check = |rare: u32| {
        let patterns =
            ["?t :label ?label", "?t :parent ?parent", "?parent :size ?size", "?t a :Rare"];
        for first in 0..patterns.len() {
            let mut patterns = patterns;
            patterns.rotate_left(first);
            let plan = explain(&here, &format!("SELECT * {{ {} }}", patterns.join(" . ")));
            assert!(
                plan[0].text.starts_with("scan ?t") && plan[0].text.ends_with("<Rare>"),
                "{plan:#?}"
            );
            assert_eq!((plan[0].estimated, plan[0].actual, most_rows(&plan)), (rare, rare, rare));
            assert!(plan[1..4].iter().all(|step| step.text.starts_with("lookup")), "{plan:#?}");
        }
    };
    check(3);
    // The statistics take in rows that no chunk holds yet.
    let daemon = here.serve("");
    here.run(["update", "INSERT DATA { :t8 a :Rare }"]).ok();
    check(4);
    daemon.terminate().ok();
}

#[test]
fn the_order_follows_the_fan_out_and_not_the_size() {
    let here = store();
    let tags =
        String::from_iter((0..1000).map(|n| format!("<http://e/t7> <http://e/tag> \"{n}\" .\n")));
    here.command(["replay", "-"]).stdin(tags).run().ok();
    // `:tag` is the smaller pattern, but multiplies the rows that `:size` would have ruled out.
    let plan =
        explain(&here, "SELECT * { ?t a :Rare ; :tag ?tag ; :size ?size FILTER(?size > 500) }");
    assert_eq!(most_rows(&plan), 3, "{plan:#?}");
}

#[test]
fn large_joins_are_hashed_and_sorted_ones_merged() {
    let here = store();
    let plan = explain(&here, "SELECT * { ?t :parent ?parent . ?parent :label ?label }");
    assert!(plan[1].estimated.abs_diff(THINGS) < THINGS / 2, "{plan:#?}");
    assert!(plan[1].text.contains("hash") && plan[1].actual == THINGS, "{plan:#?}");
    let plan = explain(&here, "SELECT * { ?t a :Rare ; :label ?label }");
    assert!(plan[1].text.contains("merge"), "{plan:#?}");
}

#[test]
fn a_value_filter_reads_only_its_range_and_misses_no_spelling() {
    let here = store();
    let odd = r#":x :size "0102"^^xsd:short, 101.5, 1.025e2, 102.00000000000000000000000001, "102", "x"^^xsd:integer"#;
    here.run(["update", &format!("INSERT DATA {{ {odd} }}")]).ok();
    let text = "SELECT ?size { ?t :size ?size FILTER(?size > 100 && 103 > ?size) }";
    let plan = explain(&here, text);
    assert!(plan[0].text.ends_with("?size by index range") && plan[0].actual < 12, "{plan:#?}");
    assert_eq!(query(&here, text).ok().stdout.lines().count(), 1 + 6);
}

#[test]
fn limits_keep_only_the_top_or_stop_the_scan() {
    let here = store();
    let text = "SELECT ?size { ?t :size ?size } ORDER BY DESC(?size) LIMIT 2 OFFSET 1";
    assert_eq!(query(&here, text).ok().stdout, "?size\n2998\n2997\n");
    let plan = explain(&here, text);
    assert_eq!((plan[1].text.as_str(), plan[1].actual), ("top 3 by DESC(?size)", 3));
    let plan = explain(&here, "SELECT * { ?t :size ?size ; :label ?label } LIMIT 5");
    assert!(most_rows(&plan) < THINGS / 10, "{plan:#?}");
}

#[test]
fn a_count_comes_from_the_index_only_while_that_is_exact() {
    let here = store();
    let text = "SELECT (COUNT(*) AS ?n) { ?t :size ?size }";
    assert_eq!(explain(&here, text)[0].text, "count from the index");
    assert_eq!(query(&here, text).ok().stdout, "?n\n3000\n");
    here.run(["update", "DELETE DATA { :t1 :size 1 } ; INSERT DATA { :t2 :size 2 }"]).ok();
    assert_eq!(query(&here, text).ok().stdout, "?n\n2999\n");
}

#[test]
fn inner_plans_are_shown_with_their_rows() {
    let here = store();
    let text =
        "SELECT * { ?t a :Rare OPTIONAL { ?child :parent ?t } FILTER NOT EXISTS { ?t :size 7 } }";
    let plan = explain(&here, text);
    let rows =
        |text: &str| plan.iter().find(|step| step.text.contains(text)).map(|step| step.actual);
    assert_eq!(
        ["not exists", "optional", "<parent>"].map(rows),
        [Some(2), Some(3), Some(2)],
        "{plan:#?}"
    );
}
