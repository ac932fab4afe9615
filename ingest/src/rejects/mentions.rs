//! Finds the rejects that hold some text. They were never parsed, so only bytes can be compared.

use memchr::memmem::Finder;
use quadmill_storage::{Result, Snapshot, Table};

/// The numbers of the rejects whose bytes or details hold one of `texts`, oldest first.
pub fn mentioning(
    snapshot: &Snapshot,
    texts: &[String],
) -> Result<impl Iterator<Item = Result<u64>>> {
    let finders: Vec<_> = texts.iter().map(Finder::new).collect();
    let holds = move |bytes: &[u8]| finders.iter().any(|finder| finder.find(bytes).is_some());
    // The two tables have the same keys.
    let details = snapshot.records(Table::Rejects, &[])?;
    let rejects = details.zip(snapshot.records(Table::RejectBytes, &[])?);
    Ok(rejects.filter_map(move |pair| match pair {
        (Ok((key, details)), Ok((_, bytes))) => {
            let key = key.first_chunk().filter(|_| holds(&bytes) || holds(&details))?;
            Some(Ok(u64::from_be_bytes(*key)))
        }
        (Err(error), _) | (_, Err(error)) => Some(Err(error)),
    }))
}
