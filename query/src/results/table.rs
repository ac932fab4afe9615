//! Aligned columns for people, with terms as in Turtle. Control characters are escaped.
//!
//! The first rows are held back to find the widths. A later cell that is wider is never cut.

use std::fmt::Write as _;

use quadmill_formats::namespaces::Namespaces;

use super::term::{Parts, Suffix};
use super::{Cells, Output, Writer, parts};
use crate::Result;

const SAMPLE_BYTES: usize = 128 << 10;
/// One long cell should not push all its neighbours off the screen.
const MAX_WIDTH: usize = 60;

pub(super) struct Table<'a> {
    namespaces: &'a Namespaces,
    /// The titles, and the rows that wait for the widths.
    held: Vec<Vec<String>>,
    held_bytes: usize,
    widths: Option<Vec<usize>>,
}

impl<'a> Table<'a> {
    pub fn new(variables: &[String], namespaces: &'a Namespaces) -> Self {
        Self { namespaces, held: vec![variables.to_vec()], held_bytes: 0, widths: None }
    }

    fn shown(&self, text: &str) -> Result<String> {
        let short = match parts(text)? {
            Parts::Iri(iri) => self.shortened(iri),
            Parts::Literal(literal) if literal.is_bare() => Some(literal.escaped.to_owned()),
            Parts::Literal(literal) => match literal.suffix {
                Suffix::Datatype(iri) => {
                    self.shortened(iri).map(|name| format!("\"{}\"^^{name}", literal.escaped))
                }
                _ => None,
            },
            Parts::BlankNode(_) | Parts::Triple(_) => None,
        };
        let mut shown = String::new();
        for letter in short.as_deref().unwrap_or(text).chars() {
            if quadmill_upi::is_printable(letter) {
                shown.push(letter);
            } else {
                let _ = write!(shown, "\\u{:04X}", u32::from(letter));
            }
        }
        Ok(shown)
    }

    fn shortened(&self, iri: &str) -> Option<String> {
        let is_plain = |local: &str| {
            !local.starts_with('-')
                && local.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
        };
        let names = self.namespaces.iter().filter_map(|(name, start)| {
            Some((name, iri.strip_prefix(start).filter(|local| is_plain(local))?))
        });
        names.min_by_key(|(_, local)| local.len()).map(|(name, local)| format!("{name}:{local}"))
    }

    fn release(&mut self, out: &mut Output<'_>) {
        let mut rows = std::mem::take(&mut self.held);
        let Some(titles) = rows.first() else { return };
        let widths = Vec::from_iter((0..titles.len()).map(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0).min(MAX_WIDTH)
        }));
        rows.insert(1, widths.iter().map(|width| "-".repeat(*width)).collect());
        rows.iter().for_each(|row| line(row, &widths, out));
        self.widths = Some(widths);
    }
}

impl Writer for Table<'_> {
    fn row<'a>(&mut self, cells: impl Cells<'a>, out: &mut Output<'_>) -> Result<()> {
        let shown = cells.map(|cell| cell.map_or(Ok(String::new()), |text| self.shown(text)));
        let row = shown.collect::<Result<Vec<_>>>()?;
        if let Some(widths) = &self.widths {
            line(&row, widths, out);
            return Ok(());
        }
        let overhead = size_of::<String>();
        self.held_bytes += overhead + row.iter().map(|cell| cell.len() + overhead).sum::<usize>();
        self.held.push(row);
        if self.held_bytes >= SAMPLE_BYTES {
            self.release(out);
        }
        Ok(())
    }

    fn finish(mut self, out: &mut Output<'_>) -> Result<()> {
        self.release(out);
        Ok(())
    }
}

fn line(row: &[String], widths: &[usize], out: &mut Output<'_>) {
    let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
    out.push_all([cells.collect::<String>().trim_end_matches(' '), "\n"]);
}
