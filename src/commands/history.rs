//! `history` and `undo`.

use anyhow::Result;
use quadmill_database::operations::{self, Terms};
use quadmill_database::{Access, SeekTarget, UndoTarget, Undone, When};

use super::statements::Pattern;
use crate::session::Location;
use crate::terminal::{Counted, Progress, say};

/// List the writes, or the changes to some statements, newest first
#[derive(clap::Args)]
#[command(after_help = "\
WHEN is a generation, or a time such as 2026-01-31T12:00:00Z.

Examples:
  quadmill history --limit 10
  quadmill history --source products --since 2026-01-31T09:00:00Z
  quadmill history -s https://example.org/kettle -p https://example.org/price")]
pub struct History {
    #[command(flatten)]
    pattern: Pattern,
    /// Only the writes of this source: that of a [[kafka]] table, or replay, http, update, add,
    /// delete, undo or expiry
    #[arg(long, value_name = "S")]
    source: Option<String>,
    /// Only the writes after this generation, or from this time on
    #[arg(long, value_name = "WHEN")]
    since: Option<When>,
    /// At most this many lines
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Print each line as a JSON object
    #[arg(long)]
    json: bool,
}

impl History {
    pub fn run(self, location: &Location) -> Result<()> {
        let Self { pattern, source, since, limit, json } = self;
        let pattern = (!pattern.is_empty()).then(|| Terms::from(pattern));
        if location.print(operations::History { pattern, source, since, limit, json })? == 0 {
            say("the history has nothing of this; `quadmill status` shows how far back it reaches");
        }
        Ok(())
    }
}

/// Take writes back, so that the store holds what it would hold had they never come
#[derive(clap::Args)]
#[command(after_help = "\
POS is earliest, latest, a time such as 2026-01-31T12:00:00Z, or a list of [topic:]partition:offset.

Examples:
  quadmill undo 42 --dry-run
  quadmill undo --source products --from 0:1200 --to 0:1850
  quadmill undo --source products --from 2026-01-31T09:00:00Z --to 2026-01-31T09:10:00Z")]
pub struct Undo {
    /// The numbers that `history` shows
    #[arg(value_name = "WRITE", required_unless_present = "source")]
    #[arg(conflicts_with_all = ["source", "from", "to"])]
    writes: Vec<u64>,
    /// The messages that this Kafka source has read
    #[arg(long, value_name = "S", requires_all = ["from", "to"])]
    source: Option<String>,
    /// The first of those messages
    #[arg(long, value_name = "POS", requires = "source")]
    from: Option<SeekTarget>,
    /// The first message after them
    #[arg(long, value_name = "POS", requires = "source")]
    to: Option<SeekTarget>,
    /// Print the change as RDF Patch, and store nothing
    #[arg(long)]
    dry_run: bool,
}

impl Undo {
    pub fn run(self, location: &Location) -> Result<()> {
        let target = match (self.source, self.from, self.to) {
            (Some(source), Some(from), Some(to)) => UndoTarget::Messages { source, from, to },
            _ => UndoTarget::Writes(self.writes.into_iter().collect()),
        };
        let undo = operations::Undo { target, dry_run: self.dry_run };
        let Undone { writes, added, deleted, commit } = match self.dry_run {
            true => location.print(undo)?,
            false => location.with_store(Access::Change, |store| {
                let _progress = Progress::spinner("undoing");
                Ok(store.run(undo)?)
            })?,
        };
        let (count, added) = (Counted(writes, "write"), Counted(added, "statement"));
        let deleted = indicatif::HumanCount(deleted);
        match commit {
            Some((write, generation)) => say(format_args!(
                "undid {count}, which added {added} and deleted {deleted}; this is write {write}, \
                 at generation {generation}, and `quadmill undo {write}` takes it back"
            )),
            None if writes > 0 => say(format_args!(
                "undoing {count} would add {added} and delete {deleted}; nothing was changed"
            )),
            None => say("nothing to undo: those writes are undone already, or the range has none"),
        }
        Ok(())
    }
}
