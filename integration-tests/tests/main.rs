//! Tests of the real binary.
//!
//! Those marked `ignore` are the second tier: they need Apache Kafka, outside clients or outside
//! files, and `.ci/run` runs them.

#![allow(clippy::unwrap_used)]

mod commands;
mod formats;
mod kafka;
mod replay;
mod support;
