//! The names of the stores in one data folder.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const MAIN: &str = "main";
const LONGEST: usize = 64;

/// A store's name. It is always one plain step of a path, so it cannot leave the data folder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Repository(String);

impl Default for Repository {
    fn default() -> Self {
        Self(MAIN.into())
    }
}

impl Repository {
    /// Where the stores other than `main` lie, within the data folder.
    pub const FOLDER: &str = "repositories";

    pub fn is_main(&self) -> bool {
        self.0 == MAIN
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// `main` is the data folder itself.
    pub fn folder_in(&self, data: &Path) -> PathBuf {
        if self.is_main() { data.into() } else { data.join(Self::FOLDER).join(&self.0) }
    }
}

impl FromStr for Repository {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let is_sound = name.len() <= LONGEST
            && name.starts_with(|letter: char| letter.is_ascii_alphanumeric())
            && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-".contains(letter));
        is_sound.then(|| Self(name.into())).ok_or_else(|| {
            format!(
                "the name of a repository is 1 to {LONGEST} ASCII letters, digits, '.', '_' and \
                 '-', and starts with a letter or digit"
            )
        })
    }
}

impl TryFrom<String> for Repository {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}

impl fmt::Display for Repository {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}
