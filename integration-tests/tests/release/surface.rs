//! The commands, flags, settings, routes and metrics that scripts rely on.

use std::collections::BTreeSet;
use std::fs;

use regex::Regex;

use super::{FOLDER, assert_pinned, is_pinning};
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

/// Those of `/admin` join a command to a daemon of its own version, and are no promise.
fn routes(here: &Workspace) -> Vec<String> {
    let routes = here.serve("[auth]\nanonymous = 'admin'").get("/admin/routes").is(200).json();
    let routes = routes.as_array().unwrap().iter();
    let texts =
        routes.map(|route| ["path", "method", "role"].map(|key| route[key].as_str().unwrap()));
    let public =
        texts.filter(|[path, ..]| !path.starts_with("/admin") && !path.starts_with("/page/"));
    public.map(|texts| format!("route {}", texts.join(" "))).collect()
}

fn metrics() -> Vec<String> {
    let named = quadmill_metrics::Metrics::NAMES.iter();
    named.map(|(name, labels)| format!("metric {name} {}", labels.join(" "))).collect()
}

#[test]
fn commands_flags_settings_routes_and_metrics_are_as_pinned() {
    let here = Workspace::new();
    let all = [commands(&here), settings(&here), routes(&here), metrics()].concat();
    let lines = all.iter().map(|line| Vec::from_iter(line.split_whitespace()).join(" ") + "\n");
    let text = String::from_iter(BTreeSet::from_iter(lines));
    if is_pinning("surface") {
        fs::write(format!("{FOLDER}/surface.txt"), &text).unwrap();
    }
    assert_pinned("surface.txt", &text);
}
