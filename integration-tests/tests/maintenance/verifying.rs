//! Whatever happens to a file, an answer is right or an error names that file.

use super::*;
use crate::support::closed_and_served;

/// One read for each flavour, and for each other kind of file.
const READS: [&str; 8] = [
    "get --ids",
    "get -p http://e/p1",
    "get -o \"the\\u0020value\\u0020of\\u0020number\\u00205\"",
    "get -g http://e/g1",
    "get -g http://e/g1 -p http://e/p1",
    "get -g http://e/g1 -o \"the\\u0020value\\u0020of\\u0020number\\u00205\"",
    "rejects list",
    "search value --count",
];

/// A store as a kill leaves it: a chunk, a reject, a freetext sidecar, a log and an address.
fn store_with_every_kind_of_file() -> Workspace {
    let here = Workspace::new();
    load(&here, numbered(0..40) + "bad\n").exits(3);
    run(&here, "text add http://e/p1").ok();
    run(&here, "index all").ok();
    let daemon = here.serve("");
    for n in 40..43 {
        daemon.post("/store", N_QUADS, numbered(n..n + 1)).is(200);
    }
    daemon.kill();
    here
}

fn spoil_each_file(spoil: fn(&Path)) {
    let original = store_with_every_kind_of_file();
    let copy = || {
        let here = Workspace::new();
        for file in files_under(&original.store()) {
            let name = file.strip_prefix(original.path("")).unwrap();
            here.write(name.to_str().unwrap(), fs::read(&file).unwrap());
        }
        here
    };
    let unspoilt = copy();
    let right = READS.map(|line| run(&unspoilt, line).ok().sorted_lines());
    let mut files = files_under(&original.store());
    files.retain(|file| file.metadata().unwrap().len() > 0);
    for kind in ["durable", "daemon.json", ".log", "manifest", "records", "gospi", "freetext"] {
        assert!(files.iter().any(|file| file.to_str().unwrap().contains(kind)), "{kind}");
    }
    for file in files {
        let (here, name) = (copy(), file.strip_prefix(original.store()).unwrap());
        spoil(&here.store().join(name));
        let name = name.to_str().unwrap();
        eprintln!("with {name} spoilt:");
        // Which manifest is missing cannot be known.
        let named = if name.starts_with("manifest") { "manifest" } else { name };
        let is_sidecar = name.starts_with("freetext");
        let verified = run(&here, "verify");
        // These two are made anew by themselves.
        if verified.code != 0 || !(is_sidecar || name == "daemon.json") {
            verified.exits(1).says(named);
        }
        for (line, right) in READS.iter().zip(&right) {
            if is_sidecar && !line.starts_with("search") {
                continue;
            }
            match run(&here, line) {
                output if output.code == 0 => assert_eq!(&output.ok().sorted_lines(), right),
                output => drop(output.exits(1).says(named)),
            }
        }
        if is_sidecar {
            run(&here, "verify --repair").ok();
            assert_eq!(run(&here, READS[7]).ok().sorted_lines(), right[7]);
        }
    }
}

#[test]
fn a_flipped_byte_in_any_file_is_named_or_harmless() {
    spoil_each_file(flip_middle_byte);
}

#[test]
fn a_cut_in_any_file_is_named_or_harmless() {
    spoil_each_file(|file| {
        let bytes = fs::read(file).unwrap();
        fs::write(file, &bytes[..bytes.len() / 2]).unwrap();
    });
}

#[test]
fn any_missing_file_is_named_or_harmless() {
    spoil_each_file(|file| fs::remove_file(file).unwrap());
}

#[test]
fn one_command_rebuilds_damaged_flavours_with_their_ids() {
    closed_and_served(|here| {
        load(here, numbered(0..60)).ok();
        let right = run(here, "get --ids").ok().stdout;
        run(here, "verify").ok().prints("no damage").prints("60 rows");
        flip_middle_byte(&file_named("spogi.parquet", &here.store()));
        fs::remove_file(file_named("gposi.parquet", &here.store())).unwrap();
        run(here, "verify").exits(1).says("spogi.parquet").says("gposi.parquet").says("--repair");
        let found = run(here, "verify --json").exits(1).json();
        assert_eq!(found["damage"][1]["repairable"], true);

        run(here, "verify --repair").ok().prints("repaired").prints("no damage");
        assert_eq!(run(here, "get --ids").ok().stdout, right);
        run(here, "get --count -g http://e/g0 -p http://e/p0").ok().prints("10");
        assert_eq!(here.status()["problems"], serde_json::json!([]));
    });
}

#[test]
fn damage_beyond_repair_stays_in_the_status_with_its_cure() {
    let here = Workspace::new();
    let daemon = here.serve("");
    load(&here, numbered(0..60)).ok();
    flip_middle_byte(&file_named("terms.parquet", &here.store()));
    run(&here, "verify --repair").exits(1).says("terms.parquet").says("quadmill restore");
    run(&here, "status").ok().prints("terms.parquet is damaged").prints("from a backup");
    daemon.terminate().ok();
}

#[test]
#[ignore = "second tier: needs the published data"]
fn published_data_verifies_with_every_kind_of_term() {
    let here = Workspace::new();
    here.command(["replay"]).arg(crate::support::shared("real")).run();
    load(&here, "_:a <a:p> <<( _:a <a:p> \"x\"@en--rtl )>> .\n").ok();
    assert!(here.count() > 90_000);
    run(&here, "verify").ok().prints("no damage");
}
