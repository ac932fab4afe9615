//! What always holds of a store's files. A checksum shows that a file is as it was written; these
//! show that it was written right.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use quadmill_upi::{Encoder, Key};
use roaring::RoaringBitmap;

use super::verify::Verifier;
use crate::chunk::{Chunk, Deletions, Files, OriginFile};
use crate::manifest::Manifest;
use crate::period::Period;
use crate::read::{Resolver, Run, State};
use crate::records::RecordFile;
use crate::row::{G, MAX_SPAN, Row};
use crate::table::Caching;
use crate::{Flavour, Result};

pub(super) fn check_manifest(manifest: &Manifest, verifier: &Verifier) -> Result<()> {
    let (mut next_id, mut are_resolved) = (1, true);
    for chunk in &manifest.chunks {
        let end = chunk.end();
        let fault = if chunk.first_id < next_id || end > manifest.covered.next_id {
            "covers ids that are not its own"
        } else if chunk.span > MAX_SPAN || chunk.rows > chunk.span || chunk.deletes > chunk.rows {
            "has more rows than ids"
        } else if !chunk.has_ids(Flavour::Spogi) {
            "lacks spogi"
        } else if chunk.resolved && !are_resolved {
            "is resolved, and an older one is not"
        } else if chunk.dead > 0 && !chunk.resolved || (chunk.dead > 0) != chunk.deletions.is_some()
        {
            "has dead rows that it cannot have"
        } else {
            (next_id, are_resolved) = (end, chunk.resolved);
            continue;
        };
        let what = format!("the chunk {} {fault}", chunk.name);
        return Err(verifier.fault(&manifest.file_name(), what));
    }
    Ok(())
}

pub(super) fn check_records(file: &RecordFile, verifier: &Verifier) -> Result<()> {
    let mut previous = Vec::new();
    for record in file.stream(&[])? {
        verifier.cancel.check()?;
        let record = record?;
        if record.key <= previous {
            return Err(verifier.fault(&file.meta.file_name(), "its keys are out of order"));
        }
        previous.clone_from(&record.key);
    }
    Ok(())
}

pub(super) fn check_chunk(
    chunk: &Chunk,
    manifest: &Manifest,
    verifier: &mut Verifier,
) -> Result<()> {
    let encoder = Encoder::new(Key::from_bytes(manifest.key));
    let textless = verifier.note(check_terms(chunk, encoder, verifier))?.unwrap_or_default();
    let mut digests = Vec::new();
    for flavour in chunk.meta.flavours.keys() {
        let name = chunk.meta.flavour_name(*flavour);
        if verifier.is_sound(&name) {
            let digest = verifier.note(check_rows(chunk, *flavour, &textless, verifier))?;
            digests.extend(digest.map(|digest| (name, digest)));
        }
    }
    let differing = [dissenters(&digests, |it| Some(it.rows)), dissenters(&digests, |it| it.ids)];
    for name in differing.concat() {
        let fault = verifier.fault(name, "its rows differ from those of the other flavours");
        verifier.note(Err::<(), _>(fault))?;
    }
    let are_sound = chunk.meta.own_tables().all(|(name, _)| verifier.is_sound(&name));
    if let Some(deletions) = chunk.meta.deletions.as_ref().filter(|_| are_sound)
        && !dissenters(&digests, |digest| digest.dead).is_empty()
    {
        let fault = verifier.fault(&deletions.file, "its bitmaps mark different rows");
        verifier.note(Err::<(), _>(fault))?;
    }
    if are_sound {
        verifier.note(check_filter(chunk, verifier))?;
    }
    let ids = chunk.meta.first_id..chunk.meta.end();
    chunk.origins().map_or(Ok(None), |it| verifier.note(check_origins(it, ids, verifier))).map(drop)
}

/// Sums of hashes, which do not depend on the order of the rows.
#[derive(Clone, Copy)]
struct Digest {
    rows: u64,
    /// Of the rows with their ids, if the file has those.
    ids: Option<u64>,
    /// Of the dead rows, if the file has a bitmap.
    dead: Option<u64>,
}

