//! The log, chunks, manifest and snapshots of quadmill.
