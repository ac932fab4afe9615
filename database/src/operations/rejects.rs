//! `rejects`.

use quadmill_ingest::rejects::{self, Cleared, Entry, Filter, Group, HeaderValues, Retried, Retry};
use serde::{Deserialize, Serialize};

use super::{Operation, Streams};
use crate::{Database, Error, Result, Role};

fn header_values(role: Role) -> HeaderValues {
    if role == Role::Admin { HeaderValues::Shown } else { HeaderValues::Hidden }
}

#[derive(Serialize, Deserialize)]
pub struct SummariseRejects(pub Filter);

impl Operation for SummariseRejects {
    type Answer = Vec<Group>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Vec<Group>> {
        Ok(rejects::summary(&database.store.snapshot(), &self.0)?)
    }
}

/// Writes a line for each reject to the output, since there may be millions, and counts them.
#[derive(Serialize, Deserialize)]
pub struct ListRejects {
    pub filter: Filter,
    /// The lines then form one JSON array.
    pub json: bool,
}

impl Operation for ListRejects {
    type Answer = u64;

    fn run(self, database: &Database, Streams { output, role, .. }: Streams<'_>) -> Result<u64> {
        let snapshot = database.store.snapshot();
        let mut count = 0;
        for entry in rejects::list(&snapshot, &self.filter, header_values(role))? {
            if self.json {
                let entry = serde_json::to_string(&entry?).map_err(Error::failed)?;
                write!(output, "{}\n{entry}", if count == 0 { "[" } else { "," })?;
            } else {
                writeln!(output, "{}", entry?)?;
            }
            count += 1;
        }
        if self.json {
            writeln!(output, "{}]", if count == 0 { "[" } else { "\n" })?;
        }
        Ok(count)
    }
}

/// Writes the refused bytes to the output.
#[derive(Serialize, Deserialize)]
pub struct ShowReject(pub u64);

impl Operation for ShowReject {
    type Answer = Entry;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Entry> {
        let values = header_values(streams.role);
        let Some((entry, bytes)) = rejects::show(&database.store.snapshot(), self.0, values)?
        else {
            let reason = format!("there is no reject {}; `rejects list` shows those kept", self.0);
            return Err(Error::Failed(reason));
        };
        streams.output.write_all(&bytes)?;
        Ok(entry)
    }
}

#[derive(Serialize, Deserialize)]
pub struct RetryRejects {
    pub filter: Filter,
    pub contexts: std::collections::BTreeMap<String, String>,
    pub force: bool,
}

impl Operation for RetryRejects {
    type Answer = Retried;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Retried> {
        let retry = Retry {
            sources: database.sources.settings(),
            contexts: database.contexts_with(self.contexts),
            force: self.force,
        };
        Ok(rejects::retry(&database.store, &self.filter, &retry)?)
    }
}

#[derive(Serialize, Deserialize)]
pub struct ClearRejects(pub Filter);

impl Operation for ClearRejects {
    type Answer = Cleared;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Cleared> {
        Ok(rejects::clear(&database.store, &self.0)?)
    }
}
