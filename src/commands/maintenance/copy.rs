//! `backup` and `restore`.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::Path;

use anyhow::{Result, bail};
use indicatif::HumanBytes;
use quadmill_database::operations::{self, Destination, ReplacePolicy, StoreLocation};
use quadmill_database::{Access, Copied};

use super::mention_others;
use crate::commands::paths::shown;
use crate::session::{Location, usage};
use crate::terminal::{BYTES_SPINNER, Progress, printable, say};

pub fn backup(folder: &Path, location: &Location) -> Result<()> {
    let config = location.config()?;
    let site = config.site(folder).map_err(|_| {
        usage("a backup goes to a folder of this machine, or to s3://bucket/prefix")
    })?;
    // An attempt that failed leaves its lock.
    let is_other =
        |entry: io::Result<fs::DirEntry>| !entry.is_ok_and(|it| it.file_name() == "lock");
    if fs::read_dir(folder).is_ok_and(|mut entries| entries.any(is_other)) {
        bail!(
            "{} is not empty; give each backup a new folder, and remove one that was cut short",
            shown(folder)
        );
    }
    let copied = location.with_store(Access::Read, |store| {
        mention_others(store);
        let progress = Progress::new(BYTES_SPINNER, 0);
        let mut copy = Destination::create(&site)?;
        let copied = store.write_to(operations::Backup, &mut progress.0.wrap_write(&mut copy))?;
        copy.finish(config.settings.memory)?;
        Ok(copied)
    })?;
    report("backed up", &copied, &site);
    Ok(())
}

pub fn restore(folder: &Path, replace: ReplacePolicy, location: &Location) -> Result<()> {
    let config = location.local_config("restore")?;
    let (from, store) = (config.site(folder).map_err(usage)?, config.store());
    let progress = Progress::spinner("restoring");
    let copied = operations::restore(&from, &store, replace, config.settings.memory)?;
    drop(progress);
    report("restored", &copied, &store);
    Ok(())
}

fn report(done: &str, copied: &Copied, site: &StoreLocation) {
    let (generation, size) = (copied.generation, HumanBytes(copied.bytes));
    say(format_args!(
        "{done} generation {generation} ({size}) to {}",
        printable(&site.to_string())
    ));
    let mut sources = BTreeMap::<_, Vec<_>>::new();
    for (partition, next) in &copied.positions {
        let place = format!("{}:{}:{next}", partition.topic, partition.number);
        sources.entry(&partition.source).or_default().push(place);
    }
    for (source, places) in sources {
        say(format_args!("source {source} continues from {}", places.join(",")));
    }
}
