//! The numbered list of a store's files.
//!
//! A manifest is written after the files that it lists, appears whole by create-if-absent, and is
//! never changed. Its first line holds the format version and the CRC-32 of the JSON that follows.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::chunk::{ChunkMeta, LooseFile};
use crate::disk::{Disk, Draft};
use crate::folder::{MANIFEST_DRAFT, MANIFESTS};
use crate::origin::now;
use crate::period::{HistoryMeta, PeriodMeta};
use crate::records::RecordFileMeta;
use crate::renewals::RenewalsMeta;
use crate::store_meta::StoreMeta;
use crate::table::TableMeta;
use crate::{Error, FORMAT_VERSION, Flavours, Generation, Result, folder, format1};

#[derive(Serialize, Deserialize)]
struct Preamble {
    format_version: u32,
    #[serde(default)]
    crc32: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Manifest {
    pub number: u64,
    /// The key under which terms are hashed.
    pub(crate) key: [u8; 16],
    pub(crate) flavours: Flavours,
    /// The store's metadata after the last commit that the files hold.
    pub(crate) covered: StoreMeta,
    /// Rows below this id took part in the last `index all`.
    pub(crate) merged_below: u64,
    /// Every delete with this id or a later one is in a chunk or in the history.
    pub(crate) deletes_kept_from: u64,
    /// The resolved ones come first.
    pub(crate) chunks: Vec<ChunkMeta>,
    pub(crate) history: HistoryMeta,
    #[serde(default)]
    pub(crate) renewals: RenewalsMeta,
    pub(crate) records: Vec<RecordFileMeta>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cluster: Option<ClusterState>,
    /// Whether it was read from a file of an earlier format.
    #[serde(skip)]
    pub(crate) is_upgraded: bool,
}

/// What a manifest in a bucket tells the other nodes of the cluster.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ClusterState {
    /// Random, so that a node that sends a manifest again recognises its own.
    pub id: u64,
    /// No later manifest adds a file that was begun under a manifest below this number.
    #[serde(rename = "floor")]
    pub gc_watermark: u64,
    /// The chunks from this id on are as they were committed.
    pub rewritten_below: u64,
    #[serde(rename = "turn")]
    pub writer_lease: Option<WriterLease>,
}

/// While one node holds this lease, the others commit nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WriterLease {
    pub node: u64,
    /// The manifest after which it was taken or last renewed.
    pub renewed: u64,
}

fn file_name(number: u64) -> String {
    format!("{MANIFESTS}/{number:020}.json")
}

fn numbers(disk: &Disk) -> Result<Vec<u64>> {
    let number = |name: String| name.strip_suffix(".json")?.parse().ok();
    Ok(disk.list(MANIFESTS)?.into_iter().filter_map(number).collect())
}

impl Manifest {
    pub fn first(flavours: Flavours) -> Result<Self> {
        let mut key = [0; 16];
        getrandom::fill(&mut key).map_err(Error::internal)?;
        Ok(Self {
            number: 1,
            key,
            flavours: flavours.check()?,
            covered: StoreMeta::default(),
            merged_below: 0,
            deletes_kept_from: 0,
            history: HistoryMeta { from_time: now(), ..HistoryMeta::default() },
            renewals: RenewalsMeta::default(),
            chunks: Vec::new(),
            records: Vec::new(),
            cluster: None,
            is_upgraded: false,
        })
    }

