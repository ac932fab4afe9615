//! `[s3]`, and where keys come from. `config check` makes no client, so it needs no keys to be safe.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::support::{Output, Workspace};

fn check(s3: &str, keys: [&str; 2]) -> Output {
    let here = Workspace::new();
    here.write("node.toml", format!("store = 's3://bucket/prefix'\n[s3]\n{s3}"));
    let command = here.command(["config", "check", "node.toml"]);
    command.env("AWS_ACCESS_KEY_ID", keys[0]).env("AWS_SECRET_ACCESS_KEY", keys[1]).run()
}

#[test]
fn a_missing_key_is_an_error_and_no_message_shows_a_key() {
    check("", ["id", "secret"]).ok().prints("s3://bucket/prefix");
    check("", ["id", ""]).exits(1).says("AWS_SECRET_ACCESS_KEY is not set");
    for (s3, words) in [
        ("secret_access_key = 'hush-hush'", "line 3"),
        ("endpoint = 'http://user:hush-hush@host'", "no user or password"),
        ("metadata_endpoint = 'http://127.0.0.1:1'", "instance-metadata"),
        ("cache_size = '1KiB'", "at least 16MiB"),
        ("lease = '1s'", "at least 3s"),
    ] {
        assert!(!check(s3, ["id", "secret"]).exits(1).says(words).stderr.contains("hush"));
    }
}

#[test]
fn a_worker_needs_a_cluster_and_a_cluster_has_one_repository() {
    let here = Workspace::new();
    here.run(["worker"]).exits(2).says("s3://bucket/prefix");
    here.run(["status", "--store", "s3://bucket/../up"]).exits(2).says("write s3://bucket/prefix");
    here.write("node.toml", "store = 's3://bucket'\n[s3]\nendpoint = 'http://127.0.0.1:1'\naccess_key_id = 'a'\nsecret_access_key = 'b'");
    here.run(["status", "--config", "node.toml", "--repository", "other"])
        .exits(2)
        .says("only the repository");
}

#[test]
fn the_metadata_service_is_asked_when_the_settings_name_it() {
    let mock = TcpListener::bind("127.0.0.1:0").unwrap();
    let (here, url) = (Workspace::new(), format!("http://{}", mock.local_addr().unwrap()));
    let s3 = format!(
        "endpoint = '{url}'\ncredentials = 'instance-metadata'\nmetadata_endpoint = '{url}'"
    );
    here.write("node.toml", format!("store = 's3://bucket'\n[s3]\n{s3}"));
    let _command = here.command(["status", "--config", "node.toml"]).spawn();
    let (mut socket, mut line) = (mock.accept().unwrap().0, String::new());
    BufReader::new(&socket).read_line(&mut line).unwrap();
    socket.write_all(b"HTTP/1.1 500 No\r\nContent-Length: 0\r\n\r\n").unwrap();
    assert!(line.starts_with("PUT /latest/api/token"), "{line}");
}