/// The files whose digest is not that of the majority, or in a tie that of the first.
fn dissenters(digests: &[(String, Digest)], of: impl Fn(&Digest) -> Option<u64>) -> Vec<&str> {
    let known =
        Vec::from_iter(digests.iter().filter_map(|(name, it)| Some((name.as_str(), of(it)?))));
    let votes = |digest: &u64| known.iter().filter(|(_, other)| other == digest).count();
    let agreed = known.iter().rev().map(|(_, digest)| *digest).max_by_key(votes);
    known.iter().filter(|(_, digest)| Some(*digest) != agreed).map(|(name, _)| *name).collect()
}

fn check_filter(chunk: &Chunk, verifier: &Verifier) -> Result<()> {
    let Some(filter) = chunk.filter() else { return Ok(()) };
    let mut hashes = chunk.subject_hashes(verifier.cancel)?;
    hashes.sort_unstable();
    hashes.dedup();
    let mut stored = filter.0.rows();
    for hash in hashes.into_iter().map(|hash| Some([hash.into()])).chain([None]) {
        if stored.next().transpose()? != hash {
            return Err(
                verifier.fault(&filter.0.meta.file, "it does not hold its chunk's subjects")
            );
        }
    }
    Ok(())
}

fn check_origins(origins: &OriginFile, ids: Range<u64>, verifier: &Verifier) -> Result<()> {
    let (mut previous, mut next_id) = (Default::default(), ids.start);
    for entry in origins.reader(Caching::Bypass) {
        verifier.cancel.check()?;
        let entry = entry?;
        if entry.generation < previous
            || entry.first_id < next_id
            || entry.end() > ids.end
            || entry.trace().is_err()
        {
            let what = format!("the entry for id {} is malformed or out of order", entry.first_id);
            return Err(verifier.fault(&origins.meta.loose.file, what));
        }
        (previous, next_id) = (entry.generation, entry.end());
    }
    Ok(())
}

pub(super) fn check_period(
    period: &Period,
    manifest: &Manifest,
    verifier: &mut Verifier,
) -> Result<()> {
    if let Some(chunk) = &period.chunk {
        check_chunk(chunk, manifest, verifier)?;
    }
    if let Some(origins) = &period.origins {
        verifier.note(check_origins(origins, 0..u64::MAX, verifier))?;
    }
    let Some(ends) = &period.ends else { return Ok(()) };
    let (ids, mut previous) =
        (period.meta.chunk.as_ref().map_or(0..0, |it| it.first_id..it.end()), 0);
    let checked = ends.rows().try_for_each(|end| match end? {
        [delete, add]
            if add < delete
                && std::mem::replace(&mut previous, delete) < delete
                && ids.contains(&delete) =>
        {
            Ok(())
        }
        _ => {
            Err(verifier.fault(&ends.meta.file, "it names a delete that cannot have ended its add"))
        }
    });
    verifier.note(checked).map(drop)
}

/// Resolves the resolved chunks again, which must find no further dead row.
pub(super) fn check_disjoint(state: &State, files: &Files, verifier: &Verifier) -> Result<()> {
    let chunks = Vec::from_iter(state.chunks.iter().take_while(|chunk| chunk.meta.resolved));
    let runs = Vec::from_iter(chunks.iter().map(|chunk| Run::from((*chunk).clone())));
    for (count, chunk) in (1..).zip(chunks) {
        let resolver = Resolver {
            runs: &runs[..count],
            files,
            caching: Caching::Bypass,
            cancel: verifier.cancel,
        };
        if resolver.dead_rows(|_| {})?.iter().any(|dead| !dead.is_empty()) {
            let name =
                chunk.meta.deletions.as_ref().map_or(chunk.meta.terms_name(), |it| it.file.clone());
            return Err(
                verifier.fault(&name, "its chunk has a delete or a repeat that is not dead")
            );
        }
    }
    Ok(())
}

