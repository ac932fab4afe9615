//! The formats of an answer, and the choice among them by name or by `Accept`.

use std::fmt;
use std::str::FromStr;

use quadmill_formats::syntax::{self, excerpt};
use serde::{Deserialize, Serialize};

/// What a query answers with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Solutions,
    Boolean,
    Graph,
    /// Statements with their graphs. No query gives this, but the Graph Store Protocol does.
    Dataset,
}

impl Shape {
    pub fn of(query: &spargebra::Query) -> Self {
        match query {
            spargebra::Query::Select { .. } => Self::Solutions,
            spargebra::Query::Ask { .. } => Self::Boolean,
            spargebra::Query::Construct { .. } | spargebra::Query::Describe { .. } => Self::Graph,
        }
    }

    /// The formats that `Accept` chooses from, the default first.
    pub fn formats(self) -> Vec<Format> {
        use syntax::Format::{JsonLd, NQuads, NTriples, Patch, RdfXml, TriG, Turtle};
        match self {
            Self::Solutions | Self::Boolean => {
                vec![Format::Json, Format::Xml, Format::Csv, Format::Tsv, Format::Table]
            }
            Self::Graph => {
                [Turtle, NTriples, RdfXml, JsonLd, NQuads, TriG, Patch].map(Format::Rdf).into()
            }
            Self::Dataset => [NQuads, TriG, JsonLd, Patch].map(Format::Rdf).into(),
        }
    }

    /// The format that an `Accept` header rates highest, if it takes any.
    pub fn negotiate(self, accept: &str) -> Option<Format> {
        let ranges = Vec::from_iter(accept.split(',').filter_map(MediaRange::read));
        if ranges.is_empty() {
            return self.formats().first().copied();
        }
        let rated = self.formats().into_iter().filter_map(|format| {
            let matching = ranges.iter().enumerate().filter_map(|(place, range)| {
                Some((range.closeness_to(format)?, range.quality, place))
            });
            // The most specific range decides, so `*/*, text/csv;q=0` rules CSV out.
            let (closeness, quality, place) =
                matching.max_by_key(|&(closeness, quality, _)| (closeness, quality))?;
            // Between formats, a common name counts as much as the registered one.
            let rating = (quality, closeness.min(BY_COMMON_NAME));
            (quality > 0).then_some((format, (std::cmp::Reverse(rating), place)))
        });
        rated.min_by_key(|(_, rank)| *rank).map(|(format, _)| format)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Json,
    Xml,
    Csv,
    Tsv,
    /// Lined-up columns, for people.
    Table,
    Rdf(syntax::Format),
}

impl Format {
    /// What this name means for an answer of `shape`. A graph fits a table of three columns.
    pub fn suited_to(self, shape: Shape) -> Option<Self> {
        match (self, shape) {
            (Self::Rdf(_), Shape::Solutions | Shape::Boolean) => None,
            (Self::Json, Shape::Graph | Shape::Dataset) => Some(Self::Rdf(syntax::Format::JsonLd)),
            (Self::Xml, Shape::Graph) => Some(Self::Rdf(syntax::Format::RdfXml)),
            _ => Some(self),
        }
    }

    pub fn media_type(self) -> &'static str {
        let content_type = self.content_type();
        content_type.split_once(';').map_or(content_type, |(media_type, _)| media_type)
    }

    /// The media type, with a character set where its default is not UTF-8.
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Json => "application/sparql-results+json",
            Self::Xml => "application/sparql-results+xml",
            Self::Csv => "text/csv; charset=utf-8",
            Self::Tsv => "text/tab-separated-values; charset=utf-8",
            Self::Table => "text/plain; charset=utf-8",
            Self::Rdf(syntax::Format::Turtle) => "text/turtle; charset=utf-8",
            Self::Rdf(format) => format.media_type(),
        }
    }

    /// Whether clients use `media_type` for this format, though it is not the registered one.
    fn is_also(self, media_type: &str) -> bool {
        match self {
            Self::Json => media_type == "application/json",
            Self::Xml => matches!(media_type, "application/xml" | "text/xml"),
            Self::Csv | Self::Tsv | Self::Table => false,
            Self::Rdf(syntax::Format::JsonLd) if media_type == "application/json" => true,
            Self::Rdf(format) => syntax::Format::from_media_type(media_type) == Ok(Some(format)),
        }
    }
}

/// Takes a name or a media type.
impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(match &*text.to_ascii_lowercase() {
            "json" | "srj" | "application/sparql-results+json" | "application/json" => Self::Json,
            "xml" | "srx" | "application/sparql-results+xml" | "application/xml" => Self::Xml,
            "table" => Self::Table,
            "rdf+xml" => Self::Rdf(syntax::Format::RdfXml),
            other => match other.parse() {
                Ok(syntax::Format::Csv) => Self::Csv,
                Ok(syntax::Format::Tsv) => Self::Tsv,
                Ok(format) => Self::Rdf(format),
                Err(_) => {
                    return Err(format!(
                        "\"{}\" is not a format of results; they are json, xml, csv, tsv and \
                         table, and for graphs turtle, ntriples, nquads, trig, rdfxml, jsonld and \
                         patch",
                        excerpt(text)
                    ));
                }
            },
        })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Json => "json",
            Self::Xml => "xml",
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Table => "table",
            Self::Rdf(format) => format.name(),
        })
    }
}

/// Whether an `Accept` header names this media type, and rates no other higher.
pub fn rates_highest(accept: &str, media_type: &str) -> bool {
    let ranges = Vec::from_iter(accept.split(',').filter_map(MediaRange::read));
    let best = ranges.iter().map(|range| range.quality).max().filter(|best| *best > 0);
    ranges.iter().any(|range| range.name == media_type && Some(range.quality) == best)
}

/// How specific a range is that names a format by another media type than its own.
const BY_COMMON_NAME: u8 = 2;

/// One item of `Accept`.
struct MediaRange {
    name: String,
    /// In thousandths.
    quality: u16,
}

impl MediaRange {
    fn read(item: &str) -> Option<Self> {
        let mut parts = item.split(';').map(str::trim);
        let name = parts.next().filter(|name| !name.is_empty())?.to_ascii_lowercase();
        let stated = parts.filter_map(|part| part.split_once('=')).find_map(|(key, value)| {
            key.trim().eq_ignore_ascii_case("q").then(|| value.trim().parse::<f32>().ok())?
        });
        Some(Self { name, quality: (stated.unwrap_or(1.0).clamp(0.0, 1.0) * 1000.0) as u16 })
    }

    /// How specifically the range names `format`, if it does.
    fn closeness_to(&self, format: Format) -> Option<u8> {
        let own = format.media_type();
        match &*self.name {
            "*/*" | "*" => Some(0),
            name if name == own => Some(3),
            name if name.ends_with("/*") => own.starts_with(&name[..name.len() - 1]).then_some(1),
            name => format.is_also(name).then_some(BY_COMMON_NAME),
        }
    }
}
