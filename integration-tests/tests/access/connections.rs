//! What a client may rely on when it keeps its connection for the next request.

use std::io::Write;

use super::{ADMIN, auth, call, connect, rest_of};
use crate::support::Workspace;

fn head(start: &str, headers: &str) -> String {
    format!("{start} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n\r\n")
}

#[test]
fn a_body_that_is_not_needed_costs_neither_the_reply_nor_the_connection() {
    let here = Workspace::new();
    let daemon = here.serve("");
    // More than a socket holds.
    let body = vec![b' '; 12 << 20];
    let headers = format!("Content-Type: image/png\r\nContent-Length: {}", body.len());
    for (start, status) in [
        ("POST /repositories/missing/store", 404),
        ("POST /repositories/missing/sparql", 404),
        ("PUT /repositories/main/transactions/missing?action=ADD", 410),
        ("POST /nowhere", 404),
        ("POST /status", 405),
        ("POST /store", 415),
        ("POST /sparql", 415),
        ("POST /admin/index", 401),
        ("POST /admin/count", 400),
        ("GET /status", 200),
    ] {
        let mut socket = connect(&daemon, &head(start, &headers));
        socket.write_all(&body).expect(start);
        socket.write_all(head("GET /healthz", "Connection: close").as_bytes()).expect(start);
        let replies = rest_of(socket);
        let statuses = Vec::from_iter(replies.split("HTTP/1.1 ").skip(1).map(|rest| &rest[..3]));
        assert_eq!(statuses, [&status.to_string(), "200"], "{start}");
    }
}

#[test]
fn a_reply_says_so_if_a_body_that_is_left_over_ends_the_connection() {
    let here = Workspace::new();
    let daemon = here.serve("[http]\nclient_timeout = '2s'");
    let never_sent = "Content-Length: 1000";
    let waiting = [
        ("POST /repositories/missing/store", "Content-Length: 1000\r\nExpect: 100-continue", 404),
        ("POST /repositories/missing/store", never_sent, 404),
        ("POST /store", never_sent, 408),
    ]
    .map(|(start, headers, status)| (connect(&daemon, &head(start, headers)), status));
    for (socket, status) in waiting {
        let reply = rest_of(socket);
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{reply}");
        assert!(reply.contains("connection: close"), "{reply}");
    }
}

#[test]
fn an_answer_is_not_handed_out_apart_from_its_output() {
    let here = Workspace::new();
    here.run(["add", "http://e/a", "http://e/p", "1"]).ok();
    let daemon = here.serve(&auth());
    // Both requests lack the frame that ends their input.
    for (name, status) in [("backup", 404), ("rejects-clear", 200)] {
        let headers = [
            ("Authorization", &*format!("Bearer {ADMIN}")),
            ("Quadmill-Version", env!("CARGO_PKG_VERSION")),
            ("Quadmill-Ticket", name),
        ];
        daemon.request("POST", &format!("/admin/{name}"), &headers, b"J\0\0\0\x04null").is(200);
        call(&daemon, "GET", &format!("/admin/answers/{name}"), Some(ADMIN)).is(status);
    }
}
