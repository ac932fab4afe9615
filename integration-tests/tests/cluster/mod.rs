//! Nodes on a shared object store.
//!
//! The first tier runs the protocol on buckets in memory. The second runs the binary on MinIO and
//! Apache Kafka.

mod copies;
pub(crate) mod elections;
mod failures;
mod history;
mod nodes;
mod protocol;
mod settings;
mod simulation;
mod sinks;
mod upgrade;
mod uploads;

use std::net::TcpListener;

use crate::kafka::broker::Topic;
use crate::kafka::wait_path;
use crate::support::{Daemon, Output, Workspace, project, wait_until};

const STORE: &str = "s3://quadmill/test";
/// The least that a broker allows.
const QUICK_GROUP: &str = "client = { 'session.timeout.ms' = '6000' }";

/// A MinIO of its own, and a folder for the nodes that use it.
struct Cluster {
    here: Workspace,
    port: u16,
}

impl Cluster {
    fn new() -> Self {
        let cluster = Self { here: Workspace::new(), port: free_port() };
        cluster.minio("start");
        cluster
    }

    fn minio(&self, action: &str) {
        let port = (action == "start").then(|| self.port.to_string());
        self.here.program(project("scripts/minio")).args([action, "minio"]).args(port).run().ok();
    }

    /// Writes `NAME.toml`, for a node with a folder of its own.
    fn configure(&self, name: &str, more: &str) -> String {
        let (file, port) = (format!("{name}.toml"), self.port);
        let text = format!(
            "store = '{STORE}'\nmemory = '256MiB'\n\
             [s3]\nendpoint = 'http://127.0.0.1:{port}'\ncache = '{name}'\nlease = '5s'\n\
             access_key_id = 'quadmill'\nsecret_access_key = 'test-password'\n\
             commit_interval = '200ms'\npoll_interval = '100ms'\n{more}"
        );
        self.here.write(&file, text);
        file
    }

    fn start(&self, name: &str, more: &str) -> Daemon {
        self.start_edited(name, more, |text| text)
    }

    /// `edit` changes the node's configuration first.
    fn start_edited(&self, name: &str, more: &str, edit: impl Fn(String) -> String) -> Daemon {
        let command = if name.starts_with("worker") { "worker" } else { "serve" };
        let file = self.configure(name, more);
        self.here.write(&file, edit(self.here.read(&file)));
        Daemon::start(self.here.command([command, "--config", &file]))
    }

    /// A command that opens the store itself, unless the node of this name runs.
    #[track_caller]
    fn run(&self, name: &str, command: &[&str]) -> Output {
        if !self.here.path(&format!("{name}.toml")).exists() {
            self.configure(name, "");
        }
        self.here.command(command).args(["--config", &format!("{name}.toml")]).run()
    }

    #[track_caller]
    fn count(&self, name: &str) -> u64 {
        self.run(name, &["get", "--count"]).ok().stdout.trim().parse().unwrap()
    }

    /// The chunks that have objects in the bucket.
    fn stored_chunks(&self) -> usize {
        let folders = std::fs::read_dir(self.here.path("minio/data/quadmill/test/chunks"));
        // MinIO removes a folder with its last object.
        folders.map_or(0, Iterator::count)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.here.program(project("scripts/minio")).args(["kill", "minio"]).run();
    }
}

/// Below the range from which the system picks, so that it stays free while a server restarts.
fn free_port() -> u16 {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(20_000..30_000));
    ports
        .find(|port| (0..8).all(|next| TcpListener::bind(("127.0.0.1", port + next)).is_ok()))
        .unwrap()
}

fn partitions(node: &Daemon) -> usize {
    node.status()["cluster"]["partitions"].as_array().unwrap().len()
}

fn chunks(node: &Daemon) -> usize {
    node.status()["chunks"].as_array().unwrap().len()
}

fn merges(node: &Daemon) -> f64 {
    node.metric("quadmill_index_job_duration_seconds_count", &[("job", "merge")]).unwrap()
}

#[track_caller]
fn await_roles(node: &Daemon, expected: &[&str]) {
    wait_until(&format!("the nodes to be {expected:?}"), || {
        let status = node.status();
        status["cluster"]["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["role"].as_str().unwrap())
            .eq(expected.iter().copied())
    });
}

/// Whether the message was "stored" or "rejected".
#[track_caller]
fn fate(node: &Daemon, topic: &Topic, partition: i32, offset: i64) -> String {
    let path = wait_path(topic, partition, offset, "110s");
    node.get(&path).is(200).json()["outcome"].as_str().unwrap().to_owned()
}
