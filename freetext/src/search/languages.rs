//! Chooses literals by a pattern on their whole language tag, as Jena's `lang:` does.

use std::collections::BTreeSet;

use tantivy::Term;
use tantivy::query::{BooleanQuery, Occur, Query, TermQuery};
use tantivy::schema::IndexRecordOption;

use crate::sidecar::{LANGUAGE_PREFIX, Segments, TAGS};
use crate::words::glob_matches;

/// Both are in lower case, and the tag is empty for a literal that has none.
pub(super) fn tag_matches(pattern: &str, tag: &str) -> bool {
    if tag.is_empty() { pattern == "none" } else { glob_matches(pattern, tag) }
}

/// The index files `en-gb` under `en` too, so each tag that fits excludes the longer ones.
pub(super) fn query(pattern: &str, segments: &Segments) -> tantivy::Result<BooleanQuery> {
    let mut tags = BTreeSet::new();
    for segment in segments.0.iter() {
        let index = segment.reader.inverted_index(TAGS)?;
        let mut terms = index.terms().range().ge(LANGUAGE_PREFIX).into_stream()?;
        while terms.advance()
            && let Some(tag) = terms.key().strip_prefix(LANGUAGE_PREFIX.as_bytes())
        {
            tags.insert(String::from_utf8_lossy(tag).into_owned());
        }
    }
    let filed_under = |tag: &str| -> Box<dyn Query> {
        let term = Term::from_field_text(TAGS, &format!("{LANGUAGE_PREFIX}{tag}"));
        Box::new(TermQuery::new(term, IndexRecordOption::Basic))
    };
    let exactly = |tag: &String| -> Box<dyn Query> {
        let longer = tags.range(format!("{tag}-")..format!("{tag}."));
        let excluded = longer.map(|longer| (Occur::MustNot, filed_under(longer)));
        Box::new(BooleanQuery::new(excluded.chain([(Occur::Must, filed_under(tag))]).collect()))
    };
    Ok(BooleanQuery::union(
        tags.iter().filter(|tag| tag_matches(pattern, tag)).map(exactly).collect(),
    ))
}
