//! The orders in which a chunk keeps its rows.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::row::{G, O, P, Row, S};

/// A sort order, named by its columns: subject, predicate, object, graph and id. Their numbers
/// are part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "&str", try_from = "String")]
pub enum Flavour {
    Spogi,
    Posgi,
    Ospgi,
    Gspoi,
    Gposi,
    Gospi,
    Ispog,
    Psogi,
}

use Flavour::{Gospi, Gposi, Gspoi, Ispog, Ospgi, Posgi, Psogi, Spogi};

impl Flavour {
    pub const ALL: [Self; 8] = [Spogi, Posgi, Ospgi, Gspoi, Gposi, Gospi, Ispog, Psogi];

    pub fn name(self) -> &'static str {
        ["spogi", "posgi", "ospgi", "gspoi", "gposi", "gospi", "ispog", "psogi"][self as usize]
    }

    /// The places of a statement, most significant first.
    #[inline]
    pub(crate) fn places(self) -> [usize; 4] {
        match self {
            Spogi | Ispog => [S, P, O, G],
            Posgi => [P, O, S, G],
            Psogi => [P, S, O, G],
            Ospgi => [O, S, P, G],
            Gspoi => [G, S, P, O],
            Gposi => [G, P, O, S],
            Gospi => [G, O, S, P],
        }
    }

    /// A number that sorts rows of one run in this flavour's order.
    #[inline]
    pub(crate) fn key(self, row: &Row) -> u128 {
        if self == Ispog {
            return row.id().into();
        }
        let places = self.places().into_iter();
        places.fold(0, |key, place| key << 32 | u128::from(row.terms[place]))
    }

    /// The flavour whose file holds this order. With one graph, leading with it changes nothing.
    pub(crate) fn stored_as(self, single_graph: bool) -> Self {
        match self {
            Gspoi if single_graph => Spogi,
            Gposi if single_graph => Posgi,
            Gospi if single_graph => Ospgi,
            other => other,
        }
    }
}

impl fmt::Display for Flavour {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

impl FromStr for Flavour {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let named = |flavour: &Self| flavour.name().eq_ignore_ascii_case(name.trim());
        Self::ALL.into_iter().find(named).ok_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            Error::Invalid(format!("{name:?} is not a flavour; choose from {known}"))
        })
    }
}

impl From<Flavour> for &'static str {
    fn from(flavour: Flavour) -> Self {
        flavour.name()
    }
}

impl TryFrom<String> for Flavour {
    type Error = Error;

    fn try_from(name: String) -> Result<Self, Error> {
        name.parse()
    }
}

/// The flavours that a store keeps. The default is all but `ispog` and `psogi`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "BTreeSet<Flavour>", into = "BTreeSet<Flavour>")]
pub struct Flavours(u8);

impl Flavours {
    pub fn contains(self, flavour: Flavour) -> bool {
        self.0 & 1 << flavour as u8 != 0
    }

    pub fn with(self, flavour: Flavour) -> Self {
        Self(self.0 | 1 << flavour as u8)
    }

    pub fn without(self, flavour: Flavour) -> Self {
        Self(self.0 & !(1 << flavour as u8))
    }

    pub fn iter(self) -> impl Iterator<Item = Flavour> {
        let all = Flavour::ALL.into_iter();
        all.filter(move |flavour| self.contains(*flavour))
    }

    /// Refuses a set that a store cannot keep.
    pub fn check(self) -> Result<Self, Error> {
        if self.contains(Spogi) {
            return Ok(self);
        }
        let why = "the flavour spogi cannot be left out: the others are built from it";
        Err(Error::Invalid(why.into()))
    }

    /// The files that a chunk needs in order to serve this set.
    pub(crate) fn stored_as(self, single_graph: bool) -> Self {
        self.iter().map(|flavour| flavour.stored_as(single_graph)).collect()
    }

    /// Which of those files get the column `id`. It is half of a file's size, so only two have
    /// it, and each can be repaired from the other.
    pub(crate) fn with_ids(self, single_graph: bool) -> Self {
        let files = self.stored_as(single_graph);
        let second = files.without(Spogi).without(Ispog).iter().next();
        files.iter().filter(|file| matches!(file, Spogi | Ispog) || Some(*file) == second).collect()
    }
}

impl Default for Flavours {
    fn default() -> Self {
        Self::from_iter(Flavour::ALL).without(Ispog).without(Psogi)
    }
}

impl FromIterator<Flavour> for Flavours {
    fn from_iter<I: IntoIterator<Item = Flavour>>(flavours: I) -> Self {
        flavours.into_iter().fold(Self(0), Self::with)
    }
}

impl From<BTreeSet<Flavour>> for Flavours {
    fn from(flavours: BTreeSet<Flavour>) -> Self {
        flavours.into_iter().collect()
    }
}

impl From<Flavours> for BTreeSet<Flavour> {
    fn from(flavours: Flavours) -> Self {
        flavours.iter().collect()
    }
}
