//! The one read path.
//!
//! A snapshot is a list of runs in id order. A cursor reads their rows, on ordinals, and leaves out
//! the dead ones. Only the statements that a caller asks for are turned into UPIs and texts.

mod all_rows;
pub(crate) mod changes;
mod columns;
mod cursor;
mod dead;
mod finder;
mod keys;
mod layout;
mod lookup;
mod past;
mod pattern;
mod read_back;
mod read_set;
mod resolve;
mod rows;
mod run;
mod scan;
mod selection;
mod snapshot;
mod spill;
mod state;
mod statistics;
mod trace;
mod unresolved;
mod values;
mod window;

pub(crate) use all_rows::{AllRows, Event};
pub use columns::{ColumnScan, Columns};
pub(crate) use cursor::{Cursor, Located};
pub(crate) use finder::{Finder, positions_in};
pub use layout::{ChunkLayout, Layout};
pub(crate) use lookup::ids_in;
pub use past::{Reach, When};
pub(crate) use pattern::Filter;
pub use pattern::{Pattern, Place};
pub(crate) use read_back::read_back;
pub(crate) use read_set::ReadSet;
pub(crate) use resolve::{Resolution, Resolver, Spent, Translator};
pub(crate) use run::Run;
pub(crate) use scan::{Detail, Scan};
pub use selection::Selection;
pub use snapshot::Snapshot;
pub(crate) use state::{Part, PartRef, State};
pub(crate) use trace::EntryFinder;
pub use values::ValueSelection;
pub use window::Statements;
pub(crate) use window::Window;
