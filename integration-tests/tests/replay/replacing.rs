//! `--replace` with several files for one graph, and folders that hold nothing.

use super::*;

const OLD: &str = ":old1 :p :o :g .\n:old2 :p :o :g .\n";

fn replace(here: &Workspace, paths: &[&str]) -> Invocation {
    here.command(["replay", "--graph", "http://e/g", "--replace"]).args(paths)
}

fn load_old(here: &Workspace) {
    write(here, "old.nq", OLD);
    here.run(["replay", "old.nq"]).ok();
}

#[test]
fn one_file_that_is_not_whole_leaves_the_graph_as_it_was() {
    let mut archive = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    archive.write_all(full(&numbered(0..5000)).as_bytes()).unwrap();
    let archive = archive.finish().unwrap();
    closed_and_served(|here| {
        load_old(here);
        write(here, "good.nt", ":new :p :o .\noops\n");
        write(here, "large.nt", &numbered(0..100_000));
        here.write("cut.nt.gz", &archive[..archive.len() / 2]);
        here.write("stub.nt.gz", &archive[..5]);
        here.write("empty.nt.gz", "");
        here.write("bad.nt", "oops\n");
        here.write("prose.txt", "not RDF");
        let unfinished = ["cut.nt.gz", "stub.nt.gz", "empty.nt.gz", "bad.nt"].map(|name| (name, 3));
        for (name, exit) in unfinished.into_iter().chain([("prose.txt", 1)]) {
            for paths in [["good.nt", name], [name, "large.nt"]] {
                replace(here, &paths).run().exits(exit).says(name).says("all files or none");
                assert_holds(here, OLD);
            }
        }
        assert!(rejects(here).is_empty());
    });
}

#[test]
fn files_and_a_pipe_are_swapped_in_by_one_commit() {
    closed_and_served(|here| {
        load_old(here);
        let kept = || here.run(["get", "--ids", "-s", "<http://e/old2>"]).ok().stdout;
        let with_id = kept();
        here.write("in/0.txt", "not RDF\n".repeat(100_000));
        write(here, "in/1.nt", ":a :p :o .\noops\n");
        write(here, "in/2.ttl", ":old2 :p :o .");
        let output = replace(here, &["in", "-"]).stdin(full(":b :p :o .\n")).run().exits(3);
        output.says("1.nt: rejected").says("3 statements from 3 files").says("deleted 1;");
        assert_holds(here, ":a :p :o :g .\n:b :p :o :g .\n:old2 :p :o :g .");
        assert_eq!(kept(), with_id);
        assert_eq!(rejected_lines(here), [2]);
    });
}

#[test]
fn a_folder_without_files_is_an_error_alone_or_under_replace() {
    let here = Workspace::new();
    load_old(&here);
    std::fs::create_dir(here.path("mount")).unwrap();
    write(&here, "d.nt", ":a :p :o .\n");
    here.run(["replay", "mount"]).exits(1).says("found no file");
    replace(&here, &["d.nt", "mount"]).run().exits(1).says("found no file in mount");
    assert_holds(&here, OLD);
    here.run(["replay", "d.nt", "mount"]).ok();
}
