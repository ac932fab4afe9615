//! tantivy alone, on the labels and comments of the shop. Like the sidecar, it keeps no positions.

use std::path::Path;

use anyhow::{Context, Result};
use tantivy::collector::{Count, TopDocs};
use tantivy::query::QueryParser;
use tantivy::schema::{
    Field, IndexRecordOption, STORED, Schema, TextFieldIndexing, TextOptions, Value,
};
use tantivy::{Index, IndexWriter, Searcher, TantivyDocument, doc};

const WRITER_BYTES: usize = 200 << 20;

/// A subject in N-Triples, and the lexical form of its literal.
pub type Text = (String, String);

pub struct Peer {
    searcher: Searcher,
    parser: QueryParser,
    fields: [Field; 2],
}

impl Peer {
    /// Returns once the texts are durable and can be found.
    pub fn build(folder: &Path, texts: &[Text]) -> Result<Self> {
        let mut schema = Schema::builder();
        let subject = schema.add_text_field("subject", STORED);
        let indexing = TextFieldIndexing::default().set_index_option(IndexRecordOption::WithFreqs);
        let text =
            schema.add_text_field("text", TextOptions::from(STORED).set_indexing_options(indexing));
        let index = Index::create_in_dir(folder, schema.build())?;
        let mut writer: IndexWriter = index.writer(WRITER_BYTES)?;
        for (iri, lexical) in texts {
            writer.add_document(doc!(subject => iri.as_str(), text => lexical.as_str()))?;
        }
        writer.commit()?;
        writer.wait_merging_threads()?;
        let mut parser = QueryParser::for_index(&index, vec![text]);
        parser.set_conjunction_by_default();
        Ok(Self { searcher: index.reader()?.searcher(), parser, fields: [subject, text] })
    }

    pub fn count(&self, search: &str) -> Result<usize> {
        Ok(self.searcher.search(&self.parser.parse_query(search)?, &Count)?)
    }

    pub fn best(&self, search: &str, limit: usize) -> Result<Vec<Text>> {
        let best = TopDocs::with_limit(limit).order_by_score();
        let hits = self.searcher.search(&self.parser.parse_query(search)?, &best)?;
        let read = |(_, address)| {
            let document: TantivyDocument = self.searcher.doc(address)?;
            let value = |field| {
                document.get_first(field).and_then(|value| value.as_str().map(str::to_owned))
            };
            value(self.fields[0]).zip(value(self.fields[1])).context("a document lacks a field")
        };
        hits.into_iter().map(read).collect()
    }
}
