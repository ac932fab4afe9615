//! How the cells of a row become terms.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use oxrdf::{Literal, NamedNode, Term};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use super::notation::{Notation, Setting};
use super::template::{Template, push_encoded};
use super::values::{TypedColumn, ValueKind};
use super::{fault, names};
use crate::namespaces::Namespaces;
use crate::syntax::check::check_datatype;
use crate::syntax::{Fault, excerpt, parse_iri};

/// What the flags for a table say.
///
/// It is stored with rejects, and is part of the key of a file's progress. So its fields stay as
/// they are, and a further flag is a further entry in `rules`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableMapping {
    subject: Template<String>,
    vocabulary: String,
    /// Sorted, each with the name of its column. A setting with no name holds for the whole table.
    rules: Vec<(String, Rule)>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Rule {
    Typed(String),
    Iris(Template<String>),
    Setting(Setting),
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
            rules: Vec::new(),
        };
        for column in columns {
            let (name, rule) = column.split_once('=').ok_or_else(|| {
                fault(format!("'{}' is not NAME=DATATYPE or NAME=TEMPLATE", excerpt(column)))
            })?;
            let rule = if rule.contains(['{', '}']) {
                Rule::Iris(Template::parse(rule, namespaces)?)
            } else {
                let datatype = parse_iri(rule, namespaces)?;
                check_datatype(&typed("", &datatype))?;
                Rule::Typed(datatype)
            };
            if mapping.rules.iter().any(|(known, _)| known == name.trim()) {
                return Err(fault(format!("the column \"{}\" is given twice", excerpt(name))));
            }
            mapping.rules.push((name.trim().to_owned(), rule));
        }
        mapping.rules.sort();
        Ok(mapping)
    }

    /// Takes one of the flags that say how values are written, such as `--dates` with `born=dmy`.
    pub fn set(&mut self, flag: &str, value: &str) -> Result<(), Fault> {
        let (column, setting) = Setting::parse(flag, value)?;
        let mut name = "";
        if let Some((bears_on, datatype)) = setting.scope() {
            let fitting = self.rules.iter().filter(|(_, rule)| {
                matches!(rule, Rule::Typed(datatype) if ValueKind::of(datatype).is_some_and(bears_on))
            });
            let fitting = Vec::from_iter(fitting.map(|(name, _)| name.as_str()));
            let found = match column {
                Some(column) => names::position(&fitting, column).ok().map(|at| fitting[at]),
                None => (!fitting.is_empty()).then_some(""),
            };
            name = found.ok_or_else(|| {
                let name = excerpt(column.unwrap_or("NAME"));
                fault(format!("{flag} needs a typed column, as in --column {name}={datatype}"))
            })?;
        }
        if self.settings(name).any(|earlier| earlier.contradicts(&setting)) {
            return Err(fault(format!("{flag} {} contradicts an earlier {flag}", excerpt(value))));
        }
        self.rules.push((name.to_owned(), Rule::Setting(setting)));
        self.rules.sort();
        self.rules.dedup();
        Ok(())
    }

    fn settings(&self, column: &str) -> impl Iterator<Item = &Setting> {
        self.rules.iter().filter_map(move |(name, rule)| match rule {
            Rule::Setting(setting) if name == column => Some(setting),
            _ => None,
        })
    }

    /// The settings for the whole table.
    pub(super) fn notation(&self) -> Notation {
        self.settings("").fold(Notation::default(), Notation::with)
    }

    /// The names of `--column`, then those in templates.
    pub(super) fn columns_named(&self) -> Vec<&str> {
        let columns = self.rules.iter().filter(|(_, rule)| !matches!(rule, Rule::Setting(_)));
        let templates = self.rules.iter().filter_map(|(_, rule)| match rule {
            Rule::Iris(template) => Some(template),
            Rule::Typed(_) | Rule::Setting(_) => None,
        });
        let holes = [&self.subject].into_iter().chain(templates).flat_map(|t| &t.holes);
        columns.map(|(name, _)| name.as_str()).chain(holes.map(|(name, _)| name.as_str())).collect()
    }

    /// Also gives the columns whose values may need another spelling.
    pub(super) fn bind(
        &self,
        header: &[String],
    ) -> Result<(BoundMapping, Vec<TypedColumn>), Fault> {
        let mut columns = self.name_columns(header)?;
        let mut typed = Vec::new();
        for (name, rule) in &self.rules {
            let values = match rule {
                Rule::Typed(datatype) => Values::Typed(datatype.clone()),
                Rule::Iris(template) => Values::Iris(template.bind(header)?),
                Rule::Setting(_) => continue,
            };
            let number = names::position(header, name)?;
            if columns[number].values.replace(values).is_some() {
                let name = excerpt(&header[number]);
                return Err(fault(format!("two --column flags name the column \"{name}\"")));
            }
            if let Rule::Typed(datatype) = rule {
                let notation = self.settings(name).fold(self.notation(), Notation::with);
                typed.extend(TypedColumn::new(number, name, datatype, notation));
            }
        }
        Ok((BoundMapping { subject: self.subject.bind(header)?, columns }, typed))
    }

    /// A column that the flags name is spelled as they spell it, so that its predicate is the same
    /// in every file.
    fn name_columns(&self, header: &[String]) -> Result<Vec<Column>, Fault> {
        let mut spellings = BTreeMap::new();
        for name in self.columns_named() {
            spellings.entry(names::position(header, name)?).or_insert(name);
        }
        let (mut columns, mut seen) = (Vec::new(), BTreeSet::new());
        for (number, name) in header.iter().enumerate() {
            let parsed: String = spellings.get(&number).unwrap_or(&name.as_str()).nfc().collect();
            let mut predicate = self.vocabulary.clone();
            push_encoded(&parsed, &mut predicate);
            if !name.is_empty() && !seen.insert(String::from_iter(name.nfc())) {
                let name = excerpt(name);
                return Err(fault(format!("two columns are named \"{name}\"; rename one")));
            }
            let predicate = NamedNode::new_unchecked(predicate);
            columns.push(Column { name: name.clone(), predicate, values: None });
        }
        Ok(columns)
    }
}

/// A mapping whose column names have been resolved against one header.
pub(super) struct BoundMapping {
    subject: Template<usize>,
    columns: Vec<Column>,
}

struct Column {
    name: String,
    predicate: NamedNode,
    /// `None` keeps the cell as a string.
    values: Option<Values>,
}

enum Values {
    Typed(String),
    Iris(Template<usize>),
}

impl BoundMapping {
    /// The columns that the subject is made from.
    pub fn keys(&self) -> Vec<usize> {
        self.subject.holes.iter().map(|(number, _)| *number).collect()
    }

    pub fn is_named(&self, number: usize) -> bool {
        self.columns.get(number).is_some_and(|column| !column.name.is_empty())
    }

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
