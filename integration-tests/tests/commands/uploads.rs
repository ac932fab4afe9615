//! Bodies of `POST /store` that arrive slowly.

use std::io::Write;
use std::net::TcpStream;

use super::{N_QUADS, numbered};
use crate::support::{Daemon, PATIENCE, Workspace, assert_same_dataset};

/// A chunked request that stays open until it is finished.
struct OpenUpload(TcpStream);

impl OpenUpload {
    fn start(daemon: &Daemon, first: &[u8]) -> Self {
        let mut socket = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let headers = "Host: localhost\r\nTransfer-Encoding: chunked\r\nConnection: close";
        write!(socket, "POST /store HTTP/1.1\r\n{headers}\r\n\r\n").unwrap();
        let mut upload = Self(socket);
        upload.send(first);
        upload
    }

    fn send(&mut self, bytes: &[u8]) {
        let size = format!("{:x}\r\n", bytes.len());
        self.0.write_all(&[size.as_bytes(), bytes, b"\r\n"].concat()).unwrap();
    }

    fn finish(mut self) -> String {
        self.send(b"");
        std::io::read_to_string(self.0).unwrap()
    }
}

#[test]
fn a_slow_upload_holds_up_no_other() {
    let here = Workspace::new();
    let daemon = here.serve("memory = '128MiB'");
    // More than a socket holds, so the daemon is surely reading.
    let padding = format!("#{}\n", "x".repeat(1 << 20)).repeat(12);
    let plain = OpenUpload::start(&daemon, (numbered(0..1) + &padding).as_bytes());
    let packed = zstd::encode_all(numbered(1..60_000).as_bytes(), -5).unwrap();
    assert!(packed.len() > 128 << 10);
    let packed = OpenUpload::start(&daemon, &packed);

    daemon.post("/store", N_QUADS, numbered(60_000..60_001)).is(200);
    let small = zstd::encode_all(numbered(60_001..60_002).as_bytes(), 1).unwrap();
    daemon.post("/store", N_QUADS, small).is(200);
    daemon.post("/store", N_QUADS, numbered(60_002..70_000)).is(200);
    assert_eq!(here.count(), 10_000);

    for upload in [plain, packed] {
        let reply = upload.finish();
        assert!(reply.starts_with("HTTP/1.1 200"), "{reply}");
    }
    assert_eq!(here.count(), 70_000);
}

#[test]
fn small_bodies_pass_a_crowd_of_open_uploads_that_store_nothing_if_cut_off() {
    let here = Workspace::new();
    let daemon = here.serve("");
    let start = numbered(1..1_200);
    let crowd = Vec::from_iter((0..40).map(|_| OpenUpload::start(&daemon, start.as_bytes())));
    daemon.post("/store", N_QUADS, numbered(0..1)).is(200);
    daemon.kill();
    drop(crowd);
    assert_same_dataset(&here.export(), &numbered(0..1));
}
