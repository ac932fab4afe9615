//! `verify`: what is damaged, and what to do about it.

use anyhow::Result;
use indicatif::HumanBytes;
use quadmill_database::{Access, damage_on_opening, operations};

use super::mention_others;
use crate::commands::Outcome;
use crate::session::Location;
use crate::terminal::{Counted, Progress, print, print_json, printable, report_error, say};

pub fn verify(repair: bool, json: bool, location: &Location) -> Result<Outcome> {
    let mut has_opened = false;
    let verified = location.with_store(Access::Read, |store| {
        has_opened = true;
        mention_others(store);
        let _progress = Progress::spinner("verifying");
        Ok(store.run(operations::Verify { repair })?)
    });
    let verified = match verified {
        Err(error) if !has_opened => return report_unopened(error, json, location),
        verified => verified?,
    };
    let found = &verified.verification;
    if json {
        print_json(&verified)?;
    } else {
        for fault in &verified.repaired {
            print(format_args!("repaired: {}", printable(fault)))?;
        }
        if found.damage.is_empty() {
            let (files, rows) = (Counted(found.files, "file"), Counted(found.rows, "row"));
            let (size, generation) = (HumanBytes(found.bytes), found.generation);
            print(format_args!(
                "no damage in {files} ({size}, {rows}) at generation {generation}"
            ))?;
        }
    }
    if found.damage.is_empty() {
        return Ok(Outcome::Done);
    }
    found.damage.iter().for_each(|damage| report_error(printable(&damage.message)));
    say(match found.damage.iter().all(|damage| damage.repairable) {
        true => "these files can be built again: run `quadmill verify --repair`",
        false => {
            "some of this cannot be built again: bring the store back from a backup with \
             `quadmill restore DIR --replace`, or load its data into a new one"
        }
    });
    Ok(Outcome::Failed)
}

/// Damage that keeps the store from opening is a finding too.
fn report_unopened(error: anyhow::Error, json: bool, location: &Location) -> Result<Outcome> {
    let config = location.local_config("verify").ok();
    let Some(config) = config.filter(|config| config.settings.cluster.is_none()) else {
        return Err(error);
    };
    let Some(damage) = damage_on_opening(&config.settings.store, config.settings.memory) else {
        return Err(error);
    };
    if json {
        print_json(&serde_json::json!({ "damage": [&damage], "repaired": [] }))?;
    }
    report_error(printable(&damage.message));
    say("the store does not open: unless the error names another cure, bring it back from a \
         backup with `quadmill restore DIR --replace`");
    Ok(Outcome::Failed)
}
