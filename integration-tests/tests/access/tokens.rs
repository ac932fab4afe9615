//! Tokens, from programs and from the command line.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::{ADMIN, READER, STATEMENT, WRITER, auth, call, remotely};
use crate::support::{Workspace, wait_until};

#[test]
fn a_token_comes_as_bearer_or_as_the_password_of_basic() {
    let here = Workspace::new();
    let daemon = here.serve(&auth());
    let status = |value: &str| daemon.request("GET", "/status", &[("Authorization", value)], b"");
    let basic = |pair: String| format!("Basic {}", BASE64_STANDARD.encode(pair));
    for good in [
        format!("Bearer {READER}"),
        format!("bearer  {WRITER}"),
        basic(format!("anyone:{READER}")),
        basic(format!(":{WRITER}")),
        basic(format!("Zo\u{eb}:{ADMIN}")).replace("Basic", "BASIC"),
    ] {
        status(&good).is(200);
    }
    for bad in [
        "Bearer".to_owned(),
        READER.to_owned(),
        format!("Bearer {}", &READER[..READER.len() - 1]),
        format!("Bearer {READER}x"),
        format!("Bearer {}", READER.to_uppercase()),
        format!("Basic {READER}"),
        basic(format!("{READER}:")),
        basic(READER.into()),
        basic(format!(":{READER}")).replace("Basic", "Digest"),
    ] {
        assert!(!status(&bad).is(401).says("does not know").body.contains("0123456789"));
    }
    let challenge = daemon.get(&format!("/status?access_token={READER}")).is(401);
    assert_eq!(challenge.header("www-authenticate"), "Basic realm=\"quadmill\"");
}

#[test]
fn each_command_works_with_the_least_role_that_fits() {
    let (home, here) = (Workspace::new(), Workspace::new());
    let daemon = home.serve(&auth());
    here.write("a.nt", STATEMENT);
    here.write("a.ru", "CLEAR SILENT GRAPH <http://e/none>");
    home.run(["text", "add", "http://e/p"]).ok();
    let tokens = [READER, WRITER, ADMIN];
    let commands = [
        (1, "add http://e/a http://e/p 1"),
        (1, "replay a.nt"),
        (1, "replay a.nt --replace --graph http://e/g"),
        (1, "delete -o 1"),
        (1, "update --file a.ru"),
        (0, "query ASK{}"),
        (0, "search x"),
        (0, "term 1"),
        (0, "get -s http://e/a"),
        (0, "get --count"),
        (0, "export"),
        (0, "status"),
        (0, "rejects list"),
        (0, "source list"),
        (0, "namespace list"),
        (2, "namespace add e http://e/"),
        (2, "rejects clear"),
        (2, "index all"),
        (2, "verify"),
        (2, "backup copy"),
        (2, "delete -o 2 --purge"),
    ];
    for (least, line) in commands {
        if least > 0 {
            let before = home.status()["generation"].clone();
            let needed = ["write", "admin"][least - 1];
            let refused = remotely(&here, &daemon.url, tokens[least - 1], line).run().exits(1);
            refused.says(&format!("needs the {needed} role"));
            assert_eq!(home.status()["generation"], before, "{line}");
        }
        remotely(&here, &daemon.url, tokens[least], line).run().ok();
    }
    let count = here.command(["get", "--count", "--server", &daemon.url]);
    count.env("QUADMILL_TOKEN", format!("{READER}\n")).run().ok().prints("2");
    here.run(["get", "--server", &daemon.url]).exits(1).says("read role").says("QUADMILL_TOKEN");
    assert!(!here.store().exists());
}

#[test]
fn sparql_needs_read_for_a_query_and_write_for_an_update() {
    let here = Workspace::new();
    let daemon = here.serve(&format!("{}anonymous = 'read'", auth()));
    let form = "application/x-www-form-urlencoded";
    daemon.post("/sparql", form, "query=ASK{}").is(200);
    let insert = "INSERT DATA { <a:s> <a:p> 1 }";
    for (kind, body) in
        [(form, format!("update={insert}")), ("application/sparql-update", insert.into())]
    {
        let send = |token: &str| {
            let headers = [("Content-Type", kind), ("Authorization", &format!("Bearer {token}"))];
            daemon.request("POST", "/sparql", &headers, body.as_bytes())
        };
        let before = here.status()["generation"].clone();
        assert!(
            daemon
                .post("/sparql", kind, &body)
                .is(401)
                .header("www-authenticate")
                .contains("Basic")
        );
        send(READER).is(403).says("write role");
        assert_eq!(here.status()["generation"], before);
        assert!(send(WRITER).status < 300);
    }
    assert_eq!(here.count(), 1);
}

