//! Who may see deleted statements, and who may undo.

use super::{ADMIN, READER, WRITER, auth, call, remotely};
use crate::support::{Daemon, Workspace};

const ALL_CHANGES: &str = "/changes?since=0&follow=false";

/// A daemon whose history has a secret that generation 2 deleted.
fn with_a_secret(here: &Workspace, configuration: &str) -> Daemon {
    let daemon = here.serve(configuration);
    here.run(["add", "http://e/a", "http://e/p", "'a secret of hers'"]).ok();
    here.run(["delete", "--all"]).ok();
    here.run(["index", "new"]).ok();
    daemon
}

/// Each way to the past either shows the secret or is refused.
#[track_caller]
fn assert_sees(here: &Workspace, daemon: &Daemon, token: &str, sees: bool) {
    let query = "SELECT*{?s?p?o}";
    for command in [
        "history -s http://e/a",
        "get --as-of 1",
        "get --infer --as-of 1",
        "export --as-of 1",
        &format!("query {query} --as-of 1"),
    ] {
        let output = remotely(here, &daemon.url, token, command).run();
        assert_eq!(
            (output.stdout.contains("secret"), output.code == 0),
            (sees, sees),
            "{output:?}"
        );
    }
    for command in ["history", "get --count --as-of 1"] {
        remotely(here, &daemon.url, token, command).run().exits(i32::from(!sees));
    }
    for store in ["", "/repositories/main"] {
        for path in ["/store?as_of=1", "/sparql?as_of=1&query=SELECT*%7B?s?p?o%7D"] {
            let reply = call(daemon, "GET", &format!("{store}{path}"), Some(token));
            let status = if sees { 200 } else { 403 };
            assert_eq!((reply.body.contains("secret"), reply.status), (sees, status), "{reply:?}");
        }
    }
}

#[test]
fn by_default_a_reader_sees_nothing_that_was_deleted() {
    let here = Workspace::new();
    let daemon = with_a_secret(&here, &auth());
    assert_sees(&here, &daemon, READER, false);
    assert_sees(&here, &daemon, WRITER, true);
    for more in ["", "&exact=true", "&graph=default"] {
        call(&daemon, "GET", &format!("{ALL_CHANGES}{more}"), Some(READER)).is(410);
        call(&daemon, "GET", &format!("{ALL_CHANGES}{more}"), Some(WRITER)).is(200).says("secret");
    }
    for command in ["undo 2", "undo 2 --dry-run"] {
        remotely(&here, &daemon.url, WRITER, command).run().exits(1).says("admin");
    }
    remotely(&here, &daemon.url, ADMIN, "undo 2").run().ok();
    call(&daemon, "GET", "/changes?since=2&follow=false", Some(READER)).is(200).says("secret");
}

#[test]
fn auth_history_names_the_least_role() {
    let here = Workspace::new();
    let daemon = with_a_secret(&here, &format!("{}history = 'read'", auth()));
    assert_sees(&here, &daemon, READER, true);
    call(&daemon, "GET", ALL_CHANGES, Some(READER)).is(200).says("secret");
    drop(daemon);

    let daemon = here.serve(&format!("history = '1h'\n{}history = 'admin'", auth()));
    assert_sees(&here, &daemon, WRITER, false);
    assert_sees(&here, &daemon, ADMIN, true);
    call(&daemon, "GET", ALL_CHANGES, Some(WRITER)).is(410);
    here.write("wrong.toml", "[auth]\nhistory = 'none'");
    here.run(["config", "check", "--config", "wrong.toml"]).exits(1).says("history is");
}

#[test]
fn a_history_that_is_configured_lets_readers_follow_and_no_more() {
    let here = Workspace::new();
    let daemon = with_a_secret(&here, &format!("history = '1h'\n{}", auth()));
    call(&daemon, "GET", ALL_CHANGES, Some(READER)).is(200).says("secret");
    assert_sees(&here, &daemon, READER, false);
}

#[test]
fn a_write_names_its_token() {
    let here = Workspace::new();
    let token = format!("{{ role = 'admin', token = '{ADMIN}', name = 'nightly' }}");
    let daemon = here.serve(&format!("[auth]\ntokens = [{token}]"));
    remotely(&here, &daemon.url, ADMIN, "add http://e/a http://e/p 1").run().ok();
    remotely(&here, &daemon.url, ADMIN, "undo 1").run().ok();
    let users = crate::history::listed(&here, &[]).into_iter().map(|write| write["user"].clone());
    assert_eq!(Vec::from_iter(users), ["nightly", "nightly"]);
}
