//! One search, for the command and for `/search`, and the two ways of writing its hits.

use std::io::{self, Write};
use std::time::Duration;

use quadmill_formats::export;
use quadmill_formats::syntax::{Format, excerpt};
use quadmill_freetext::{self as freetext, Cancel, Found, Hits, Request, Syntax};
use quadmill_query::walk::language_range;
use quadmill_storage::{Batch, Snapshot};
use quadmill_upi::{Encoder, Upi};
use serde::{Deserialize, Serialize};

use super::cancel_of;
use crate::operations::terms::{Place, TermReader};
use crate::operations::{Operation, Streams};
use crate::{Database, Error, Result};

/// What a search writes for its hits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SearchOutput {
    #[default]
    Statements,
    /// Each once, in the order of their best hits.
    Subjects,
    Ids,
    Count,
}

/// Writes a line for each hit to the output.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Search {
    pub text: String,
    /// The text is what has been typed so far, and not a search expression.
    pub prefix: bool,
    /// Empty means all registered predicates.
    pub predicates: Vec<String>,
    /// Empty means all graphs.
    pub graphs: Vec<String>,
    pub language: Option<String>,
    pub offset: u64,
    pub limit: Option<u64>,
    pub output: SearchOutput,
    /// How long to wait for the index. If given, an index that is still behind is no error.
    pub wait: Option<Duration>,
}

#[derive(Serialize, Deserialize)]
pub struct Searched {
    pub hits: u64,
    /// The rows that the index had not seen. Hits among them are missing.
    pub lag_rows: u64,
}

#[derive(Serialize)]
struct JsonHit {
    subject: String,
    predicate: String,
    object: String,
    graph: Option<String>,
    id: u64,
    score: f32,
    highlight: String,
}

impl Operation for Search {
    type Answer = Searched;

    fn run(self, database: &Database, streams: Streams<'_>) -> Result<Searched> {
        // The command line reports a malformed search as a failure, not as wrong usage.
        let (snapshot, hits) =
            self.open(database, cancel_of(streams.cancel)).map_err(|error| match error {
                Error::Usage(reason) => Error::Failed(reason),
                other => other,
            })?;
        let (out, lag_rows) = (streams.output, hits.lag());
        let hits = match self.output {
            SearchOutput::Statements => write_quads(&snapshot, hits, out)?,
            SearchOutput::Subjects => {
                subjects(&snapshot, hits, |term| Ok(writeln!(out, "{term}")?))?
            }
            SearchOutput::Ids => ids(hits, |id| Ok(writeln!(out, "{id}")?))?,
            SearchOutput::Count => ids(hits, |_| Ok(()))?,
        };
        Ok(Searched { hits, lag_rows })
    }
}

impl Search {
    /// What is wrong with the search itself is an [`Error::Usage`].
    fn open(&self, database: &Database, cancel: Cancel) -> Result<(Snapshot, Hits)> {
        let syntax = if self.prefix { Syntax::Typeahead } else { Syntax::Match };
        let expression = freetext::parse(&self.text, syntax).map_err(Error::usage)?;
        let snapshot = database.snapshot();
        let (predicates, graphs) = self.filters(&snapshot)?;
        // With no daemon, nothing else would bring the index up to date.
        let usual_wait = if database.is_daemon() { database.query.timeout } else { Duration::MAX };
        let language = self.language.as_deref().map(language_range).transpose();
        let request = Request {
            predicates: predicates.clone(),
            graphs: Some(graphs).filter(|graphs| !graphs.is_empty()),
            language: language.map_err(Error::usage)?,
            distinct_subjects: self.output == SearchOutput::Subjects,
            offset: self.offset,
            limit: self.limit,
            ranked: self.output != SearchOutput::Count,
            wait: self.wait.unwrap_or(usual_wait),
            cancel: Some(cancel),
            ..Request::new(expression)
        };
        let hits = database.freetext.search(&snapshot, request).map_err(|error| match error {
            freetext::Error::NothingRegistered => Error::usage(error),
            freetext::Error::NotRegistered(upi) => {
                let named = self.predicates.iter().zip(predicates).find(|(_, known)| *known == upi);
                let name = named.map(|(name, _)| excerpt(name)).unwrap_or_default();
                Error::usage(format!(
                    "{name} is not registered for search; `quadmill text add` registers it"
                ))
            }
            other => other.into(),
        })?;
        if hits.lag() > 0 && self.wait.is_none() {
            return Err(Error::Unavailable(format!(
                "the freetext index is {} rows behind the store, so hits could be missing; see \
                 `quadmill status`, or give a time to wait, such as 0s, to take what there is",
                hits.lag()
            )));
        }
        Ok((snapshot, hits))
    }

