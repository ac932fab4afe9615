//! What a manifest says to the other nodes, and what a collector may conclude from it.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::manifest::Manifest;
use crate::safekeeping::all_tables;
use crate::{Result, folder};

/// A new file's name starts with this many hex digits: the number of the manifest of that moment.
const BIRTH_DIGITS: usize = 16;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Stamp {
    /// Random, so that a node that sends a manifest again knows its own.
    pub id: u64,
    /// No later manifest takes in a file that was born below this number.
    pub floor: u64,
    /// The chunks from this id on are as they were committed.
    pub rewritten_below: u64,
    pub turn: Option<Hold>,
}

/// One node has the writers' turn, and the others commit nothing until it ends or goes stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hold {
    pub node: u64,
    /// The manifest after which it was taken or last renewed.
    pub renewed: u64,
}

pub(super) fn name_born_at(manifest: u64, unique: &str) -> String {
    format!("{manifest:0BIRTH_DIGITS$x}{unique}")
}

/// The name of the chunk or record file that `name` belongs to.
pub(super) fn stem(name: &str) -> Option<&str> {
    name.split(['/', '.']).nth(1)
}

/// A file that came from a store in a folder counts as born at 0.
pub(super) fn birth(name: &str) -> u64 {
    let stem = stem(name).filter(|stem| stem.len() > BIRTH_DIGITS);
    let number = stem.and_then(|stem| u64::from_str_radix(stem.get(..BIRTH_DIGITS)?, 16).ok());
    number.unwrap_or(0)
}

/// The files of one manifest.
pub struct Inventory {
    pub files: BTreeSet<String>,
    floor: u64,
}

impl Inventory {
    /// The folders that hold such files.
    pub const FOLDERS: [&str; 2] = [crate::chunk::FOLDER, crate::records::FOLDER];

    pub(crate) fn of(manifest: &Manifest) -> Self {
        Self {
            files: all_tables(manifest).map(|(name, _)| name).collect(),
            floor: manifest.cluster.unwrap_or_default().floor,
        }
    }

    /// `name` names the bytes in an error.
    pub fn decode(manifest: &[u8], name: &str) -> Result<Self> {
        Ok(Self::of(&Manifest::decode(manifest, Path::new(name))?))
    }

    /// Whether `name` is a store's file that this manifest does not list.
    pub fn lacks(&self, name: &str) -> bool {
        folder::is_data_file(name) && !self.files.contains(name)
    }

    /// Whether no later manifest can list it either. That never changes, so a removal may be late.
    pub fn rules_out(&self, name: &str) -> bool {
        self.lacks(name) && birth(name) < self.floor
    }
}
