//! RDFS++, Prolog selects and the graph toolkit.

mod fixpoint;
mod inference;
mod prolog;
mod toolkit;

use crate::support::{Output, Workspace};

const PREFIXES: &str = "@prefix : <http://e/> . \
    @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> . \
    @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . \
    @prefix owl: <http://www.w3.org/2002/07/owl#> .\n";

fn load(here: &Workspace, trig: &str) {
    here.run(["namespace", "add", ":", "http://e/"]).ok();
    here.command(["replay", "-", "--format", "trig"]).stdin(format!("{PREFIXES}{trig}")).run().ok();
}

/// Runs a command whose arguments hold no space.
#[track_caller]
fn run(here: &Workspace, command: &str) -> Output {
    here.run(command.split(' '))
}

/// The lines of standard output in their order, with short names.
#[track_caller]
fn lines(output: Output) -> Vec<String> {
    let names = [
        ("http://e/", ""),
        ("http://www.w3.org/1999/02/22-rdf-syntax-ns#", ""),
        ("http://www.w3.org/2000/01/rdf-schema#", ""),
        ("http://www.w3.org/2002/07/owl#", ""),
        ("<", ""),
        (">", ""),
        (" .", ""),
        ("\t", " "),
    ];
    let text =
        names.iter().fold(output.ok().stdout, |text, (long, short)| text.replace(long, short));
    text.lines().map(str::to_owned).collect()
}

#[track_caller]
fn sorted(output: Output) -> Vec<String> {
    let mut lines = lines(output);
    lines.sort();
    lines
}
