//! A word with wildcards, a fuzzy one or a regular expression: every literal that has any of the
//! terms it stands for.
//!
//! There is no limit on the number of terms. All count as one fairly common word, so that a rare
//! misspelling does not outrank what was meant, and a shorter literal comes first.

use std::fmt;
use std::sync::Arc;

use levenshtein_automata::{DFA, Distance, SINK_STATE};
use regex::Regex;
use tantivy::fieldnorm::FieldNormReader;
use tantivy::postings::TermInfo;
use tantivy::query::{
    BitSetDocSet, Bm25StatisticsProvider, Bm25Weight, EnableScoring, Explanation, Query, Scorer,
    Weight,
};
use tantivy::schema::IndexRecordOption;
use tantivy::{BitSet, DocId, DocSet, Score, SegmentReader, TantivyError};
use tantivy_fst::Automaton;

use super::Cancel;
use crate::sidecar::{Segments, WORDS};
use crate::words::glob_matches;

const TERMS_BETWEEN_CHECKS: usize = 4096;

pub(super) enum Terms {
    /// The terms that match a pattern with `*` and `?`.
    Glob(String),
    /// The terms that start with this string, and match the regex after their prefix letter.
    Matching(String, Regex),
    /// The terms with this prefix letter, followed by a word that the automaton accepts.
    Near(char, DFA),
}

#[derive(Clone)]
pub(super) struct Expansion {
    terms: Arc<Terms>,
    bm25: Bm25Weight,
    cancel: Option<Cancel>,
}

impl fmt::Debug for Expansion {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Expansion")
    }
}

impl Expansion {
    pub fn new(terms: Terms, segments: &Segments, cancel: Option<Cancel>) -> tantivy::Result<Self> {
        let documents = segments.total_num_docs()?.max(1);
        let mean_length = segments.total_num_tokens(WORDS)?.max(1) as Score / documents as Score;
        let bm25 = Bm25Weight::for_one_term_without_explain(documents / 4, documents, mean_length);
        Ok(Self { terms: Arc::new(terms), bm25, cancel })
    }

    fn documents(&self, reader: &SegmentReader) -> tantivy::Result<BitSet> {
        let words = reader.inverted_index(WORDS)?;
        let mut found = BitSet::with_max_value(reader.max_doc());
        let mut take = |term: &TermInfo| -> tantivy::Result<()> {
            let mut blocks =
                words.read_block_postings_from_terminfo(term, IndexRecordOption::Basic)?;
            while !blocks.docs().is_empty() {
                for document in blocks.docs() {
                    found.insert(*document);
                }
                blocks.advance();
            }
            Ok(())
        };
        let mut scan = |start: &str, accepts: &dyn Fn(&str) -> bool| {
            let mut terms = words.terms().range().ge(start).into_stream()?;
            let mut seen = 0;
            while terms.advance() && terms.key().starts_with(start.as_bytes()) {
                if str::from_utf8(terms.key()).is_ok_and(accepts) {
                    take(terms.value())?;
                }
                seen += 1;
                if seen % TERMS_BETWEEN_CHECKS == 0 && self.cancel.as_ref().is_some_and(|is| is()) {
                    return Err(TantivyError::SystemError("cancelled".into()));
                }
            }
            Ok(())
        };
        match &*self.terms {
            Terms::Glob(pattern) => {
                let start = pattern.split(['*', '?']).next().unwrap_or_default();
                scan(start, &|term| glob_matches(pattern, term))?;
            }
            Terms::Matching(start, regex) => scan(start, &|term| regex.is_match(&term[1..]))?,
            Terms::Near(prefix, automaton) => {
                let mut terms =
                    words.terms().search(Prefixed(*prefix as u8, automaton)).into_stream()?;
                while terms.advance() {
                    take(terms.value())?;
                }
            }
        }
        Ok(found)
    }
}

impl Query for Expansion {
    fn weight(&self, _: EnableScoring<'_>) -> tantivy::Result<Box<dyn Weight>> {
        Ok(Box::new(self.clone()))
    }
}

impl Weight for Expansion {
    fn scorer(&self, reader: &SegmentReader, boost: Score) -> tantivy::Result<Box<dyn Scorer>> {
        Ok(Box::new(ByLength {
            documents: self.documents(reader)?.into(),
            lengths: reader.get_fieldnorms_reader(WORDS)?,
            bm25: self.bm25.boost_by(boost),
        }))
    }

    fn explain(&self, _: &SegmentReader, _: DocId) -> tantivy::Result<Explanation> {
        Err(TantivyError::InvalidArgument("scores are not explained".into()))
    }
}

struct ByLength {
    documents: BitSetDocSet,
    lengths: FieldNormReader,
    bm25: Bm25Weight,
}

impl DocSet for ByLength {
    fn advance(&mut self) -> DocId {
        self.documents.advance()
    }

    fn seek(&mut self, target: DocId) -> DocId {
        self.documents.seek(target)
    }

    fn doc(&self) -> DocId {
        self.documents.doc()
    }

    fn size_hint(&self) -> u32 {
        self.documents.size_hint()
    }
}

impl Scorer for ByLength {
    fn score(&mut self) -> Score {
        self.bm25.score(self.lengths.fieldnorm_id(self.doc()), 1)
    }
}

/// One given byte, then what the automaton accepts. The state is `None` before that byte.
struct Prefixed<'a>(u8, &'a DFA);

impl Automaton for Prefixed<'_> {
    type State = Option<u32>;

    fn start(&self) -> Option<u32> {
        None
    }

    fn is_match(&self, state: &Option<u32>) -> bool {
        state.is_some_and(|state| matches!(self.1.distance(state), Distance::Exact(_)))
    }

    fn can_match(&self, state: &Option<u32>) -> bool {
        *state != Some(SINK_STATE)
    }

    fn accept(&self, state: &Option<u32>, byte: u8) -> Option<u32> {
        Some(match state {
            Some(state) => self.1.transition(*state, byte),
            None if byte == self.0 => self.1.initial_state(),
            None => SINK_STATE,
        })
    }
}
