//! What always holds of a store's files. A checksum shows that a file is as it was written; these
//! show that it was written right.

use std::hash::{DefaultHasher, Hash, Hasher};

use quadmill_upi::{Encoder, Key};
use roaring::RoaringBitmap;

use super::verify::Verifier;
use crate::chunk::{Chunk, flavour_name, terms_name};
use crate::manifest::Manifest;
use crate::records::RecordFile;
use crate::row::{G, MAX_SPAN, Row};
use crate::table::Caching;
use crate::{Flavour, Result};

pub(super) fn check_manifest(manifest: &Manifest, verifier: &Verifier) -> Result<()> {
    let mut next_id = 1;
    for chunk in &manifest.chunks {
        let end = chunk.first_id + chunk.span;
        let fault = if chunk.first_id < next_id || end > manifest.covered.next_id {
            "covers ids that are not its own"
        } else if chunk.span > MAX_SPAN || chunk.rows > chunk.span || chunk.deletes > chunk.rows {
            "has more rows than ids"
        } else if !chunk.serves(Flavour::Spogi) {
            "lacks spogi"
        } else {
            next_id = end;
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
        let name = flavour_name(&chunk.meta.name, *flavour);
        if verifier.is_sound(&name) {
            let digest = verifier.note(check_rows(chunk, *flavour, &textless, verifier))?;
            digests.extend(digest.map(|digest| (name, digest)));
        }
    }
    // The majority is taken to be right, and in a tie the first flavour.
    let votes = |digest: &u64| digests.iter().filter(|(_, other)| other == digest).count();
    let agreed = digests.iter().rev().map(|(_, digest)| *digest).max_by_key(votes);
    for (name, _) in digests.iter().filter(|(_, digest)| Some(*digest) != agreed) {
        let fault = verifier.fault(name, "its rows differ from those of the other flavours");
        verifier.note(Err::<(), _>(fault))?;
    }
    Ok(())
}

/// Returns the ordinals of the terms that have left out their text, as those of deletes may.
fn check_terms(chunk: &Chunk, encoder: Encoder, verifier: &Verifier) -> Result<RoaringBitmap> {
    let fault = |what: String| verifier.fault(&terms_name(&chunk.meta.name), what);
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

/// Returns a digest of the rows that does not depend on their order.
fn check_rows(
    chunk: &Chunk,
    flavour: Flavour,
    textless: &RoaringBitmap,
    verifier: &Verifier,
) -> Result<u64> {
    let (meta, file) = (&chunk.meta, chunk.rows(flavour)?);
    let fault = |what: &str| verifier.fault(&flavour_name(&meta.name, flavour), what);
    let (mut previous, mut digest, mut deletes) = (None::<Row>, 0_u64, 0);
    let mut ids = RoaringBitmap::new();
    for page in file.pages() {
        verifier.cancel.check()?;
        let page = page?;
        if let Some(first) = page.values.first().map(|row| flavour.key(row))
            && !(file.seek(first)?..=file.seek(first.saturating_add(1))?).contains(&page.rows.start)
        {
            return Err(fault("its directory does not lead to a page"));
        }
        for row in &page.values {
            check_row(row, previous, flavour, chunk, textless).map_err(fault)?;
            if !ids.insert(row.id()) {
                return Err(fault("two rows have one id"));
            }
            let mut hasher = DefaultHasher::new();
            (row.terms, row.id(), row.is_delete()).hash(&mut hasher);
            digest = digest.wrapping_add(hasher.finish());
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
    if (flavour.key(&previous), previous.id()) >= (flavour.key(row), row.id()) {
        return Err("its rows are out of order");
    }
    if previous.terms == row.terms && (!previous.is_delete() || row.is_delete()) {
        return Err("a statement has more rows than a delete and then an add");
    }
    if chunk.meta.single_graph && previous.terms[G] != row.terms[G] {
        return Err("it has several graphs, and the manifest says one");
    }
    Ok(())
}