    fn filters(&self, snapshot: &Snapshot) -> Result<(Vec<Upi>, Vec<Upi>)> {
        if self.predicates.is_empty() && self.graphs.is_empty() {
            return Ok(Default::default());
        }
        let reader = TermReader::of(snapshot)?;
        let upis = |place, names: &[String]| -> Result<Vec<Upi>> {
            names.iter().map(|name| Ok(reader.term(place, name).map_err(Error::usage)?.0)).collect()
        };
        Ok((upis(Place::Predicate, &self.predicates)?, upis(Place::Graph, &self.graphs)?))
    }

    /// Writes the reply of `/search`.
    pub fn write_json(
        &self,
        database: &Database,
        cancel: Cancel,
        out: &mut impl Write,
    ) -> Result<()> {
        let (snapshot, hits) = self.open(database, cancel)?;
        let (generation, lag) = (snapshot.generation(), hits.lag());
        write!(out, r#"{{"generation":{generation},"behind":{},"lag_rows":{lag},"#, lag > 0)?;
        let field = match self.output {
            SearchOutput::Count => {
                return Ok(writeln!(out, r#""count":{}}}"#, ids(hits, |_| Ok(()))?)?);
            }
            SearchOutput::Ids => "ids",
            SearchOutput::Subjects => "subjects",
            SearchOutput::Statements => "hits",
        };
        write!(out, r#""{field}":"#)?;
        let mut array = JsonArray::open(&mut *out)?;
        match self.output {
            SearchOutput::Ids => ids(hits, |id| Ok(array.push(&id)?)).map(drop),
            SearchOutput::Subjects => {
                subjects(&snapshot, hits, |it| Ok(array.push(&it)?)).map(drop)
            }
            _ => highlighted(&snapshot, hits, |hit| Ok(array.push(&hit)?)),
        }?;
        array.close()?;
        Ok(out.write_all(b"}\n")?)
    }
}

fn write_quads(snapshot: &Snapshot, hits: Hits, out: impl Write) -> Result<u64> {
    let mut failure = None;
    let found =
        hits.with_texts().map_while(|found| found.map_err(|error| failure = Some(error)).ok());
    let options = export::Options { encoder: Some(snapshot.encoder()), ..Default::default() };
    let format = export::Format::Rdf(Format::NQuads);
    let written = export::write(found.map(|found| Ok(found.statements)), format, &options, out)?;
    failure.map_or(Ok(written), |error| Err(error.into()))
}

fn ids(hits: Hits, mut take: impl FnMut(u64) -> Result<()>) -> Result<u64> {
    let mut count = 0;
    for batch in hits {
        for hit in batch? {
            take(hit.id.0)?;
            count += 1;
        }
    }
    Ok(count)
}

fn subjects(
    snapshot: &Snapshot,
    hits: Hits,
    mut take: impl FnMut(String) -> Result<()>,
) -> Result<u64> {
    let (encoder, mut count) = (snapshot.encoder(), 0);
    for found in hits.with_texts() {
        let batch = found?.statements.batch;
        for (_, [subject, ..]) in batch.rows() {
            take(written(&encoder, &batch, subject)?)?;
            count += 1;
        }
    }
    Ok(count)
}

fn highlighted(
    snapshot: &Snapshot,
    hits: Hits,
    mut take: impl FnMut(JsonHit) -> Result<()>,
) -> Result<()> {
    let (encoder, highlighter) = (snapshot.encoder(), hits.highlighter());
    for found in hits.with_texts() {
        let Found { hits, statements } = found?;
        let batch = &statements.batch;
        let term = |term| written(&encoder, batch, term);
        for (hit, (_, [subject, predicate, object, graph])) in hits.iter().zip(batch.rows()) {
            take(JsonHit {
                subject: term(subject)?,
                predicate: term(predicate)?,
                object: term(object)?,
                graph: (batch.upi(graph) != Upi::DEFAULT_GRAPH).then(|| term(graph)).transpose()?,
                id: hit.id.0,
                score: hit.score,
                highlight: highlighter.html(hit, batch.text(object)),
            })?;
        }
    }
    Ok(())
}

/// A term in N-Triples.
fn written(encoder: &Encoder, batch: &Batch, term: u32) -> Result<String> {
    encoder.term_text(batch.upi(term), batch.text(term)).map_err(Error::failed)
}

/// A JSON array that is written item by item.
pub struct JsonArray<W> {
    out: W,
    separator: &'static str,
}

impl<W: Write> JsonArray<W> {
    pub fn open(mut out: W) -> io::Result<Self> {
        out.write_all(b"[").map(|()| Self { out, separator: "" })
    }

    pub fn push(&mut self, item: &impl Serialize) -> io::Result<()> {
        self.out.write_all(std::mem::replace(&mut self.separator, ",").as_bytes())?;
        Ok(serde_json::to_writer(&mut self.out, item)?)
    }

    pub fn close(mut self) -> io::Result<()> {
        self.out.write_all(b"]")
    }
}
