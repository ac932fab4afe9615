//! What the index keeps of a row: its words, its id, its UPIs and its literal, but no positions.
//!
//! The store has the literal too, but in hash order and in large pages, so that ten hits would
//! mean ten pages to decompress.

use std::str::SplitTerminator;
use std::sync::LazyLock;

use quadmill_upi::Upi;
use tantivy::schema::{
    FAST, Field, IndexRecordOption, STORED, Schema, TextFieldIndexing, TextOptions,
};
use tantivy::tokenizer::{Token, TokenStream, Tokenizer, TokenizerManager};
use tantivy::{TantivyDocument, Term};

use crate::Options;
use crate::literal::Literal;
use crate::words::{Analysis, shortened};

pub(crate) const WORDS: Field = Field::from_field_id(0);
/// The language, and the bucket by which a delete finds the document.
pub(crate) const TAGS: Field = Field::from_field_id(1);
/// The literal as the store spells it, unless its UPI holds it.
pub(super) const TEXT: Field = Field::from_field_id(2);
/// The id, then the [`Key`]. Their fields follow those above.
pub(super) const COLUMNS: [&str; 6] = ["id", "subject", "object", "graph", "tops", "slot"];

/// The prefix of the terms for language tags.
pub(crate) const LANGUAGE_PREFIX: &str = "l";

/// Tags the literals that contain a word so long that the index stores only its start.
const LONG_WORD: &str = "x";

const LINES: &str = "lines";

pub(crate) static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    let text = |record: IndexRecordOption| {
        let indexing = TextFieldIndexing::default().set_tokenizer(LINES);
        let indexing = indexing.set_index_option(record).set_fieldnorms(record.has_freq());
        TextOptions::default().set_indexing_options(indexing)
    };
    let mut schema = Schema::builder();
    schema.add_text_field("words", text(IndexRecordOption::WithFreqs));
    schema.add_text_field("tags", text(IndexRecordOption::Basic));
    schema.add_text_field("text", STORED);
    for name in COLUMNS {
        schema.add_u64_field(name, FAST);
    }
    schema.build()
});

/// A statement in five columns: the low 64 bits of subject, object and graph, then their high 32
/// bits and the slot, which stands for the predicate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key(pub [u64; 5]);

impl Key {
    pub fn new(slot: u32, [subject, _, object, graph]: [Upi; 4]) -> Self {
        let [s, o, g] = [subject, object, graph].map(Upi::to_u128);
        let pair = |high: u128, low: u128| (high << 32 | low) as u64;
        Self([s as u64, o as u64, g as u64, pair(s >> 64, o >> 64), pair(g >> 64, slot.into())])
    }

    pub fn slot(self) -> u32 {
        self.0[4] as u32
    }

    pub fn quad(self, predicate: Upi) -> [Upi; 4] {
        let [s, o, g, tops, last] = self.0.map(u128::from);
        // `from_u128` ignores the high bits, which belong to another field.
        let upi = |high: u128, low: u128| Upi::from_u128(high << 64 | low);
        [upi(tops >> 32, s), predicate, upi(tops, o), upi(last >> 32, g)]
    }

    /// Hashes the key to one of 4,096 terms, by which a delete finds the document. A unique term
    /// for each statement would double the time to index a label.
    pub fn bucket(self) -> [u8; 3] {
        let mix = |hash: u64, word: u64| {
            (hash.rotate_left(23) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        let hash = self.0.into_iter().fold(0, mix);
        [b'k', b'0' + (hash >> 58) as u8, b'0' + (hash >> 52 & 63) as u8]
    }
}

/// The term of the literals whose language falls in `range`; `none` stands for having no tag.
pub(crate) fn language_tag(range: &str) -> Term {
    let range = range.to_ascii_lowercase();
    let range = if range == "none" { "" } else { &range };
    Term::from_field_text(TAGS, &format!("{LANGUAGE_PREFIX}{range}"))
}

pub(crate) fn word_term(term: &str) -> Term {
    Term::from_field_text(WORDS, shortened(term).as_deref().unwrap_or(term))
}

pub(crate) fn long_word_tag() -> Term {
    Term::from_field_text(TAGS, LONG_WORD)
}

/// Makes documents, and keeps its buffers from one to the next.
#[derive(Default)]
pub(super) struct DocumentBuilder {
    words: String,
    tags: String,
}

impl DocumentBuilder {
    const MAX_LANGUAGE_BYTES: usize = 255;
    const KEPT_BYTES: usize = 1 << 20;

    pub fn document(
        &mut self,
        id: u64,
        key: Key,
        literal: &Literal<'_>,
        options: Options,
    ) -> TantivyDocument {
        let Self { words, tags } = self;
        let language = literal.language.as_deref();
        let mut has_long_word = false;
        Analysis::new(options, language).tokens(&literal.lexical, |token| {
            let short = shortened(token.term);
            has_long_word |= short.is_some();
            words.push_str(short.as_deref().unwrap_or(token.term));
            words.push('\n');
        });
        tags.extend(key.bucket().map(char::from));
        if has_long_word {
            tags.extend(["\n", LONG_WORD]);
        }
        let language = language.unwrap_or_default();
        let ends = language.match_indices('-').map(|(at, _)| at).chain([language.len()]);
        for end in ends.take_while(|end| *end <= Self::MAX_LANGUAGE_BYTES) {
            tags.extend(["\n", LANGUAGE_PREFIX, &language[..end]]);
        }

        let mut document =
            TantivyDocument::with_capacity(words.len() + tags.len() + literal.stored.len() + 64);
        document.add_text(WORDS, &*words);
        document.add_text(TAGS, &*tags);
        document.add_text(TEXT, literal.stored);
        for (field, value) in (TEXT.field_id() + 1..).zip([id].into_iter().chain(key.0)) {
            document.add_u64(Field::from_field_id(field), value);
        }
        words.clear();
        words.shrink_to(Self::KEPT_BYTES);
        tags.clear();
        document
    }
}

pub(super) fn tokenizers() -> TokenizerManager {
    // tantivy looks up its default one even for a field of numbers.
    let tokenizers = TokenizerManager::default();
    tokenizers.register(LINES, Lines::default());
    tokenizers
}

/// Hands tantivy terms that are ready made, one on each line.
#[derive(Clone, Default)]
struct Lines(Token);

struct LineStream<'a>(SplitTerminator<'a, [char; 1]>, &'a mut Token);

impl Tokenizer for Lines {
    type TokenStream<'a> = LineStream<'a>;

    fn token_stream<'a>(&'a mut self, text: &'a str) -> LineStream<'a> {
        self.0.position = 0;
        // For lines this short, an array is quicker than the `memchr` that a lone `char` brings.
        LineStream(text.split_terminator(['\n']), &mut self.0)
    }
}

impl TokenStream for LineStream<'_> {
    #[inline]
    fn advance(&mut self) -> bool {
        self.0.next().map(|line| line.clone_into(&mut self.1.text)).is_some()
    }

    fn token(&self) -> &Token {
        self.1
    }

    fn token_mut(&mut self) -> &mut Token {
        self.1
    }
}
