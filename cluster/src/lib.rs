//! A store in an object store, shared by many nodes.
//!
//! This crate is the store's commit backend for a bucket. It creates each manifest exactly once,
//! whatever replies are lost; keeps each node's lease; and removes the objects that nobody needs.
//! All of that speaks to a [`Bucket`] and a [`Clock`], so a simulation can stand in for both.
//!
//! ```text
//! manifest/N.json   created if absent: the commit
//! manifest/N.floor  manifests below N may have been removed
//! nodes/NAME        a lease: the oldest manifest that a node needs
//! chunks/ records/  as in a store's folder
//! ```

mod backend;
mod bucket;
mod remote;
mod gc;
mod copy;
mod inventory;
mod lease;
mod member;
mod node;
mod s3;
mod settings;

pub use backend::{BackendOptions, WRITER_LEASE_RENEWAL};
pub use bucket::{Bucket, Clock, Fault, Listed, Retry};
pub use copy::BucketReplica;
pub use inventory::Inventory;
pub use lease::{Peer, Role};
pub use member::{Member, MemberOptions};
pub use node::{ClusterStatus, Node};
pub use settings::{Credentials, Settings, StoreUrl};
