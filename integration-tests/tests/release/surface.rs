//! The commands, flags, settings, routes and metrics that the manual of the last release shows.
//!
//! One may go only with an upgrade step. Names that came since are no promise yet.

use std::collections::BTreeSet;
use std::fs;

use regex::Regex;

use super::{FOLDER, is_pinning};
use crate::support::Workspace;

fn captures(pattern: &str, text: &str) -> Vec<String> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|found| found[1].to_owned()).collect()
}

fn commands(here: &Workspace) -> Vec<String> {
    let helps = here.helps();
    let flags = |help| captures(r"(?m)^ {2,6}((?:-\w, )?--[a-z-]+)", help);
    let (common, mut names) = (flags(&helps[""]), Vec::new());
    for (command, help) in &helps {
        let own =
            flags(help).into_iter().filter(|flag| command.is_empty() || !common.contains(flag));
        let arguments = captures(r"(?m)^  ([<\[][A-Z]+[>\]]\S*)", help);
        let parts = own.chain([arguments.join(" ")]);
        names.extend(parts.map(|part| format!("command quadmill {command} {part}")));
    }
    names
}

/// The error about an unknown key lists the known ones.
fn settings(here: &Workspace) -> Vec<String> {
    let tables = [
        "",
        "[tls]",
        "[http]",
        "[index]",
        "[freetext]",
        "[query]",
        "[jsonld]",
        "[s3]",
        "[[kafka]]",
        "[[sink]]",
    ];
    let keys = |table| {
        here.write("probe.toml", format!("{table}\nunknown = 1"));
        let said = here.run(["config", "check", "probe.toml"]).exits(1).stderr;
        let known = captures("`([a-z_0-9]+)`", &said).into_iter().filter(|key| key != "unknown");
        let known = Vec::from_iter(known.map(|key| format!("setting {table} {key}")));
        assert!(!known.is_empty(), "{said}");
        known
    };
    // Those about `[auth]` list none, for fear of quoting a token.
    here.write(
        "probe.toml",
        "[auth]\nanonymous = 'read'\ntokens = [{ role = 'read', token = 'secret' }]",
    );
    here.run(["config", "check", "probe.toml"]).ok();
    let auth =
        ["anonymous", "tokens role", "tokens token"].map(|key| format!("setting [auth] {key}"));
    tables.into_iter().flat_map(keys).chain(auth).collect()
}

/// Those of `/admin` and `/page` are private, and those of the clients' protocols are kept by the
/// tests of these clients.
fn routes(here: &Workspace) -> Vec<String> {
    let routes = here.serve("[auth]\nanonymous = 'admin'").get("/admin/routes").is(200).json();
    let routes = routes.as_array().unwrap().iter();
    let texts =
        routes.map(|route| ["path", "method", "role"].map(|key| route[key].as_str().unwrap()));
    let manual = fs::read_to_string("docs/http.md").unwrap();
    let public = texts.filter(|[path, ..]| {
        let own =
            path.trim_start_matches("/repositories/{repository}").trim_end_matches("/{*path}");
        let is_shown = [" ", "`"].iter().any(|start| manual.contains(&format!("{start}{own}`")));
        !path.starts_with("/admin")
            && !path.starts_with("/page/")
            && (is_shown || own.is_empty() || own == "/repositories")
    });
    public.map(|texts| format!("route {}", texts.join(" "))).collect()
}

fn metrics() -> Vec<String> {
    let named = quadmill_metrics::Metrics::NAMES.iter();
    named.map(|(name, labels)| format!("metric {name} {}", labels.join(" "))).collect()
}

/// The released lines that are gone although the changelog does not name them.
fn unexplained<'a>(released: &'a str, today: &BTreeSet<String>, changelog: &str) -> Vec<&'a str> {
    let is_explained = |line: &str| {
        let mut words = line.split(' ');
        let name = match words.next() {
            Some("route" | "metric") => words.next(),
            _ => words.next_back(),
        };
        changelog.contains(&format!("`{}`", name.unwrap()))
    };
    released.lines().filter(|line| !today.contains(*line) && !is_explained(line)).collect()
}

#[test]
fn a_released_name_goes_only_with_an_upgrade_step() {
    let here = Workspace::new();
    let all = [commands(&here), settings(&here), routes(&here), metrics()].concat();
    let today = BTreeSet::from_iter(
        all.iter().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")),
    );
    let file = format!("{FOLDER}/surface.txt");
    if is_pinning("surface") {
        fs::write(&file, String::from_iter(today.iter().map(|line| format!("{line}\n")))).unwrap();
    }
    let (released, changelog) =
        (fs::read_to_string(file).unwrap(), fs::read_to_string("CHANGELOG.md").unwrap());
    assert_eq!(unexplained(&released, &today, &changelog), [""; 0], "see CONTRIBUTING.md");

    let gone = ["command quadmill get --gone", "metric quadmill_gone source"];
    assert_eq!(unexplained(&gone.join("\n"), &today, &changelog), gone);
    assert_eq!(unexplained(&gone.join("\n"), &today, "Use `--new` for `--gone`."), gone[1..]);
}
