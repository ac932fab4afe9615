//! The thread that turns waiting writes into commits.

use super::{Core, WriteGroup};
use crate::{Error, Result};

pub(crate) fn commit_until_closed(core: &Core) {
    let batching = core.backend.batching(core.files.memory);
    let commit = |writes| {
        let result = Error::catch_panic(|| Ok(commit(core, writes)));
        core.stop_on_doubt(result.unwrap_or_else(|panic| Err(Error::Stopped(Box::new(panic)))))
    };
    while core.queue.serve(batching.commit_bytes, batching.interval, commit) {}
}

fn commit(core: &Core, mut writes: WriteGroup) -> Result<()> {
    let result = core.stop_on_doubt(core.backend.commit(core, &mut writes));
    writes.finish(&result, core.metrics());
    core.notify();
    match result {
        // The writers have been told of these, and none is a fault of this process.
        Ok(_) | Err(Error::Overtaken(_) | Error::Remote(_) | Error::InDoubt(_)) => Ok(()),
        Err(error) => Err(error),
    }
}
