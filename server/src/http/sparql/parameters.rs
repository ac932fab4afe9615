//! The parameters of a request, from its URL and its form.
//!
//! Most unknown ones are ignored, since clients send those of other servers too.

use std::borrow::Cow;
use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, Uri, header};
use oxrdf::NamedNode;
use percent_encoding::percent_decode;
use quadmill_formats::namespaces::Namespaces;
use quadmill_formats::syntax::{Fault, check_iri, excerpt, parse_term};
use quadmill_query::bindings::Bindings;
use quadmill_query::results::{Format, Shape};
use spargebra::algebra::QueryDataset;

use crate::http::HttpError;

#[derive(Default)]
pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    /// The parameters in a URL.
    pub fn of(uri: &Uri) -> Result<Self, HttpError> {
        let mut parameters = Self::default();
        parameters.read(uri.query().unwrap_or_default().as_bytes()).map(|()| parameters)
    }

    /// Adds those of a query string or a form.
    pub fn read(&mut self, encoded: &[u8]) -> Result<(), HttpError> {
        const MOST: usize = 10_000;
        for pair in encoded.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()) {
            if self.0.len() == MOST {
                return Err(HttpError::bad_request(format!(
                    "a request takes at most {MOST} parameters"
                )));
            }
            let mut halves = pair.splitn(2, |byte| *byte == b'=').map(decode);
            let mut next = || halves.next().transpose().map(Option::unwrap_or_default);
            self.0.push((next()?, next()?));
        }
        Ok(())
    }

    pub fn push(&mut self, name: &str, value: String) {
        self.0.push((name.to_owned(), value));
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    pub fn take_all(&mut self, name: &str) -> Vec<String> {
        self.0.extract_if(.., |(own, _)| own == name).map(|(_, value)| value).collect()
    }

    pub fn take(&mut self, name: &str) -> Result<Option<String>, HttpError> {
        let mut values = self.take_all(name);
        match values.len() {
            0 | 1 => Ok(values.pop()),
            _ => Err(HttpError::bad_request(format!("give `{name}` only once"))),
        }
    }

    pub fn switch(&mut self, name: &str) -> Result<Option<bool>, HttpError> {
        let read = |value: String| match &*value.to_ascii_lowercase() {
            "true" | "" => Ok(true),
            "false" => Ok(false),
            _ => Err(HttpError::bad_request(format!("`{name}` is true or false"))),
        };
        self.take(name)?.map(read).transpose()
    }

    /// Other servers take 0 for no limit of the request's own.
    pub fn timeout(&mut self) -> Result<Option<Duration>, HttpError> {
        let Some(text) = self.take("timeout")?.filter(|text| !text.is_empty()) else {
            return Ok(None);
        };
        let advice = "timeout: write a number of seconds, or a duration as in 500ms or 30s";
        let time = duration(&text).ok_or_else(|| HttpError::bad_request(advice))?;
        Ok(Some(time).filter(|time| !time.is_zero()))
    }

    /// The values of the parameters `$name`, which are terms.
    pub fn bindings(&mut self, malformed: fn(Fault) -> HttpError) -> Result<Bindings, HttpError> {
        let mut bindings = Bindings::default();
        loop {
            let Some(name) = self.names().find(|name| name.starts_with('$')).map(str::to_owned)
            else {
                return Ok(bindings);
            };
            let term = parse_term(&self.take(&name)?.unwrap_or_default(), &Namespaces::built_in());
            bindings.set(&name[1..], term.map_err(malformed)?)?;
        }
    }

    /// `None` if neither parameter is given.
    pub fn dataset(
        &mut self,
        [default, named]: [&str; 2],
    ) -> Result<Option<QueryDataset>, HttpError> {
        let mut graphs = |name: &str| -> Result<Vec<_>, HttpError> {
            // The forms of some servers send an empty field.
            let iris = self.take_all(name).into_iter().filter(|iri| !iri.is_empty());
            let checked = iris.map(|iri| match check_iri(&iri).enforce(false) {
                Ok(()) => Ok(NamedNode::new_unchecked(iri)),
                Err(fault) => Err(HttpError::bad_request(format!("{name}: {fault}"))),
            });
            checked.collect()
        };
        let (default, named) = (graphs(default)?, graphs(named)?);
        let is_given = !default.is_empty() || !named.is_empty();
        Ok(is_given.then_some(QueryDataset { default, named: Some(named) }))
    }

    pub fn preference(&mut self, headers: &HeaderMap) -> Result<Preference, HttpError> {
        // SPARQLWrapper gives a format twice, by name and by media type.
        let mut names = self.take_all("format").into_iter().filter(|name| !name.is_empty());
        let named = names.next().map(|name| name.parse()).transpose();
        Ok(Preference { named: named.map_err(HttpError::bad_request)?, accept: accept(headers) })
    }
}

/// All `Accept` headers of a request, as one list.
pub fn accept(headers: &HeaderMap) -> String {
    let values = headers.get_all(header::ACCEPT).iter().filter_map(|value| value.to_str().ok());
    Vec::from_iter(values).join(",")
}

/// A duration with its unit, or a bare number of seconds.
pub fn duration(text: &str) -> Option<Duration> {
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    }
}

fn decode(encoded: &[u8]) -> Result<String, HttpError> {
    let spaced = Vec::from_iter(encoded.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }));
    let text = percent_decode(&spaced).decode_utf8().map(Cow::into_owned);
    text.map_err(|_| HttpError::bad_request("a parameter is not UTF-8"))
}

/// How a client wants its answer: by `format` where that suits the answer, else by `Accept`.
pub struct Preference {
    named: Option<Format>,
    accept: String,
}

impl Preference {
    /// A client whose `Accept` lists CSV may list something else for a graph, and keeps that choice.
    pub fn want_csv(&mut self) -> Result<(), HttpError> {
        match self.named {
            None if self.accept.to_ascii_lowercase().contains(Format::Csv.media_type()) => {}
            None | Some(Format::Csv) => self.named = Some(Format::Csv),
            Some(other) => {
                return Err(HttpError::bad_request(format!(
                    "`spreadsheet` gives CSV, not {other}"
                )));
            }
        }
        Ok(())
    }

    pub fn choose(&self, shape: Shape) -> Result<Format, HttpError> {
        let named = self.named.and_then(|format| format.suited_to(shape));
        // rdflib asks for solutions whatever the query, and then reads what it is given.
        let nearest = || Shape::Solutions.negotiate(&self.accept)?.suited_to(shape);
        named.or_else(|| shape.negotiate(&self.accept)).or_else(nearest).ok_or_else(|| {
            let offered = Vec::from_iter(shape.formats().into_iter().map(Format::media_type));
            let (asked, offered) = (excerpt(&self.accept), offered.join(", "));
            let reason =
                format!("this answer cannot be given as \"{asked}\"; accept one of {offered}");
            HttpError(StatusCode::NOT_ACCEPTABLE, reason)
        })
    }
}
