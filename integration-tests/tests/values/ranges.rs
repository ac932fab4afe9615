//! `--o-end` and `--g-end`.

use super::*;

/// One statement for each object, with the subjects `:a`, `:b` and so on.
fn lettered(objects: &[&str]) -> String {
    ('a'..).zip(objects).map(|(name, object)| format!(":{name} :p {object} .\n")).collect()
}

#[test]
fn ages_from_30_to_40_are_exactly_two() {
    let here = Workspace::new();
    let ages = lettered(&["\"38\"^^xsd:integer", "\"32\"^^xsd:integer", "\"28\"^^xsd:integer"]);
    in_tail_and_chunks(&here, &ages, || {
        assert_eq!(subjects_in_order(&here, "-p :p -o 30 --o-end 40"), ["b", "a"]);
        assert_eq!(subjects(&here, "-o 32 --o-end 38"), "a b");
        assert_eq!(subjects(&here, "-o 30 --o-end 40 --limit 1"), "b");
        assert_eq!(subjects(&here, "-s :a -o 30 --o-end 40"), "a");
        assert_eq!(subjects(&here, "-o 40 --o-end 30"), "");
        run(&here, "export -o 30 --o-end 40 --format turtle").ok().says("exported 2 statements");
    });
}

#[test]
fn ages_that_arrive_as_plain_strings_under_a_mapping_are_too() {
    let here = Workspace::new();
    run(&here, "mapping add --predicate :p unsigned-byte").ok();
    in_tail_and_chunks(&here, &lettered(&["\"38\"", "\"32\"", "\"28\""]), || {
        assert_eq!(subjects(&here, "-p :p -o 30 --o-end 40"), "a b");
        assert_eq!(subjects(&here, "-p :p -o 30 --o-end 1000"), "a b");
        assert_eq!(subjects(&here, "-p :p -o \"4\" --o-end \"35\""), "b c");
    });
    run(&here, "get -p :p -o \"4\" --o-end \"300\"").exits(1).says("no value of that type");
}

#[test]
fn numbers_compare_across_types_sizes_and_spellings() {
    let here = Workspace::new();
    let objects = lettered(&[
        "\"-5\"^^xsd:byte",
        "\"-0.0\"^^xsd:double",
        "\"+007\"^^xsd:int",
        "\"7.000000000000000000000000001\"^^xsd:decimal",
        "\"0.7E1\"^^xsd:float",
        "\"123456789012345678901234567890\"^^xsd:integer",
        "\"123456789012345678901234567891\"^^xsd:integer",
        "\"-1e300\"^^xsd:double",
        "\"INF\"^^xsd:double",
        "\"NaN\"^^xsd:double",
        "\"7\"",
        "\"18446744073709551615\"^^xsd:unsignedLong",
    ]);
    in_tail_and_chunks(&here, &objects, || {
        for (low, high, expected) in [
            ("-5", "0", "a b"),
            ("-5.5", "-4.5", "a"),
            ("7", "7", "c e"),
            ("6.9e0", "7.1", "c d e"),
            ("8", "123456789012345678901234567890", "f l"),
            ("-1e301", "-1e299", "h"),
            ("\"-INF\"^^xsd:float", "\"INF\"^^xsd:float", "a b c d e f g h i l"),
        ] {
            assert_eq!(subjects(&here, &format!("-o {low} --o-end {high}")), expected, "{low}");
        }
    });
}

#[test]
fn subtypes_are_all_found_and_ill_typed_literals_never() {
    let here = Workspace::new();
    let objects = lettered(&[
        "\"42\"^^xsd:short",
        "\"42\"^^xsd:unsignedByte",
        "\"42\"^^xsd:positiveInteger",
        "\"42\"^^xsd:integer",
        "\"12.5\"^^xsd:integer",
        "\"2023-02-30\"^^xsd:date",
        "\"7\"^^xsd:integer",
    ]);
    in_tail_and_chunks(&here, &objects, || {
        assert_holds(&here, &objects);
        assert_eq!(subjects(&here, "-o 41 --o-end 43"), "a b c d");
        assert_eq!(subjects(&here, "-o 0 --o-end 20"), "g");
        let year = "-o \"2023-01-01\"^^xsd:date --o-end \"2023-12-31\"^^xsd:date";
        assert_eq!(subjects(&here, year), "");
    });
}

