//! What the store knows of an input: whether it is loaded, or corrects one that was.

use std::fs;
use std::io::{self, Read, Seek};

use anyhow::{Result, anyhow};
use quadmill_database::operations::{Examine, Examined};
use quadmill_ingest::replay::{EarlierVersion, Input, LoadState, PrefixMatch, Report};
use quadmill_server::StoreHandle;
use tempfile::SpooledTempFile;

use crate::commands::paths::File;

pub type Bytes = Box<dyn Read + Send>;

const HELD_IN_MEMORY: usize = 4 << 20;

/// Gives the report of a file that is skipped, and otherwise notes whose blank nodes the input has.
/// `bytes` still give all of the input afterwards.
pub fn examine(
    store: &StoreHandle,
    file: &File,
    input: &mut Input,
    bytes: &mut Bytes,
) -> Result<Option<Report>> {
    match store.run(Examine::LoadState(input.clone()))? {
        Examined::LoadState(LoadState::Skipped(report)) => return Ok(Some(*report)),
        Examined::LoadState(LoadState::NewVersion(earlier)) => {
            input.takes_over = match earlier {
                Some(earlier) if input.content.is_none() => of_pipe(store, input, earlier, bytes)?,
                earlier => of_file(store, input, earlier, fs::File::open(&file.path)?)?,
            };
        }
        _ => {}
    }
    Ok(None)
}

fn of_file(
    store: &StoreHandle,
    input: &Input,
    earlier: Option<EarlierVersion>,
    mut file: fs::File,
) -> Result<Option<[u8; 16]>> {
    if let Some(EarlierVersion { scope, start }) = earlier
        && start.compare(&file, io::sink())? == PrefixMatch::Continues
    {
        return Ok(Some(scope));
    }
    file.rewind()?;
    by_statements(store, input, &mut file)
}

fn of_pipe(
    store: &StoreHandle,
    input: &Input,
    earlier: EarlierVersion,
    bytes: &mut Bytes,
) -> Result<Option<[u8; 16]>> {
    let mut held = SpooledTempFile::new(HELD_IN_MEMORY);
    let likeness = earlier.start.compare(&mut *bytes, &mut held).map_err(|error| {
        anyhow!(
            "cannot compare {} with the pipe that was cut off: {error}; make room in TMPDIR, or \
             add --force to load it with blank nodes of its own",
            input.name
        )
    })?;
    held.rewind()?;
    let scope = match likeness {
        PrefixMatch::Continues => Some(earlier.scope),
        PrefixMatch::Shorter => by_statements(store, input, &mut held)?,
        PrefixMatch::Differs => None,
    };
    held.rewind()?;
    let rest = std::mem::replace(bytes, Box::new(io::empty()));
    // A terminal would be read again after its end.
    *bytes =
        if likeness == PrefixMatch::Shorter { Box::new(held) } else { Box::new(held.chain(rest)) };
    Ok(scope)
}

fn by_statements(
    store: &StoreHandle,
    input: &Input,
    bytes: &mut (dyn Read + Send),
) -> Result<Option<[u8; 16]>> {
    Ok(match store.stream(Examine::Mends(input.clone()), bytes, &mut io::sink())? {
        Examined::Mends(scope) => scope,
        Examined::LoadState(_) => None,
    })
}
