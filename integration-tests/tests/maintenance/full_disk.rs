//! A store on a real file system that fills. How a source pauses is tested with the sources.

use std::io::Write;

use super::*;

/// A tmpfs that is the store's folder, and a file that takes its room.
pub struct SmallDisk<'a>(&'a Workspace);

impl<'a> SmallDisk<'a> {
    pub fn mount(here: &'a Workspace) -> Self {
        fs::create_dir(here.store()).unwrap();
        let options = format!("size=8m,uid={}", rustix::process::getuid().as_raw());
        as_root(here, "mount")
            .args(["-t", "tmpfs", "-o", &options, "tmpfs"])
            .arg(here.store())
            .run()
            .ok();
        Self(here)
    }

    /// Takes all the room that is left but `bytes`.
    pub fn fill_up_to(&self, bytes: u64) {
        let mut ballast = fs::File::create(self.0.store().join("ballast")).unwrap();
        while ballast.write_all(&[1; 4096]).is_ok() {}
        ballast.set_len(ballast.metadata().unwrap().len() - bytes).unwrap();
    }

    pub fn make_room(&self) {
        fs::remove_file(self.0.store().join("ballast")).unwrap();
    }
}

impl Drop for SmallDisk<'_> {
    fn drop(&mut self) {
        as_root(self.0, "umount").arg("--lazy").arg(self.0.store()).run();
    }
}

pub fn as_root(here: &Workspace, program: &str) -> crate::support::Invocation {
    match rustix::process::geteuid().is_root() {
        true => here.program(program),
        false => here.program("sudo").args(["--non-interactive", program]),
    }
}

#[test]
#[ignore = "second tier: needs root, to mount a tmpfs"]
fn on_a_full_disk_writes_are_refused_whole_and_reads_go_on() {
    let here = Workspace::new();
    let disk = SmallDisk::mount(&here);
    let daemon = here.serve("");
    daemon.post("/store", N_QUADS, numbered(0..100)).is(200);
    disk.fill_up_to(0);
    daemon.post("/store", N_QUADS, numbered(100..200)).is(507).says("is full");
    load(&here, numbered(100..200)).exits(1).says("is full");
    run(&here, "index new").exits(1).says("No space left");
    run(&here, "status").ok().prints("Ingestion is paused");
    daemon.get("/healthz").is(200);
    assert_eq!(here.count(), 100);
    daemon.terminate().ok();

    disk.make_room();
    disk.fill_up_to(0);
    assert_eq!(here.count(), 100);
    run(&here, "status").ok().prints("new statements are refused");
    run(&here, "backup copy").ok();
    let daemon = here.serve("");
    disk.make_room();
    daemon.post("/store", N_QUADS, numbered(100..200)).is(200);
    assert_eq!(daemon.status()["problems"], serde_json::json!([]));
    run(&here, "verify").ok().prints("200 rows");
    daemon.terminate().ok();
}

#[test]
#[ignore = "second tier: needs root, to mount a tmpfs"]
fn a_merge_that_would_not_fit_waits_for_room() {
    let here = Workspace::new();
    let disk = SmallDisk::mount(&here);
    for first in [0, 4000, 8000] {
        load(&here, numbered(first..first + 4000)).ok();
    }
    let daemon = here.serve("");
    disk.fill_up_to(400 << 10);
    run(&here, "index set max_chunks 1").ok();
    await_problem(&daemon, "A merge job waits for room");
    run(&here, "index all").exits(1).says("is full");
    daemon.post("/store", N_QUADS, numbered(12_000..12_001)).is(200);
    let chunks = || daemon.status()["chunks"].as_array().unwrap().len();
    assert_eq!(chunks(), 3);
    assert_eq!(daemon.metric("quadmill_index_job_failures_total", &[]), Some(0.0));

    disk.make_room();
    wait_until("the merge", || chunks() == 1);
    assert_eq!((here.count(), &daemon.status()["problems"]), (12_001, &serde_json::json!([])));
    daemon.terminate().ok();
}

#[test]
#[ignore = "second tier: needs root, to mount a tmpfs"]
fn a_full_store_can_still_delete_and_so_make_its_own_room() {
    let here = Workspace::new();
    let disk = SmallDisk::mount(&here);
    load(&here, numbered(0..300)).ok();
    disk.fill_up_to(240 << 10);
    run(&here, "add http://e/a http://e/p 1").exits(1).says("is full");
    run(&here, "delete --all --purge").ok();
    run(&here, "add http://e/a http://e/p 1").ok();
}
