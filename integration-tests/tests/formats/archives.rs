use super::*;

fn lines(numbers: std::ops::Range<u32>) -> String {
    numbers.map(|number| format!("_:n{number} <http://e/p> \"{number}\" .\n")).collect()
}

#[test]
fn compression_is_told_by_the_bytes() {
    for codec in CODECS {
        assert_samples_load(|extension, text| (format!("d.{extension}"), compress(codec, text)));
    }
    assert_samples_load(|extension, text| (format!("d.{extension}.gz"), text.into()));
    assert_samples_load(|extension, text| {
        (format!("Café d.{extension}.gz").to_uppercase(), compress("gz", text))
    });
}

#[test]
fn every_stream_of_an_archive_is_read() {
    let text = lines(0..100);
    let (front, back) = text.split_at(1000);
    for codec in CODECS {
        let streams = [front, "", back].map(|part| compress(codec, part)).concat();
        replay(&format!("d.nt.{codec}"), streams).exits(0).holds(&text);
    }
}

#[test]
fn a_cut_off_archive_is_unfinished_and_keeps_what_was_whole() {
    for codec in CODECS {
        let (first, second) = (compress(codec, lines(0..50)), compress(codec, lines(50..100)));
        for kept in [second.len() / 2, second.len() - 1] {
            for extension in ["nt", "ttl"] {
                let cut =
                    replay(&format!("d.{extension}.{codec}"), [&first, &second[..kept]].concat());
                let cut = cut.exits(3).says("cut off").says("unfinished");
                assert!((50..=100).contains(&cut.workspace.count()), "{codec}");
            }
        }
    }
}

#[test]
fn a_damaged_archive_is_unfinished() {
    for codec in ["gz", "bz2", "xz"] {
        let mut packed = compress(codec, lines(0..50));
        let checked = packed.len() - 6;
        packed[checked] ^= 0xFF;
        replay("d.nt", packed).exits(3).says("damaged");
    }
}

#[test]
fn a_window_too_large_to_hold_is_refused() {
    // A frame header that asks for a window of 2 GiB.
    replay("d.nt.zst", [0x28, 0xB5, 0x2F, 0xFD, 0x00, 21 << 3, 0x01, 0x00, 0x00])
        .exits(3)
        .says("128 MiB");
}

#[test]
fn a_folder_is_read_in_order_and_what_is_not_rdf_is_named() {
    let workspace = Workspace::new();
    let row = |code: &str, object: u8| format!("{code} <http://e/a> <http://e/p> {object} .\n");
    workspace.write("in/c.rdfp", row("D", 2) + &row("A", 3));
    workspace.write("in/b/deep.rdfp", row("D", 1) + &row("A", 2));
    workspace.write("in/a.rdfp", row("A", 1));
    let others: [(&str, &[u8]); 7] = [
        ("README.md", b"# Data\n\nA folder of data.\n"),
        ("package.json", b"{\"name\": \"x\"}"),
        ("pom.xml", b"<?xml version=\"1.0\"?>\n<project xmlns=\"http://e/\"/>"),
        ("fix.patch", b"--- a/x\n+++ b/x\n"),
        ("logo.png", b"\x89PNG\r\n\x1a\n\0\0"),
        ("people.csv", b"id,name\n1,Ann\n"),
        ("._a.rdfp", b"\0\x05\x16\x07"),
    ];
    for (name, content) in others {
        workspace.write(&format!("in/{name}"), content);
    }
    let output = workspace.run(["replay", "in"]).ok();
    others.iter().fold(output, |output, (name, _)| output.says(name));
    assert_same_dataset(&workspace.export(), &nquads(":a :p 3 ."));
}

#[test]
fn zeros_may_pad_the_end_of_a_gzip_file() {
    let (text, packed) = (lines(0..50), compress("gz", lines(0..50)));
    for zeros in [1, 512, 200_000] {
        replay("d.nt.gz", [packed.clone(), vec![0; zeros]].concat()).exits(0).holds(&text);
    }
    replay("d.nt.gz", [&packed[..], &[0; 512], &packed].concat()).exits(3).says("damaged");
}
