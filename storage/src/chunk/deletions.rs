//! A chunk's deletion bitmaps: for each flavour, the positions of the rows that are not live.
//!
//! They go by position and not by id, so a count is a difference of ranks, and a scan needs no ids.
//! The file lists the set bits, delta-packed, and is read through the page cache like any other.

use std::collections::BTreeMap;
use std::ops::Range;

use roaring::RoaringBitmap;

use super::Files;
use super::numbers::{NumberFile, NumberReader, column};
use crate::disk::Draft;
use crate::folder::DELETIONS;
use crate::table::{Caching, TableSchema};
use crate::{Flavour, Result};

pub(super) static COLUMNS: TableSchema = &[column("bit")];

/// The bitmaps lie one after another, each with room for 2³² rows.
fn first_bit(flavour: Flavour) -> u64 {
    (flavour as u64) << 32
}

#[derive(Clone)]
pub(crate) struct Deletions(pub NumberFile<1>);

impl Deletions {
    /// Writes a file with the rows of `added` and, for the same flavours, those of `known`.
    pub fn write(
        files: &Files,
        known: Option<&Self>,
        added: &BTreeMap<Flavour, RoaringBitmap>,
        drafts: &mut Vec<Draft>,
    ) -> Result<Self> {
        let united = added.iter().map(|(flavour, added)| {
            let known = known.map(|known| known.bitmap(*flavour)).transpose()?;
            Ok((first_bit(*flavour), known.unwrap_or_default() | added))
        });
        let rows = united.flat_map(|united: Result<_>| {
            let failure = united.as_ref().err().cloned().map(Err);
            let (first, bitmap) = united.unwrap_or_default();
            bitmap.into_iter().map(move |row| Ok([first + u64::from(row)])).chain(failure)
        });
        NumberFile::write(files, (DELETIONS, COLUMNS), rows, drafts).map(Self)
    }

    /// `flavour` names one of the chunk's files.
    pub fn reader(&self, flavour: Flavour, caching: Caching) -> DeletionReader {
        DeletionReader { bits: self.0.reader(caching), first_bit: first_bit(flavour) }
    }

    pub fn bitmap(&self, flavour: Flavour) -> Result<RoaringBitmap> {
        let mut bitmap = RoaringBitmap::new();
        self.reader(flavour, Caching::Bypass).visit(0..1 << 32, |row| {
            // Rows rise, unless the file was written wrongly, which `verify` reports.
            if bitmap.try_push(row as u32).is_err() {
                bitmap.insert(row as u32);
            }
        })?;
        Ok(bitmap)
    }
}

/// Reads the bitmap of one flavour.
pub(crate) struct DeletionReader {
    bits: NumberReader<1>,
    first_bit: u64,
}

impl DeletionReader {
    pub fn count(&mut self, rows: Range<u64>) -> Result<u64> {
        let start = self.bits.rank(self.first_bit + rows.start)?;
        Ok(self.bits.rank(self.first_bit + rows.end)? - start)
    }

    /// Visits the dead ones among `rows`, in order.
    #[inline]
    pub fn visit(&mut self, rows: Range<u64>, mut visit: impl FnMut(u64)) -> Result<()> {
        let mut rank = self.bits.rank(self.first_bit + rows.start)?;
        while let Some([bit]) = self.bits.row(rank)?
            && bit < self.first_bit + rows.end
        {
            visit(bit - self.first_bit);
            rank += 1;
        }
        Ok(())
    }
}
