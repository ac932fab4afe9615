//! Runs the commands that the README and the guides show, each page in its order.

use std::fs;
use std::path::Path;

use crate::kafka::broker::Kafka;
use crate::support::{Daemon, Invocation, Workspace, binary, compress, project, python};

/// A command with one of these builds or installs, needs another machine, or has a test of its own.
const RUN_ELSEWHERE: &[&str] = &[
    "cargo ",
    "sudo",
    "pip install",
    "scripts/",
    "/run/secrets/",
    "rdf.example.org",
    "https://localhost",
    "s3://",
    "--config worker",
];
const SHOP: &str = "<https://example.org/kettle> <http://www.w3.org/2000/01/rdf-schema#label> \"copper kettle\" .\n";

pub fn commands(page: &str) -> Vec<String> {
    let blocks = page.split("```sh\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let text = String::from_iter(blocks).replace("\\\n", " ").replace("\n  ", " ");
    let is_run =
        |line: &&str| !line.starts_with('{') && !RUN_ELSEWHERE.iter().any(|it| line.contains(it));
    text.lines().filter(is_run).map(str::to_owned).collect()
}

/// A folder with the files that the pages name, and a small store.
fn desk() -> Workspace {
    let here = Workspace::new();
    for name in ["shop.ttl", "rumours.ttl", "ontologies/shop.ttl", "data/shop.nt"] {
        here.write(name, SHOP);
    }
    here.write("dump.nt.gz", compress("gz", SHOP));
    here.write("people.csv", "id,age,boss\n1,38,2\n");
    here.write("quadmill.toml", "history = '1h'");
    std::os::unix::fs::symlink(project("examples"), here.path("examples")).unwrap();
    here.run(["replay", "dump.nt.gz", "--config", "quadmill.toml"]).ok();
    here
}

fn shell(here: &Workspace, script: &str) -> Invocation {
    let folders = [Path::new(&binary()), &python()]
        .map(|program| program.parent().unwrap().display().to_string());
    let path = format!("{}:{}", folders.join(":"), std::env::var("PATH").unwrap());
    let start = r#"set -o pipefail; my-producer() { cat shop.ttl; }; curl() { command curl --fail --noproxy '*' "$@"; }"#;
    here.program("bash").env("PATH", path).args(["-c", &format!("{start}\n{script}"), "bash"])
}

fn follow(page: &str) -> usize {
    let (here, kafka, commands) = (desk(), Kafka::mock(), commands(page));
    kafka.create("rdf", 1, &[]).send((0..42).map(|_| crate::kafka::broker::note(SHOP)));
    for command in &commands {
        let command = command.replace("localhost:9092", &kafka.address).replace("/backups/", "");
        // The example would otherwise call the default address, where this test has no daemon.
        let command = command.replace("producer.py", "producer.py --daemon http://127.0.0.1:7464");
        if command.starts_with("quadmill serve") {
            let words = command.split(" #").next().unwrap();
            Daemon::start(shell(&here, &format!("exec {words} \"$@\""))).terminate().ok();
        } else if command.contains("127.0.0.1:7464") {
            let reads = command.contains("/wait") || command.contains("producer.py");
            let source = reads.then_some(["--brokers", &kafka.address, "--topic", "rdf"]);
            let daemon = Daemon::start(
                here.command(["serve", "--config", "quadmill.toml"])
                    .args(source.into_iter().flatten()),
            );
            shell(&here, &command.replace("http://127.0.0.1:7464", &daemon.url)).run().ok();
            daemon.terminate().ok();
        } else {
            shell(&here, &command).run().ok();
        }
    }
    commands.len()
}

#[test]
#[ignore = "second tier: needs curl, OpenSSL and a Python producer"]
fn the_commands_of_the_manual_work() {
    let pages = fs::read_dir("docs")
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain(["README.md".into()]);
    let pages = pages.filter(|path| path.extension().is_some_and(|it| it == "md"));
    // The runbook needs its accidents, which a test among those of Kafka brings about.
    let pages = pages.filter(|path| !path.ends_with("bad-data.md"));
    let run: usize = pages.map(|page| follow(&fs::read_to_string(page).unwrap())).sum();
    assert!(run > 60, "only {run} commands were found");
}

#[test]
fn every_link_of_the_manual_leads_to_a_file_and_a_heading() {
    let link = regex::Regex::new(r"\]\(([^)#:]*)(?:#([^)]+))?\)").unwrap();
    let pages = fs::read_dir("docs")
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file());
    for page in pages.chain(["README.md", "CHANGELOG.md", "CONTRIBUTING.md"].map(Into::into)) {
        for found in link.captures_iter(&fs::read_to_string(&page).unwrap()) {
            let target =
                if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
            assert!(target.exists(), "{page:?} links to {target:?}");
            let Some(anchor) = found.get(2) else { continue };
            let slug = |line: &str| {
                let words = line.trim_start_matches('#').trim().to_lowercase();
                words
                    .replace(' ', "-")
                    .replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
            };
            let text = fs::read_to_string(&target).unwrap();
            assert!(
                text.lines().any(|line| line.starts_with('#') && slug(line) == anchor.as_str()),
                "{page:?}: {}",
                &found[0]
            );
        }
    }
}
