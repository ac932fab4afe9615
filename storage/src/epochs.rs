//! Where a Kafka partition was truncated, which says which offsets of an earlier epoch still mean the
//! same messages.

use crate::{Error, Partition, Result, Snapshot, Table, Write};

fn key(Partition { source, topic, number }: &Partition, epoch: u32) -> Vec<u8> {
    format!("{source}\0fork-{epoch}\0{topic}\0{number}").into_bytes()
}

impl Write {
    /// Notes that `epoch` begins with a truncation at this offset.
    pub fn note_truncation(&mut self, partition: &Partition, epoch: u32, offset: i64) {
        self.put(Table::Sources, &key(partition, epoch), offset.to_string().into_bytes());
    }
}

impl Snapshot {
    /// The offsets below this one mean now what they meant in `epoch`.
    pub fn unchanged_below(&self, partition: &Partition, epoch: u32) -> Result<i64> {
        let current = self.positions().get(partition).map_or(epoch, |position| position.epoch);
        (epoch..current).try_fold(i64::MAX, |below, earlier| {
            let record = self.record(Table::Sources, &key(partition, earlier + 1))?;
            let offset = record.map_or(Ok(0), |offset| serde_json::from_slice(&offset));
            Ok(below.min(offset.map_err(Error::internal)?))
        })
    }
}
