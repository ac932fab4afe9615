//! How the cells of a row become terms.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::Write;

use oxrdf::{Literal, NamedNode, Term};
use serde::{Deserialize, Serialize};

use super::fault;
use crate::namespaces::Namespaces;
use crate::syntax::check::check_datatype;
use crate::syntax::{Fault, check_iri, excerpt, parse_iri};

/// What `--subject`, `--vocabulary` and `--column` say.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableMapping {
    subject: Template<String>,
    vocabulary: String,
    columns: BTreeMap<String, Values<String>>,
}

/// `C` is how a column is known: by its name, or, once the header is read, by its number.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Values<C> {
    Typed(String),
    Iris(Template<C>),
}

/// An IRI with cells in it: `start`, then each column followed by its text.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Template<C> {
    start: String,
    holes: Vec<(C, String)>,
}

impl TableMapping {
    /// Each of `columns` is `NAME=DATATYPE` or `NAME=TEMPLATE`.
    pub fn new(
        subject: &str,
        vocabulary: &str,
        columns: &[String],
        namespaces: &Namespaces,
    ) -> Result<Self, Fault> {
        let mut mapping = Self {
            subject: Template::parse(subject, namespaces)?,
            vocabulary: parse_iri(vocabulary, namespaces)?,
            columns: BTreeMap::new(),
        };
        for column in columns {
            let (name, rule) = column.split_once('=').ok_or_else(|| {
                fault(format!("'{}' is not NAME=DATATYPE or NAME=TEMPLATE", excerpt(column)))
            })?;
            let values = if rule.contains(['{', '}']) {
                Values::Iris(Template::parse(rule, namespaces)?)
            } else {
                let datatype = parse_iri(rule, namespaces)?;
                check_datatype(&typed("", &datatype))?;
                Values::Typed(datatype)
            };
            if mapping.columns.insert(name.trim().to_owned(), values).is_some() {
                return Err(fault(format!("the column \"{}\" is given twice", excerpt(name))));
            }
        }
        Ok(mapping)
    }

    pub(super) fn columns_named(&self) -> Vec<&str> {
        let templates = self.columns.values().filter_map(|values| match values {
            Values::Iris(template) => Some(template),
            Values::Typed(_) => None,
        });
        let holes = [&self.subject].into_iter().chain(templates).flat_map(|t| &t.holes);
        holes.map(|(name, _)| name).chain(self.columns.keys()).map(String::as_str).collect()
    }

    pub(super) fn bind(&self, names: &[String]) -> Result<Bound, Fault> {
        let mut numbers = BTreeMap::new();
        for (number, name) in names.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
            if numbers.insert(name.as_str(), number).is_some() {
                return Err(fault(format!(
                    "two columns are named \"{}\"; rename one",
                    excerpt(name)
                )));
            }
        }
        let bind = |template: &Template<String>| Template {
            start: template.start.clone(),
            holes: (template.holes.iter())
                .filter_map(|(name, text)| Some((*numbers.get(name.as_str())?, text.clone())))
                .collect(),
        };
        let column = |name: &String| {
            let mut predicate = self.vocabulary.clone();
            push_encoded(name, &mut predicate);
            let values = self.columns.get(name).map(|values| match values {
                Values::Typed(datatype) => Values::Typed(datatype.clone()),
                Values::Iris(template) => Values::Iris(bind(template)),
            });
            Column { name: name.clone(), predicate: NamedNode::new_unchecked(predicate), values }
        };
        Ok(Bound { subject: bind(&self.subject), columns: names.iter().map(column).collect() })
    }
}

impl Template<String> {
    fn parse(text: &str, namespaces: &Namespaces) -> Result<Self, Fault> {
        let malformed = || {
            let text = excerpt(text);
            fault(format!(
                "'{text}' is not a template: an IRI with {{column}} in it, as in https://e/person/{{id}}"
            ))
        };
        let inner = text.strip_prefix('<').and_then(|text| text.strip_suffix('>'));
        let mut pieces = inner.unwrap_or(text).split('{');
        let start = match pieces.next().unwrap_or_default() {
            "" => String::new(),
            start if inner.is_some() => start.to_owned(),
            start => parse_iri(start, namespaces)?,
        };
        let hole = |piece: &str| {
            let (name, text) = piece.split_once('}').filter(|(name, _)| !name.trim().is_empty())?;
            Some((name.trim().to_owned(), text.to_owned()))
        };
        let holes: Vec<_> = pieces.map(hole).collect::<Option<_>>().ok_or_else(malformed)?;
        if holes.is_empty() {
            return Err(malformed());
        }
        let sample: String = holes.iter().flat_map(|(_, text)| ["x", text]).collect();
        check_iri(&[if start.is_empty() { "x:" } else { &start }, &sample].concat())
            .enforce(false)?;
        Ok(Self { start, holes })
    }
}

/// A mapping fitted to one header.
pub(super) struct Bound {
    subject: Template<usize>,
    columns: Vec<Column>,
}

struct Column {
    name: String,
    predicate: NamedNode,
    /// `None` keeps the cell as a string.
    values: Option<Values<usize>>,
}

impl Bound {
    pub fn subject(&self, cells: &[Cow<'_, str>]) -> Result<NamedNode, Fault> {
        self.fill(&self.subject, cells)
    }

    /// The predicate and object of a filled cell; `None` if its column has no name.
    pub fn property(
        &self,
        number: usize,
        cells: &[Cow<'_, str>],
    ) -> Result<Option<(NamedNode, Term)>, Fault> {
        let Some(column) = self.columns.get(number).filter(|column| !column.name.is_empty()) else {
            return Ok(None);
        };
        let object = match &column.values {
            None => Literal::new_simple_literal(&*cells[number]).into(),
            Some(Values::Typed(datatype)) => typed(cells[number].trim(), datatype),
            Some(Values::Iris(template)) => self.fill(template, cells)?.into(),
        };
        Ok(Some((column.predicate.clone(), object)))
    }

    fn fill(&self, template: &Template<usize>, cells: &[Cow<'_, str>]) -> Result<NamedNode, Fault> {
        let mut iri = template.start.clone();
        for (number, text) in &template.holes {
            match cells.get(*number).map_or("", |cell| cell.trim()) {
                "" => {
                    let name = excerpt(&self.columns[*number].name);
                    return Err(fault(format!(
                        "the cell \"{name}\" is empty, but an IRI is made from it"
                    )));
                }
                // A cell that starts the IRI is one already.
                cell if iri.is_empty() => iri.push_str(cell),
                cell => push_encoded(cell, &mut iri),
            }
            iri.push_str(text);
        }
        Ok(NamedNode::new_unchecked(iri))
    }
}

fn typed(value: &str, datatype: &str) -> Term {
    Literal::new_typed_literal(value, NamedNode::new_unchecked(datatype)).into()
}

/// Percent-encodes all but letters, digits and `-._~`, so that a cell cannot change an IRI's shape.
fn push_encoded(text: &str, iri: &mut String) {
    for character in text.chars() {
        if character.is_alphanumeric() || "-._~".contains(character) {
            iri.push(character);
        } else {
            for byte in character.encode_utf8(&mut [0; 4]).bytes() {
                let _ = write!(iri, "%{byte:02X}");
            }
        }
    }
}