#[test]
fn short_of_admin_no_request_reaches_a_file() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let secret = here.write("secret.nt", STATEMENT);
    let url = format!("file://{}", secret.display());
    let context = here.write("context.json", r#"{"@context": {"p": "http://e/p"}}"#);
    let json = format!(r#"{{"@context": "file://{}", "@id": "a:s", "p": 1}}"#, context.display());
    let xml = format!(
        r#"<!DOCTYPE r [<!ENTITY x SYSTEM "{url}">]>
        <r:Description xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><r:value>&x;</r:value></r:Description>"#
    );
    for (path, kind, body) in [
        ("/sparql", "application/sparql-update", format!("LOAD <{url}>")),
        (
            "/sparql",
            "application/sparql-query",
            format!("ASK {{ SERVICE <{url}> {{ ?s ?p ?o }} }}"),
        ),
        ("/store", "application/ld+json", json),
        ("/store", "application/rdf+xml", xml),
    ] {
        let reply = daemon.post(path, kind, body);
        assert!(reply.status >= 400, "{reply:?}");
    }
    let from = format!("ASK FROM <{url}> {{ ?s ?p ?o }}");
    daemon.post("/sparql", "application/sparql-query", from).is(200).says("false");
    daemon.get("/page/../quadmill-data/daemon.json").is(404);
    assert_eq!(here.count(), 0);
}

#[test]
fn a_refusal_is_heard_while_the_input_still_flows() {
    let here = Workspace::new();
    let daemon = here.serve(&auth());
    let bearer = format!("Bearer {READER}");
    let large = STATEMENT.repeat(200_000);
    daemon.request("POST", "/store", &[("Authorization", &bearer)], large.as_bytes()).is(403);
    let mut replay = remotely(&here, &daemon.url, READER, "replay -").spawn();
    wait_until("the refusal", || replay.has_ended());
    replay.wait().exits(1).says("write role");
    assert_eq!(here.count(), 0);
}

#[test]
fn without_auth_anyone_on_this_machine_may_write_but_not_manage() {
    let here = Workspace::new();
    let daemon = here.serve("");
    here.run(["add", "http://e/a", "http://e/p", "1", "--server", &daemon.url]).ok();
    call(&daemon, "GET", "/status", Some("meant for another daemon")).is(200);
    here.run(["index", "all", "--server", &daemon.url]).exits(1).says("daemon.json");
    here.run(["index", "all"]).ok();
}

#[test]
fn beyond_loopback_needs_auth_and_local_commands_still_find_the_daemon() {
    let here = Workspace::new();
    for address in ["0.0.0.0:0", "[::]:0"] {
        here.run(["serve", "--listen", address]).exits(1).says("[auth]").says("loopback");
    }
    here.write("q.toml", "listen = '0.0.0.0:0'");
    here.run(["serve", "--config", "q.toml"]).exits(1).says("[auth]");
    assert!(!here.store().exists());

    here.write("q.toml", format!("listen = '0.0.0.0:0'\n{}", auth()));
    let daemon = here.command(["serve", "--config", "q.toml"]).spawn();
    wait_until("the store", || daemon.stderr().contains("serving"));
    assert!(here.read("quadmill-data/daemon.json").contains("http://127.0.0.1:"));
    assert_eq!(here.status()["served"], true);
    daemon.terminate().ok().says("listening on http://0.0.0.0:").says("unencrypted");
}

#[test]
fn no_token_appears_in_a_log_a_reply_or_the_store() {
    let here = Workspace::new();
    let daemon = here.serve(&format!("log_level = 'debug'\n{}", auth()));
    remotely(&here, &daemon.url, WRITER, "add http://e/a http://e/p 1").run().ok();
    let bearer = format!("Bearer {WRITER}");
    daemon.request("POST", "/store", &[("Authorization", &bearer)], b"oops").is(400);
    let in_url = daemon.url.replace("//", &format!("//me:{READER}@"));
    let outputs = [
        here.run(["get", "--server", &in_url]).exits(2).says("--token"),
        remotely(&here, &daemon.url, &format!("{READER}\u{7}x"), "get").run().exits(2),
        remotely(&here, &daemon.url, &format!("{READER}x"), "get").run().exits(1),
        here.run(["config", "check", "quadmill.toml"]).ok(),
        here.run(["rejects", "show", "1"]).ok(),
    ];
    let mut shown = Vec::from_iter(outputs.map(|output| output.stdout + &output.stderr));
    for path in ["/status", "/admin/routes", &format!("/{READER}?token={READER}"), "/metrics"] {
        shown.push(format!("{:?}", call(&daemon, "GET", path, Some(ADMIN))));
    }
    shown.push(daemon.terminate().ok().says("/admin/add").stderr);
    let files = walkdir::WalkDir::new(here.store()).into_iter();
    let contents = files.filter_map(|file| std::fs::read(file.unwrap().path()).ok());
    shown.extend(contents.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()));
    for text in shown {
        assert!([READER, WRITER, ADMIN].iter().all(|token| !text.contains(token)), "{text}");
    }
}
