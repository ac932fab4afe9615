//! Clients that are too many, too slow or too large.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use super::{ADMIN, READER, STATEMENT, WRITER, auth, call, connect, remotely, rest_of};
use crate::support::{Daemon, Workspace, wait_for, wait_until};

const IMPATIENT: &str = "[http]\nclient_timeout = '500ms'\n";

/// A connection that has been answered once, and stays open.
fn held(daemon: &Daemon) -> Option<TcpStream> {
    let mut socket = connect(daemon, "GET /status HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let mut start = [0; 12];
    socket.read_exact(&mut start).unwrap();
    (&start == b"HTTP/1.1 200").then_some(socket)
}

/// The head of a request for an operation, and the start of its first frame.
fn operation(name: &str, token: &str, declared: usize) -> String {
    format!(
        "POST /admin/{name} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\n\
         Quadmill-Version: {}\r\nContent-Length: {declared}\r\n\r\nJ",
        env!("CARGO_PKG_VERSION")
    )
}

#[test]
fn beyond_the_limit_only_the_probes_and_an_admin_are_served() {
    let here = Workspace::new();
    let daemon = here.serve("[http]\nmax_connections = 3\nclient_timeout = '1h'");
    let crowd = [(); 3].map(|()| wait_for("a place", || held(&daemon)));
    let ask = |path| rest_of(connect(&daemon, &format!("GET {path} HTTP/1.1\r\n\r\n")));
    assert!(ask("/status").contains("max_connections"));
    assert!(ask("/healthz").starts_with("HTTP/1.1 200"));
    assert_eq!(rest_of(connect(&daemon, "")), "");
    here.run(["add", "http://e/a", "http://e/p", "1"]).ok();
    drop(crowd);
    wait_until("room", || held(&daemon).is_some());
}

#[test]
fn a_client_that_falls_silent_is_let_go() {
    let here = Workspace::new();
    let daemon = here.serve(IMPATIENT);
    let post = "POST /store HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000\r\n\r\n";
    let [mute, half_a_head, idle, half_a_body] = [
        "",
        "GET /status HTTP/1.1\r\nHo",
        "GET /healthz HTTP/1.1\r\n\r\n",
        &format!("{post}{STATEMENT}"),
    ]
    .map(|text| connect(&daemon, text))
    .map(rest_of);
    assert_eq!([mute, half_a_head], ["", ""]);
    assert!(idle.starts_with("HTTP/1.1 200"));
    assert!(half_a_body.starts_with("HTTP/1.1 408") && half_a_body.contains("500ms"));
    assert_eq!(here.count(), 0);
}

#[test]
fn a_client_cannot_keep_its_place_by_dripping() {
    let here = Workspace::new();
    let daemon = here.serve(IMPATIENT);
    let mut dripping = [
        "GET /status HTTP/1.1\r\nX-Endless: ".to_owned(),
        "POST /store HTTP/1.1\r\nContent-Length: 1000000\r\n\r\n".to_owned(),
        operation("count", "none", 1_000_000) + "\0\0\x7f\x7f",
    ]
    .map(|head| connect(&daemon, &head));
    wait_until("all to be cut off", || {
        dripping.iter_mut().filter_map(|socket| socket.write(b" ").ok()).count() == 0
    });
}

#[test]
fn a_writers_pipe_may_pause() {
    let here = Workspace::new();
    let daemon = here.serve(&(auth() + IMPATIENT));
    let mut replay = remotely(&here, &daemon.url, WRITER, "replay - --format ntriples").spawn();
    let mut pipe = replay.take_stdin();
    // More than a pipe holds, so the request is under way when this returns.
    pipe.write_all(STATEMENT.repeat(40_000).as_bytes()).unwrap();
    // A reader who began later is given up first.
    assert!(rest_of(connect(&daemon, &operation("count", READER, 100))).contains("too long"));
    pipe.write_all(STATEMENT.replace('x', "y").as_bytes()).unwrap();
    drop(pipe);
    replay.wait().ok();
    assert_eq!(here.count(), 2);
}

#[test]
fn a_client_that_stops_reading_is_cut_off_unless_it_is_an_admin() {
    let here = Workspace::new();
    let line = |n| format!("<http://e/s{n}> <http://e/p> \"{}\" .\n", "x".repeat(10_000));
    here.command(["replay", "-"]).stdin(String::from_iter((0..4_000).map(line))).run().ok();
    let daemon = here.serve(&(auth() + IMPATIENT));
    // The reader takes one byte, then holds the export up until its own input ends.
    let script = r#"exec 3<&0; { "$0" export --server "$1" --token "$2"; echo "status $?" >&2; } |
        { head -c 1; cat <&3; cat >/dev/null; }"#;
    let [admin, reader] = [ADMIN, READER].map(|token| {
        let arguments = ["-c", script, &crate::support::binary(), &daemon.url, token];
        let export = here.program("sh").args(arguments).spawn();
        wait_until("the export to begin", || !export.stdout().is_empty());
        export
    });
    wait_until("the cut", || daemon.log().contains("stopped reading"));
    reader.wait().says("lost the daemon").says("status 1");
    admin.wait().says("status 0");
}

#[test]
fn more_readers_than_may_run_at_once_are_all_served() {
    let here = Workspace::new();
    let daemon = here.serve(&auth());
    here.run(["add", "http://e/a", "http://e/p", "1"]).ok();
    let readers =
        Vec::from_iter((0..24).map(|_| remotely(&here, &daemon.url, READER, "get").spawn()));
    for reader in readers {
        reader.wait().ok().prints("<http://e/a>");
    }
}

#[test]
fn a_head_or_a_command_that_is_too_large_is_refused() {
    let here = Workspace::new();
    let daemon = here.serve(&(auth() + IMPATIENT));
    let claim = rest_of(connect(&daemon, &(operation("count", READER, 5) + "\x01\0\0\0")));
    assert!(claim.contains("limit of 8 MiB"), "{claim}");

    let long = format!("GET /healthz?{} HTTP/1.1\r\n\r\n", "x".repeat(66_000));
    assert!(rest_of(connect(&daemon, &long)).starts_with("HTTP/1.1 414"));
    let socket = connect(&daemon, "GET /healthz HTTP/1.1\r\nX-Large: ");
    let mut writer = socket.try_clone().unwrap();
    writer.set_write_timeout(Some(Duration::from_secs(60))).unwrap();
    thread::spawn(move || writer.write_all(&[&vec![b'x'; 300 << 10][..], b"\r\n\r\n"].concat()));
    assert!(!rest_of(socket).starts_with("HTTP/1.1 200"));
    call(&daemon, "GET", "/status", Some(READER)).is(200);
}
