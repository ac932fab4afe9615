//! Patches delete, so one that is applied out of its order can undo those that came after it.

use quadmill_formats::syntax::Format;
use quadmill_storage::{Partition, Snapshot};

use super::MessageOrigin;

/// Whether a message is a patch. One without a `Content-Type` has the format `default`.
pub(crate) fn is_patch(content_type: Option<&[u8]>, default: Format) -> bool {
    content_type.map_or(default == Format::Patch, |named| {
        matches!(Format::from_media_type(&String::from_utf8_lossy(named)), Ok(Some(Format::Patch)))
    })
}

/// Whether this is the last message that `source` has read of its partition.
pub(super) fn is_latest(snapshot: &Snapshot, source: &str, origin: &MessageOrigin) -> bool {
    let (source, topic) = (source.to_owned(), origin.topic.clone());
    let partition = Partition { source, topic, number: origin.partition };
    snapshot.positions().get(&partition).is_some_and(|position| {
        // Transaction markers may lie between the last message and the position.
        let last = position.last.map_or(position.next - 1, |last| last.offset);
        position.epoch == origin.epoch && last == origin.offset
    })
}
