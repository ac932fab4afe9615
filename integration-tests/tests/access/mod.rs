//! Who may use a daemon, and how much of it.

mod browsers;
mod checking;
mod connections;
mod history;
mod labels;
mod limits;
mod logs;
mod routes;
mod tls;
mod tokens;

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::{Daemon, Invocation, PATIENCE, Reply, Workspace};

const READER: &str = "reader-0123456789abcdef";
const WRITER: &str = "writer:0123456789abcdef";
const ADMIN: &str = "admin-0123456789abcdef";
const STATEMENT: &str = "<http://e/a> <http://e/p> \"x\" .\n";

/// An `[auth]` table with a token for each role, to which keys may be added.
fn auth() -> String {
    let entries = [("read", READER), ("write", WRITER), ("admin", ADMIN)]
        .map(|(role, token)| format!("{{ role = '{role}', token = '{token}' }}"));
    format!("[auth]\ntokens = [{}]\n", entries.join(", "))
}

/// A request without a body.
#[track_caller]
fn call(daemon: &Daemon, method: &str, path: &str, token: Option<&str>) -> Reply {
    let bearer = token.map(|token| format!("Bearer {token}"));
    let header = bearer.as_deref().map(|bearer| ("Authorization", bearer));
    daemon.request(method, path, header.as_slice(), b"")
}

/// A command that reaches a daemon by its address. Its words are parted by spaces.
fn remotely(here: &Workspace, url: &str, token: &str, line: &str) -> Invocation {
    here.command(line.split(' ')).args(["--server", url, "--token", token])
}

/// A connection on which `text` has been sent.
fn connect(daemon: &Daemon, text: &str) -> TcpStream {
    let mut socket = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(text.as_bytes()).unwrap();
    socket
}

/// All that the daemon sends until it closes the connection, which it must.
#[track_caller]
fn rest_of(mut socket: TcpStream) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = socket.read_to_end(&mut bytes) {
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset, "it was left open");
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