/// Returns the ordinals of the terms that have left out their text, as those of deletes may.
fn check_terms(chunk: &Chunk, encoder: Encoder, verifier: &Verifier) -> Result<RoaringBitmap> {
    let fault = |what: String| verifier.fault(&chunk.meta.terms_name(), what);
    let mut reader = chunk.terms.reader(Caching::Bypass);
    let (mut previous, mut textless) = (None, RoaringBitmap::new());
    for ordinal in 0..chunk.terms.len() {
        verifier.cancel.check()?;
        let upi = reader.upi(ordinal)?;
        if previous.replace(upi) >= Some(upi) {
            return Err(fault(format!("term {ordinal} is out of order")));
        }
        if upi.has_text() {
            match reader.text(ordinal)? {
                "" => drop(textless.insert(ordinal)),
                text if encoder.encode_text(text) == upi => {}
                _ => return Err(fault(format!("the text of term {ordinal} is not its UPI's"))),
            }
        }
    }
    Ok(textless)
}

fn check_rows(
    chunk: &Chunk,
    flavour: Flavour,
    textless: &RoaringBitmap,
    verifier: &Verifier,
) -> Result<Digest> {
    let (meta, file) = (&chunk.meta, chunk.rows(flavour)?);
    let fault = |what: &str| verifier.fault(&meta.flavour_name(flavour), what);
    let is_marked =
        |it: &&Deletions| flavour != Flavour::Ispog && verifier.is_sound(&it.0.meta.file);
    let deletions = chunk.deletions().filter(is_marked);
    let dead = deletions.map(|deletions| deletions.bitmap(flavour)).transpose()?;
    if let Some((deletions, dead)) = deletions.zip(dead.as_ref())
        && (dead.len() != meta.dead || dead.max() >= Some(meta.rows as u32))
    {
        return Err(verifier
            .fault(&deletions.0.meta.file, "it does not mark the rows that the manifest counts"));
    }
    let has_ids = meta.has_ids(flavour);
    let mut digest = Digest { rows: 0, ids: has_ids.then_some(0), dead: dead.as_ref().map(|_| 0) };
    let (mut previous, mut deletes) = (None::<Row>, 0);
    let mut ids = RoaringBitmap::new();
    for page in file.pages() {
        verifier.cancel.check()?;
        let page = page?;
        if let Some(first) = page.values.first().map(|row| flavour.key(row))
            && !(file.seek(first)?..=file.seek(first.saturating_add(1))?).contains(&page.rows.start)
        {
            return Err(fault("its directory does not lead to a page"));
        }
        for (row, position) in page.values.iter().zip(page.rows.start as u32..) {
            check_row(row, previous, flavour, chunk, textless).map_err(fault)?;
            if has_ids && !ids.insert(row.id()) {
                return Err(fault("two rows have one id"));
            }
            let mut hasher = DefaultHasher::new();
            (row.terms, row.is_delete()).hash(&mut hasher);
            let hash = hasher.finish();
            digest.rows = digest.rows.wrapping_add(hash);
            digest.ids = digest
                .ids
                .map(|sum| sum.wrapping_add(hash.wrapping_mul(2 * u64::from(row.id()) + 1)));
            if dead.as_ref().is_some_and(|dead| dead.contains(position)) {
                digest.dead = digest.dead.map(|sum| sum.wrapping_add(hash));
            }
            deletes += u64::from(row.is_delete());
            previous = Some(*row);
        }
    }
    if (file.len(), deletes) != (meta.rows, meta.deletes) {
        return Err(fault("it does not have the rows that the manifest counts"));
    }
    Ok(digest)
}

fn check_row(
    row: &Row,
    previous: Option<Row>,
    flavour: Flavour,
    chunk: &Chunk,
    textless: &RoaringBitmap,
) -> Result<(), &'static str> {
    if row.terms.iter().any(|term| *term >= chunk.terms.len()) {
        return Err("a row names a term that the chunk lacks");
    }
    if u64::from(row.id()) >= chunk.meta.span {
        return Err("a row has an id that the chunk does not cover");
    }
    if !row.is_delete() && row.terms.iter().any(|term| textless.contains(*term)) {
        return Err("a statement has a term whose text is missing");
    }
    let Some(previous) = previous else {
        return Ok(());
    };
    if (flavour.key(&previous), previous.id()) > (flavour.key(row), row.id()) {
        return Err("its rows are out of order");
    }
    if previous.terms == row.terms && chunk.meta.distinct {
        return Err("a statement has several rows, and the manifest says one");
    }
    if chunk.meta.single_graph && previous.terms[G] != row.terms[G] {
        return Err("it has several graphs, and the manifest says one");
    }
    Ok(())
}
