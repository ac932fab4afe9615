//! `rejects`.

use quadmill_ingest::rejects::{self, Cleared, HeaderValues, Retried, Retry};
pub use quadmill_ingest::rejects::{Entry as Reject, Filter as RejectFilter, Group as RejectGroup};
use serde::{Deserialize, Serialize};

use super::{Operation, Streams};
use crate::{Database, Error, Result, Role};

fn header_values(role: Role) -> HeaderValues {
    if role == Role::Admin { HeaderValues::Shown } else { HeaderValues::Hidden }
}

impl Database {
    /// At most `limit` rejects with numbers above `after`, and whether there are more.
    pub fn rejects_after(
        &self,
        filter: &RejectFilter,
        after: u64,
        limit: usize,
        role: Role,
    ) -> Result<(Vec<Reject>, bool)> {
        let snapshot = self.snapshot();
        let mut later = rejects::list(&snapshot, filter, header_values(role))?
            .skip_while(|entry| entry.as_ref().is_ok_and(|entry| entry.number <= after));
        let entries = later.by_ref().take(limit).collect::<Result<_, _>>()?;
        Ok((entries, later.next().is_some()))
    }

    /// One reject, with the refused bytes.
    pub fn reject(&self, number: u64, role: Role) -> Result<Option<(Reject, Vec<u8>)>> {
        Ok(rejects::show(&self.snapshot(), number, header_values(role))?)
    }
}

#[derive(Serialize, Deserialize)]
pub struct SummariseRejects(pub RejectFilter);

impl Operation for SummariseRejects {
    type Answer = Vec<RejectGroup>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Vec<RejectGroup>> {
        Ok(rejects::summary(&database.snapshot(), &self.0)?)
    }
}

/// Writes a line for each reject to the output, since there may be millions, and counts them.
#[derive(Serialize, Deserialize)]
pub struct ListRejects {
    pub filter: RejectFilter,
    /// The lines then form one JSON array.
    pub json: bool,
}

impl Operation for ListRejects {
    type Answer = u64;

    fn run(self, database: &Database, Streams { output, role, .. }: Streams<'_>) -> Result<u64> {
        let snapshot = database.snapshot();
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
    type Answer = Reject;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Reject> {
        let Some((entry, bytes)) = database.reject(self.0, streams.role)? else {
            let reason = format!("there is no reject {}; `rejects list` shows those kept", self.0);
            return Err(Error::Failed(reason));
        };
        streams.output.write_all(&bytes)?;
        Ok(entry)
    }
}

#[derive(Serialize, Deserialize)]
pub struct RetryRejects {
    pub filter: RejectFilter,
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
pub struct ClearRejects(pub RejectFilter);

impl Operation for ClearRejects {
    type Answer = Cleared;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Cleared> {
        Ok(rejects::clear(&database.store, &self.0)?)
    }
}
