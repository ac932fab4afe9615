//! A store in an object store, shared by many nodes.
//!
//! This crate is the store's commit backend for a bucket. It creates each manifest exactly once,
//! even if replies are lost, renews each node's lease, and deletes the objects that no node needs.
//! It uses the traits [`Bucket`] and [`Clock`], so that a simulation can replace both.
//!
//! ```text
//! manifest/N.json   a commit, written with create-if-absent
//! manifest/N.floor  the garbage collection watermark: manifests below N may have been deleted
//! nodes/NAME        a node's lease, with the oldest manifest that the node still uses
//! chunks/ records/  as in a store's folder
//! ```

mod backend;
mod bucket;
mod copy;
mod gc;
mod inventory;
mod lease;
mod member;
mod node;
mod remote;
mod s3;
mod settings;

pub use backend::{BackendOptions, WRITER_LEASE_RENEWAL};
pub use bucket::{Bucket, Clock, Fault, ObjectInfo, Retry};
pub use copy::BucketReplica;
pub use inventory::Inventory;
pub use lease::{Peer, Role};
pub use member::{Member, MemberOptions};
pub use node::{ClusterStatus, Node};
pub use settings::{Credentials, Settings, StoreUrl};
