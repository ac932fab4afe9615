//! SPARQL Query Results CSV and TSV.

use super::term::Parts;
use super::{Cells, Output, Writer, parts};
use crate::Result;

pub(super) struct Tsv;

impl Tsv {
    pub fn new(variables: &[String], out: &mut Output<'_>) -> Self {
        let names = Vec::from_iter(variables.iter().map(|name| format!("?{name}")));
        out.push_all([&names.join("\t"), "\n"]);
        Self
    }
}

impl Writer for Tsv {
    #[inline]
    fn row<'a>(&mut self, cells: impl Cells<'a>, out: &mut Output<'_>) -> Result<()> {
        for (column, cell) in cells.enumerate() {
            if column > 0 {
                out.push("\t");
            }
            let Some(text) = cell else { continue };
            match parts(text)? {
                Parts::Literal(literal) if literal.is_bare() => out.push(literal.escaped),
                _ => out.push(text),
            }
        }
        out.push("\n");
        Ok(())
    }
}

pub(super) struct Csv {
    for_spreadsheets: bool,
    has_one_column: bool,
    buffer: String,
}

impl Csv {
    pub fn new(variables: &[String], for_spreadsheets: bool, out: &mut Output<'_>) -> Self {
        // Without the byte order mark, Excel reads the file in a legacy encoding.
        out.push_all([
            if for_spreadsheets { "\u{feff}" } else { "" },
            &variables.join(","),
            "\r\n",
        ]);
        Self { for_spreadsheets, has_one_column: variables.len() == 1, buffer: String::new() }
    }

    fn cell(&mut self, text: &str, out: &mut Output<'_>) -> Result<()> {
        let triple;
        let value = match parts(text)? {
            Parts::Iri(iri) => iri,
            Parts::BlankNode(_) => text,
            Parts::Literal(literal) if self.for_spreadsheets && literal.is_numeral() => {
                out.push(literal.escaped);
                return Ok(());
            }
            Parts::Literal(literal) => literal.value(&mut self.buffer),
            Parts::Triple(_) => {
                triple = plain_triple(text)?;
                &triple
            }
        };
        let is_special = |byte: u8| matches!(byte, b'"' | b',' | b'\r' | b'\n');
        // A spreadsheet may split unquoted text at semicolons, and so start a cell anywhere.
        if self.for_spreadsheets || value.bytes().fold(false, |any, byte| any | is_special(byte)) {
            out.push(if self.for_spreadsheets && could_be_formula(value) { "\"'" } else { "\"" });
            for (index, piece) in value.split('"').enumerate() {
                out.push_all([if index == 0 { "" } else { "\"\"" }, piece]);
            }
            out.push("\"");
        } else {
            out.push(value);
        }
        Ok(())
    }
}

impl Writer for Csv {
    fn row<'a>(&mut self, cells: impl Cells<'a>, out: &mut Output<'_>) -> Result<()> {
        let start = out.bytes.len();
        for (column, cell) in cells.enumerate() {
            if column > 0 {
                out.push(",");
            }
            if let Some(text) = cell {
                self.cell(text, out)?;
            }
        }
        // Readers skip a blank line.
        if self.has_one_column && out.bytes.len() == start {
            out.push("\"\"");
        }
        out.push("\r\n");
        Ok(())
    }
}

fn could_be_formula(value: &str) -> bool {
    let visible = value.trim_start_matches(|c: char| c.is_whitespace() || c.is_control());
    value.starts_with(['\t', '\r', '\n'])
        || visible.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

/// A triple term as the CSV format has it: IRIs bare, and a literal's value in quotes.
fn plain_triple(mut text: &str) -> Result<String> {
    let (mut plain, mut depth) = (String::new(), 0);
    fn bare(node: &str) -> &str {
        node.trim_start_matches('<').trim_end_matches('>')
    }
    loop {
        match parts(text)? {
            Parts::Triple([subject, predicate, object]) => {
                plain.extend(["<<( ", bare(subject), " ", bare(predicate), " "]);
                (text, depth) = (object, depth + 1);
            }
            Parts::Literal(literal) => {
                let value = literal.value(&mut String::new()).replace('"', "\"\"");
                break plain.extend(["\"", &value, "\""]);
            }
            Parts::Iri(_) | Parts::BlankNode(_) => break plain.push_str(bare(text)),
        }
    }
    Ok(plain + &" )>>".repeat(depth))
}
