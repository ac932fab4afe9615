//! Tests of the real binary.
//!
//! Those marked `ignore` are the second tier: they need Apache Kafka, outside clients or outside
//! files, and `.ci/run` runs them.

#![allow(clippy::unwrap_used)]

mod access;
mod architecture;
mod clients;
mod cluster;
mod commands;
mod conformance;
mod formats;
mod history;
mod kafka;
mod library;
mod maintenance;
mod monitoring;
mod page;
mod planning;
mod reasoning;
mod release;
mod replay;
mod search;
mod sparql;
mod support;
mod values;
