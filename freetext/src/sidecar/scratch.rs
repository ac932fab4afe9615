//! Scores literals that are in no segment, through a segment in memory.

use quadmill_upi::Upi;
use tantivy::directory::RamDirectory;
use tantivy::query::Weight;
use tantivy::{IndexBuilder, Score, SegmentReader};

use super::document::{DocumentBuilder, Key, SCHEMA, tokenizers};
use crate::literal::Literal;
use crate::{Options, Result};

/// It only sizes the first hash table of the segment.
const MEMORY_BUDGET: usize = 1 << 20;

/// The score that each literal would have in the index.
pub(crate) fn scores(
    weight: &dyn Weight,
    literals: &[(Literal<'_>, Options)],
) -> Result<Vec<Score>> {
    let builder = IndexBuilder::new().schema(SCHEMA.clone()).tokenizers(tokenizers());
    let mut writer = builder.single_segment_index_writer(RamDirectory::create(), MEMORY_BUDGET)?;
    let (mut document_builder, key) =
        (DocumentBuilder::default(), Key::new(0, [Upi::default(); 4]));
    for (literal, options) in literals {
        writer.add_document(document_builder.document(0, key, literal, *options))?;
    }
    let mut scores = vec![0.0; literals.len()];
    for segment in writer.finalize()?.searchable_segments()? {
        weight.for_each(&SegmentReader::open(&segment)?, &mut |document, score| {
            scores[document as usize] = score;
        })?;
    }
    Ok(scores)
}