#[test]
fn moments_compare_across_time_zones_and_other_families_among_themselves() {
    let here = Workspace::new();
    let objects = lettered(&[
        "\"2024-03-01T01:00:00+01:00\"^^xsd:dateTime",
        "\"2024-02-29T24:00:00Z\"^^xsd:dateTime",
        "\"2024-03-01T00:00:00\"^^xsd:dateTime",
        "\"2024-03-01T00:00:00.0000000001Z\"^^xsd:dateTime",
        "\"2024-03-01T00:00:00-01:00\"^^xsd:dateTime",
        "\"2024-03-01\"^^xsd:date",
        "\"13:00:00+02:00\"^^xsd:time",
        "\"12024\"^^xsd:gYear",
        "\"-33.9\"^^type:latitude",
        "\"+44-20-7946\"^^type:telephone-number",
        "\"+44.20\"^^type:telephone-number",
        "\"kettles-and-pans\"",
    ]);
    load(&here, &objects);
    for (low, high, datatype, expected) in [
        ("2024-03-01T00:00:00Z", "2024-02-29T19:00:00-05:00", "xsd:dateTime", "a b c"),
        ("2024-03-01T00:00:00.00000000005Z", "2025-01-01T00:00:00Z", "xsd:dateTime", "d e"),
        ("2024-03-01", "2024-03-01", "xsd:date", "f"),
        ("10:30:00Z", "11:00:00Z", "xsd:time", "g"),
        ("9999", "20000", "xsd:gYear", "h"),
        ("-34", "-33", "type:latitude", "i"),
        ("+44", "+45", "type:telephone-number", "j k"),
        ("k", "l", "xsd:string", "l"),
    ] {
        let range = format!("-o \"{low}\"^^{datatype} --o-end \"{high}\"^^{datatype}");
        assert_eq!(subjects(&here, &range), expected, "{range}");
    }
}

#[test]
fn numbers_serve_as_ends_under_a_mapping_to_another_family() {
    let here = Workspace::new();
    run(&here, "mapping add --predicate :lat latitude").ok();
    run(&here, "mapping add --predicate :year gyear").ok();
    load(&here, ":a :lat \"85.5\" ; :year 1999 .\n:b :lat -12 ; :year 2024 .");
    assert_eq!(subjects(&here, "-p :lat -o 80 --o-end 100"), "a");
    assert_eq!(subjects(&here, "-p :year -o 2000 --o-end 2030"), "b");
}

#[test]
fn ends_that_make_no_range_are_refused_with_the_reason() {
    closed_and_served(|here| {
        run(here, "add :a :p 1").ok();
        for (range, reason) in [
            ("-o 1 --o-end \"2024-01-01\"^^xsd:date", "different families"),
            ("-o 1 --o-end \"9\"", "different families"),
            ("-g 1 --g-end true", "different families"),
            ("-o 1 --o-end \"NaN\"^^xsd:double", "the high end is NaN"),
            ("-o \"x\"^^xsd:int --o-end 3", "the low end is an ill-typed literal"),
            ("-o :a --o-end :b", "no encoded id"),
            ("-g default --g-end 3", "the default graph"),
        ] {
            run(here, &format!("get {range}")).exits(1).says(reason);
        }
        run(here, "get --o-end 3").exits(2);
    });
}

#[test]
fn values_in_the_graph_slot_take_ranges_and_export_as_legal_rdf() {
    closed_and_served(|here| {
        let graphs =
            ["0.8", "-2", "0.25", "0.80000000000000000000001", ":g", "\"2024-05-01\"^^xsd:date"];
        for (name, graph) in ('a'..).zip(graphs) {
            run(here, &format!("add :{name} :p 5 {graph}")).ok();
        }
        here.write(
            "all.nq",
            run(here, "export").ok().prints("<urn:quadmill:value:%220.8%22%5E").stdout,
        );
        let copy = Workspace::new();
        copy.command(["replay", "--strict"]).arg(here.path("all.nq")).run().ok();
        for here in [here, &copy] {
            assert_eq!(subjects(here, "-g 0.5 --g-end 1"), "a d");
            assert_eq!(subjects(here, "-g -3 --g-end 0.8"), "a b c");
            assert_eq!(subjects(here, "-g -3 --g-end 0.5 -o 1 --o-end 9"), "b c");
            assert_eq!(
                subjects(here, "-g \"2024-01-01\"^^xsd:date --g-end \"2025-01-01\"^^xsd:date"),
                "f"
            );
            assert_eq!(subjects(here, "-g -2"), "b");
        }
        run(here, "export -g 0 --g-end 1 --format turtle").exits(1).says("has no graphs");
        here.write("weak.nt", full(":w :p :o ."));
        run(here, "replay weak.nt --graph -0.5").ok();
        assert_eq!(subjects(here, "-g -1 --g-end 0"), "w");
        run(here, "delete -g 0.8").ok().says("deleted 1 statement");
        run(here, "add :a :p 5 \"x\"@en").exits(1).says("or a value");
    });
}

