//! Stands in for `kafka` when that feature is off: a database then has no sources and no sinks.

use std::collections::BTreeMap;
use std::sync::Arc;

use quadmill_ingest::{Assignment, message};
use quadmill_storage::{Repository, Store};
use serde::{Deserialize, Serialize};

use crate::Result;

#[derive(Clone)]
pub struct SourceConfig {
    pub(crate) name: String,
    pub(crate) repository: Repository,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SourceStatus {
    pub(crate) problems: Vec<String>,
}

pub type SinkConfig = SourceConfig;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SinkStatus {
    pub(crate) name: String,
    pub(crate) topic: String,
    pub(crate) problems: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct Sinks;

impl Sinks {
    pub fn new(_: Store, _: &Repository, _: &[SinkConfig], _: Arc<impl Fn() -> bool>) -> Self {
        Self
    }

    pub fn start(&self) -> Result<()> {
        Ok(())
    }

    pub fn stop(&self) {}

    pub fn status(&self) -> Vec<SinkStatus> {
        Vec::new()
    }

    pub fn stored_status(&self) -> Vec<SinkStatus> {
        Vec::new()
    }
}

#[derive(Clone)]
pub(crate) struct Sources;

impl Sources {
    pub fn new(
        _: Store,
        _: &Repository,
        _: Vec<SourceConfig>,
        _: BTreeMap<String, String>,
        _: Assignment,
    ) -> Result<Self> {
        Ok(Self)
    }

    pub fn start(&self) -> Result<()> {
        Ok(())
    }

    pub fn stop(&self) {}

    pub fn status(&self) -> Vec<SourceStatus> {
        Vec::new()
    }

    pub fn settings(&self) -> BTreeMap<String, message::Settings> {
        BTreeMap::new()
    }
}