    /// The last commit that its files hold.
    pub fn generation(&self) -> Generation {
        self.covered.generation
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = (String, TableMeta)> {
        let records = self.records.iter().map(|file| (file.file_name(), file.table));
        let history = self.history.periods.iter().flat_map(PeriodMeta::tables);
        let renewals = self.renewals.files.iter().map(LooseFile::listed);
        self.chunks.iter().flat_map(ChunkMeta::tables).chain(records).chain(history).chain(renewals)
    }

    pub(crate) fn chunk_bytes(&self) -> u64 {
        self.chunks.iter().map(ChunkMeta::bytes).sum()
    }

    /// The name and size of each Parquet file that it lists.
    pub fn files(&self) -> impl Iterator<Item = (String, u64)> {
        self.tables().map(|(name, table)| (name, table.bytes))
    }

    pub(crate) fn file_name(&self) -> String {
        file_name(self.number)
    }

    pub(crate) fn read_newest(disk: &Disk) -> Result<Self> {
        let Some(number) = numbers(disk)?.pop() else {
            let what = "it holds no manifest; if a `backup` or `restore` into this folder was cut \
                        short, run it again";
            return Err(Error::damaged(disk.path(MANIFESTS), what));
        };
        Self::read(disk, number)
    }

    /// The key in a newest manifest that is damaged, if that part of it can still be read.
    pub(crate) fn salvage_key(disk: &Disk) -> Option<[u8; 16]> {
        let bytes = disk.open(&file_name(numbers(disk).ok()?.pop()?)).ok()?.read_all().ok()?;
        let text = String::from_utf8_lossy(&bytes);
        let (_, rest) = text.split_once("\"key\":")?;
        serde_json::Deserializer::from_str(rest).into_iter().next()?.ok()
    }

    fn read(disk: &Disk, number: u64) -> Result<Self> {
        let file = disk.open(&file_name(number))?;
        let manifest = Self::decode(&file.read_all()?, &disk.path(&file_name(number)))?;
        if manifest.number != number {
            return Err(file.damaged(format!("it holds manifest {}", manifest.number)));
        }
        Ok(manifest)
    }

    /// Fails unless this manifest could be read back from the disk.
    pub(crate) fn check_stored(&self, disk: &Disk) -> Result<()> {
        let damaged = |what| Err(Error::damaged(disk.path(&self.file_name()), what));
        match Self::read(disk, self.number) {
            Err(error) if error.is_io(ErrorKind::NotFound) => damaged("it is missing"),
            Err(Error::NewerFormat { .. }) => damaged("its format version has changed"),
            read => read.map(drop),
        }
    }

    /// `path` names the bytes in an error.
    pub fn decode(bytes: &[u8], path: &Path) -> Result<Self> {
        let malformed = |cause| Error::damaged(path, cause);
        let line_end = bytes.iter().position(|byte| *byte == b'\n');
        let (preamble, body) = bytes.split_at(line_end.map_or(bytes.len(), |at| at + 1));
        let preamble: Preamble = serde_json::from_slice(preamble).map_err(malformed)?;
        if preamble.format_version > FORMAT_VERSION {
            return Err(Error::NewerFormat { path: path.into(), found: preamble.format_version });
        }
        if preamble.format_version == 0 || preamble.crc32 != crc32fast::hash(body) {
            return Err(Error::damaged(path, "bad checksum"));
        }
        let manifest = match preamble.format_version {
            FORMAT_VERSION => serde_json::from_slice(body).map_err(malformed)?,
            _ => {
                let upgraded =
                    format1::upgrade_manifest(serde_json::from_slice(body).map_err(malformed)?);
                Self { is_upgraded: true, ..serde_json::from_value(upgraded).map_err(malformed)? }
            }
        };
        let foreign = manifest.tables().find(|(name, _)| !folder::is_data_file(name));
        foreign.map_or(Ok(manifest), |(name, _)| {
            Err(Error::damaged(path, format!("it lists {name:?}")))
        })
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let body = serde_json::to_string_pretty(self).map_err(Error::internal)? + "\n";
        let preamble =
            Preamble { format_version: FORMAT_VERSION, crc32: crc32fast::hash(body.as_bytes()) };
        let preamble = serde_json::to_string(&preamble).map_err(Error::internal)?;
        Ok(format!("{preamble}\n{body}").into_bytes())
    }

    /// Makes this the store's manifest, and with it the `drafts` that it lists.
    ///
    /// After [`Error::Stopped`] either manifest may be the one that outlives a power cut.
    pub(crate) fn install(&self, disk: &Disk, drafts: Vec<Draft>) -> Result<()> {
        let _draft = Draft::new(disk, MANIFEST_DRAFT.into());
        let file = disk.create(MANIFEST_DRAFT)?;
        file.write_at(0, &self.encode()?)?;
        file.sync()?;
        disk.link(MANIFEST_DRAFT, &file_name(self.number))?;
        drafts.into_iter().for_each(Draft::keep);
        let synced = disk.sync_folder(MANIFESTS);
        synced.map_err(|cause| Error::Stopped(Box::new(cause)))
    }

    /// The files and chunk folders that this manifest needs, itself among them.
    pub(crate) fn names(&self) -> BTreeSet<String> {
        let chunks = self.chunks.iter().flat_map(ChunkMeta::names);
        let records = self.records.iter().map(RecordFileMeta::file_name);
        let history = self.history.periods.iter().flat_map(PeriodMeta::names);
        let renewals = self.renewals.files.iter().map(|loose| loose.file.clone());
        chunks
            .chain(records)
            .chain(history)
            .chain(renewals)
            .chain([file_name(self.number)])
            .collect()
    }

    /// Removes what the `previous` manifest listed or a job has `written`, unless this one lists it.
    /// Snapshots keep reading their open files.
    pub(crate) fn discard_replaced(&self, disk: &Disk, previous: &Self, written: Vec<String>) {
        let mut known = previous.names();
        known.extend(written);
        for name in known.difference(&self.names()) {
            disk.discard(name);
        }
    }

    /// Removes what a crash left behind. Only safe while nothing writes.
    pub(crate) fn discard_unlisted(&self, disk: &Disk) -> Result<()> {
        let mut present = folder::own_entries(disk)?;
        for folder in self.chunks.iter().map(ChunkMeta::folder) {
            let files = disk.list(&folder)?.into_iter().filter(|name| name.contains(".parquet"));
            present.extend(files.map(|name| format!("{folder}/{name}")));
        }
        let listed = self.names();
        present.retain(|name| !listed.contains(name) && !name.starts_with(folder::LOG));
        present.iter().for_each(|name| disk.discard(name));
        Ok(())
    }
}
