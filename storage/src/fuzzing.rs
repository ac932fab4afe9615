//! What must hold for any bytes in a store's files. The targets in `fuzz/` call these, and a breach
//! is a panic.
//!
//! A checksum would reject nearly every input, so each is also tried with a correct checksum.

#![allow(clippy::unwrap_used, reason = "a panic is how a fuzz target reports")]

use std::fs;
use std::path::Path;

use quadmill_upi::{Encoder, Key};
use tempfile::TempDir;

use crate::commit::Commit;
use crate::disk::Disk;
use crate::log::Log;
use crate::manifest::Manifest;
use crate::{FORMAT_VERSION, Flavours, Memory, Pattern, Store};

const KEY: [u8; 16] = [5; 16];
const MAGIC: &[u8] = b"qLOG";
const SEGMENT: &str = "log/00000000000000000001.log";

thread_local! {
    /// An empty store, whose files each input replaces.
    static SCRATCH: (TempDir, Disk) = {
        let folder = tempfile::tempdir().unwrap();
        Store::create(folder.path(), Flavours::default(), Memory::default()).unwrap().close().unwrap();
        let disk = Disk::local(folder.path()).unwrap();
        (folder, disk)
    };
}

/// Whatever follows a whole commit, that commit is read or the log is refused. A frame with correct
/// checksums gives an error, or terms that can be passed to the decoder without a panic.
pub fn check_log(bytes: &[u8]) {
    let first = frame(1, &postcard::to_stdvec(&Commit::new()).unwrap());
    let recover = |rest: &[u8]| {
        SCRATCH.with(|(folder, disk)| {
            fs::write(folder.path().join(SEGMENT), [&first, rest].concat()).unwrap();
            let mut commits = Vec::new();
            let log = Log::recover(disk, KEY, &Default::default(), |commit| {
                commits.push(commit);
            });
            log.ok().map(|_| commits)
        })
    };
    assert!(recover(bytes).is_none_or(|commits| !commits.is_empty()));

    let second = frame(2, bytes);
    // A real store's key keeps its data from passing for a header. This key is no secret.
    if !bytes.windows(MAGIC.len()).any(|start| start == MAGIC) {
        let torn = recover(&second[..second.len() - 1]);
        assert_eq!(torn.map(|commits| commits.len()), Some(1), "a torn frame is no damage");
    }
    let Some(commits) = recover(&second) else { return };
    assert_eq!(commits.len(), 2, "a whole frame was dropped in silence");
    let encoder = Encoder::new(Key::from_bytes(KEY));
    for batch in &commits[1].batches {
        for term in batch.rows().flat_map(|(_, terms)| terms) {
            let _ = encoder.decode(batch.upi(term), batch.text(term));
        }
    }
}

/// Written here a second time, so that the log's own framing is checked against it.
fn frame(generation: u64, body: &[u8]) -> Vec<u8> {
    let (length, crc) = (body.len() as u64, crc32fast::hash(body));
    let fields =
        [MAGIC, &generation.to_le_bytes(), &length.to_le_bytes(), &crc.to_le_bytes()].concat();
    let mut hasher = crc32fast::Hasher::new_with_initial(crc32fast::hash(&KEY));
    hasher.update(&fields);
    [&fields, &hasher.finalize().to_le_bytes()[..], body].concat()
}

/// A manifest that is read is written again as it was, and its store opens or gives an error.
pub fn check_manifest(bytes: &[u8]) {
    let decode = |bytes: &[u8]| Manifest::decode(bytes, Path::new("fuzzed"));
    let _ = decode(bytes);
    let crc = crc32fast::hash(bytes);
    let preamble = format!("{{\"format_version\":{FORMAT_VERSION},\"crc32\":{crc}}}\n");
    let Ok(mut manifest) = decode(&[preamble.as_bytes(), bytes].concat()) else { return };
    manifest.number = 1;
    let written = manifest.encode().unwrap();
    assert_eq!(decode(&written).unwrap().encode().unwrap(), written);
    SCRATCH.with(|(folder, _)| {
        fs::write(folder.path().join(manifest.file_name()), written).unwrap();
        if let Ok(store) = Store::open(folder.path(), Memory::default()) {
            let snapshot = store.snapshot();
            snapshot.layout();
            let _ = snapshot.statements(Pattern::default(), None).map(Iterator::count);
        }
    });
}
