//! Stands in for `membership` when the feature `cluster` is off. These types have no values.

use std::sync::Arc;

use quadmill_freetext::Freetext;
use quadmill_indexer::JobFilter;
use quadmill_storage::Store;
use serde::{Deserialize, Serialize};

use crate::kafka::Sources;
use crate::{Access, Result, Settings};

#[derive(Clone)]
pub enum ClusterSettings {}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ClusterStatus {}

pub(crate) enum Membership {}

#[rustfmt::skip]
impl Membership {
    pub fn join(cluster: &ClusterSettings, _: &Settings, _: Access) -> Result<Option<Self>> { match *cluster {} }
    pub fn store(&self) -> Store { match *self {} }
    pub fn runs_sinks(&self) -> bool { match *self {} }
    pub fn takes_writes(&self) -> bool { match *self {} }
    pub fn job_filter(self: &Arc<Self>, _: Sources) -> JobFilter { match **self {} }
    pub fn watch_freetext(&self, _: Freetext) -> Result<()> { match *self {} }
    pub fn status(&self, _: &Sources) -> ClusterStatus { match *self {} }
    pub fn problems(&self) -> Vec<String> { match *self {} }
    pub fn collect_if_due(&self) { match *self {} }
    pub fn collect_purged(&self) -> Result<Vec<String>> { match *self {} }
    pub fn prepare_to_stop(&self) { match *self {} }
    pub fn leave(&self) { match *self {} }
}
