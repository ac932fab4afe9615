//! `sink`.

use quadmill_ingest::kafka::{SinkStart, SinkStatus};
use serde::{Deserialize, Serialize};

use super::{Operation, Streams};
use crate::{Database, Result};

#[derive(Serialize, Deserialize)]
pub struct ListSinks;

impl Operation for ListSinks {
    type Answer = Vec<SinkStatus>;

    fn run(self, database: &Database, _: Streams<'_>) -> Result<Self::Answer> {
        if !database.is_daemon() {
            database.sinks.poll_brokers();
        }
        Ok(database.sink_status())
    }
}

#[derive(Serialize, Deserialize)]
pub struct ResumeSink {
    pub name: String,
}

impl Operation for ResumeSink {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        database.store.check_writable()?;
        Ok(database.sinks.resume(&self.name)?)
    }
}

#[derive(Serialize, Deserialize)]
pub struct RestartSink {
    pub name: String,
    pub start: SinkStart,
}

impl Operation for RestartSink {
    type Answer = ();

    fn run(self, database: &Database, _: Streams<'_>) -> Result<()> {
        database.store.check_writable()?;
        Ok(database.sinks.restart(&self.name, self.start)?)
    }
}
