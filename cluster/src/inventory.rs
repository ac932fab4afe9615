//! The files that a manifest lists, and what garbage collection may conclude about the others.

use std::collections::BTreeSet;

use quadmill_storage::backend::{self, Manifest};

/// A new file's name starts with this many hex digits: the number of the current manifest.
const MANIFEST_DIGITS: usize = 16;

pub(crate) fn new_file_name(manifest: u64, unique: &str) -> String {
    format!("{manifest:0MANIFEST_DIGITS$x}{unique}")
}

/// The name of the chunk or the file that `name` belongs to.
pub(crate) fn stem(name: &str) -> Option<&str> {
    name.split(['/', '.']).nth(1)
}

/// The manifest that was current when the file was created, or 0 if it came from a local store.
fn created_at_manifest(name: &str) -> u64 {
    let stem = stem(name).filter(|stem| stem.len() > MANIFEST_DIGITS);
    let number = stem.and_then(|stem| u64::from_str_radix(stem.get(..MANIFEST_DIGITS)?, 16).ok());
    number.unwrap_or(0)
}

/// The files of one manifest.
pub struct Inventory {
    pub files: BTreeSet<String>,
    watermark: u64,
}

impl Inventory {
    /// The folders that hold such files.
    pub const FOLDERS: [&str; 6] = backend::TABLE_FOLDERS;

    pub fn of(manifest: &Manifest) -> Self {
        Self {
            files: manifest.files().map(|(name, _)| name).collect(),
            watermark: manifest.cluster.unwrap_or_default().gc_watermark,
        }
    }

    /// Whether `name` is a data file that this manifest does not list.
    pub fn lacks(&self, name: &str) -> bool {
        backend::is_data_file(name) && !self.files.contains(name)
    }

    /// Whether no later manifest can list it either. This stays true, so a late delete is safe.
    pub fn is_garbage(&self, name: &str) -> bool {
        self.lacks(name) && created_at_manifest(name) < self.watermark
    }
}
