//! Every operation on a store.

mod address;
mod database;
mod error;
pub mod frames;
mod membership;
mod new_store;
pub mod operations;
mod repositories;
mod role;
pub mod sessions;
mod status;

pub use address::{Address, random_token};
pub use database::{Access, Database, Settings};
pub use error::{Error, HOW_TO_FINISH, Result};
pub use repositories::Repositories;
pub use role::Role;
pub use status::Status;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