#[test]
fn a_range_equals_a_filtered_scan_across_runs_and_deletes() {
    let (here, mut random) = (Workspace::new(), fastrand::Rng::with_seed(7));
    let daemon = here.serve("[index]\nmax_unindexed_age = '1h'");
    let mut stored = std::collections::BTreeMap::new();
    for round in 0..3 {
        let mut patch = String::new();
        for _ in 0..1500 {
            let (number, spelling) = (random.i32(-400..400), random.usize(..4));
            let object = [
                format!("\"{number}\"^^xsd:integer"),
                format!("\"{number}.{:040}\"^^xsd:decimal", 0),
                format!("\"{}e-1\"^^xsd:double", number * 10),
                format!("\"{number}.0\"^^xsd:float"),
            ];
            let line = full(&format!(":s :p {} .", object[spelling]));
            let adds = random.u8(..4) > 0;
            patch += &format!("{} {line}\n", if adds { "A" } else { "D" });
            if adds {
                stored.insert(line, number)
            } else {
                stored.remove(&line)
            };
        }
        assert!(
            daemon
                .request(
                    "PATCH",
                    "/store",
                    &[("Content-Type", "application/rdf-patch")],
                    patch.as_bytes()
                )
                .status
                < 300
        );
        if round < 2 {
            run(&here, "index new").ok();
        }
    }
    for _ in 0..8 {
        let low = random.i32(-420..400);
        let high = low + random.i32(0..300);
        let expected = stored.iter().filter(|(_, number)| (low..=high).contains(*number));
        let expected: Vec<_> = expected.map(|(line, _)| line.clone()).collect();
        let range = format!("-p :p -o {low} --o-end {high}.0");
        assert_eq!(run(&here, &format!("get {range}")).ok().sorted_lines(), expected);
        assert_eq!(subjects_in_order(&here, &range).len(), expected.len());
    }
}

#[test]
fn ends_that_do_not_fit_the_mapping_are_an_error() {
    let here = Workspace::new();
    run(&here, "mapping add --predicate :age unsigned-byte").ok();
    run(&here, "mapping add --predicate :seen date-time").ok();
    for (range, remedy) in [
        (":age -o \"30.5\" --o-end \"40.5\"", "bare numbers"),
        (":age -o \"-1\" --o-end \"999\"", "bare numbers"),
        (":seen -o \"2024-03-01\" --o-end \"2024-03-02\"", "moments such as"),
        (":seen -o \"2024-03-01\"^^xsd:date --o-end \"2024-03-02\"^^xsd:date", "moments such as"),
        (":seen -o 1 --o-end 2", "moments such as"),
    ] {
        run(&here, &format!("get -p {range}")).exits(1).says("no value of that type").says(remedy);
    }
}

#[test]
fn bare_numbers_and_open_ends_serve_for_every_type_that_takes_them() {
    let here = Workspace::new();
    run(&here, "mapping add --datatype <e:deg> latitude").ok();
    run(&here, "mapping add --predicate :zip literal-short").ok();
    run(&here, "mapping add --predicate :year gyear").ok();
    load(
        &here,
        ":a :lat \"45\"^^<e:deg> .\n:b :zip 12345 .\n:c :year \"0700\" .\n:d :year \"-0044\" .\n\
         :e :year 2024 .\n:f :on \"2024-03-05\"^^xsd:date .\n:g :on \"2024-02-05\"^^xsd:date .",
    );
    run(&here, "add :h :p :o \"2024-03-05\"^^xsd:date").ok();
    for (range, expected) in [
        ("-p :lat -o 40 --o-end 50", "a"),
        ("-o 40 --o-end 50", "a"),
        ("-p :zip -o 10000 --o-end 20000", "b"),
        ("-p :zip -o \"1\" --o-end \"2-and-far-too-long\"", "b"),
        ("-p :year -o 500 --o-end 900", "c"),
        ("-p :year -o -50 --o-end 2000", "c d"),
        ("-p :year -o 1900 --o-end \"INF\"^^xsd:double", "e"),
        ("-o \"2024-03-01\"^^xsd:date --o-end \"INF\"^^xsd:double", "f"),
        ("-o \"-INF\"^^xsd:float --o-end \"2024-03-01\"^^xsd:date", "g"),
        ("-g \"2024-03-01\"^^xsd:date --g-end \"INF\"^^xsd:double", "h"),
    ] {
        assert_eq!(subjects(&here, range), expected, "{range}");
    }
}
