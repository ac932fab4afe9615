//! The one read path.
//!
//! A snapshot is a list of runs in id order. A cursor joins their rows statement by statement, on
//! ordinals, and only the statements that a caller asks for are turned into UPIs and texts.

mod cursor;
mod layout;
mod pattern;
mod run;
mod scan;
mod snapshot;
mod spill;
mod window;

pub(crate) use cursor::{Cursor, Located};
pub use layout::{ChunkLayout, Layout};
pub use pattern::Pattern;
pub(crate) use run::Run;
pub use snapshot::Snapshot;
pub use window::Statements;
pub(crate) use window::Window;
