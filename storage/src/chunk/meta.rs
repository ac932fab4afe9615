//! What the manifest says of one chunk, and the names of its files.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::rows::Shape;
use super::{LooseFile, OriginsMeta};
use crate::folder::{CHUNKS, HISTORY};
use crate::table::TableMeta;
use crate::{Flavour, Flavours, Generation};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ChunkMeta {
    pub name: String,
    /// Whether it holds rows of the past, and so lies in another folder.
    #[serde(rename = "history", default, skip_serializing_if = "std::ops::Not::not")]
    pub is_history: bool,
    pub first_id: u64,
    /// How many ids the chunk covers. It may hold fewer rows.
    pub span: u64,
    /// None of its rows is of a later commit.
    pub generation: Generation,
    pub rows: u64,
    pub deletes: u64,
    /// Whether no statement has more than one row.
    pub distinct: bool,
    pub single_graph: bool,
    /// Whether every row that is not dead is a statement which no other resolved chunk has.
    pub resolved: bool,
    /// How many rows its deletion bitmaps mark.
    pub dead: u64,
    pub terms: TableMeta,
    pub flavours: BTreeMap<Flavour, TableMeta>,
    /// The files that have the column `id`.
    pub with_ids: Flavours,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub filter: Option<LooseFile>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deletions: Option<LooseFile>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origins: Option<OriginsMeta>,
}

impl ChunkMeta {
    /// The id after its last.
    pub fn end(&self) -> u64 {
        self.first_id + self.span
    }

    pub fn folder(&self) -> String {
        format!("{}/{}", if self.is_history { HISTORY } else { CHUNKS }, self.name)
    }

    pub fn terms_name(&self) -> String {
        format!("{}/terms.parquet", self.folder())
    }

    pub fn flavour_name(&self, flavour: Flavour) -> String {
        format!("{}/{flavour}.parquet", self.folder())
    }

    /// The files in its folder, the terms first.
    pub fn own_tables(&self) -> impl Iterator<Item = (String, TableMeta)> {
        let flavours = self.flavours.iter().map(|(it, table)| (self.flavour_name(*it), *table));
        [(self.terms_name(), self.terms)].into_iter().chain(flavours)
    }

    pub fn loose_files(&self) -> impl Iterator<Item = &LooseFile> {
        let origins = self.origins.iter().map(|origins| &origins.loose);
        self.filter.iter().chain(&self.deletions).chain(origins)
    }

    /// Whether it is the same chunk, with no change but perhaps a dropped flavour.
    pub fn is_unchanged_from(&self, known: &Self) -> bool {
        self.name == known.name
            && self.resolved == known.resolved
            && self.loose_files().eq(known.loose_files())
    }

    pub fn tables(&self) -> impl Iterator<Item = (String, TableMeta)> {
        self.own_tables().chain(self.loose_files().map(LooseFile::listed))
    }

    pub fn bytes(&self) -> u64 {
        let loose = self.loose_files().map(|loose| &loose.table);
        self.flavours.values().chain([&self.terms]).chain(loose).map(|table| table.bytes).sum()
    }

    /// The folder and all files.
    pub fn names(&self) -> impl Iterator<Item = String> {
        [self.folder()].into_iter().chain(self.tables().map(|(name, _)| name))
    }

    pub fn serves(&self, flavour: Flavour) -> bool {
        (self.flavours).contains_key(&flavour.stored_as(self.single_graph))
    }

    pub fn has_ids(&self, flavour: Flavour) -> bool {
        self.serves(flavour) && self.with_ids.contains(flavour.stored_as(self.single_graph))
    }

    pub(super) fn shape(&self, file: Flavour) -> Shape {
        Shape { flavour: file, has_ids: self.with_ids.contains(file) }
    }

    /// The files that have a deletion bitmap. A row that is found in `ispog` is checked elsewhere.
    pub fn marked_flavours(&self) -> Flavours {
        Flavours::from_iter(self.flavours.keys().copied()).without(Flavour::Ispog)
    }

    pub fn retain_flavours(&mut self, keep: impl Fn(Flavour) -> bool) {
        self.flavours.retain(|flavour, _| keep(*flavour));
        self.with_ids = self.with_ids.iter().filter(|flavour| keep(*flavour)).collect();
    }
}
