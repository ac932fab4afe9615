//! Gathers statements into batches, and refuses the terms that no other way in accepts.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use quadmill_formats::syntax::{
    Fault, MAX_DEPTH, MAX_TERM_BYTES, Reason, check_iri, check_language, check_size, excerpt,
};
use quadmill_storage::{Batch, Change};
use quadmill_upi::{Upi, canonical};

use crate::results::term::{Parts, Suffix};
use crate::{Error, Result};

const BATCH_BYTES: usize = 1 << 20;

/// Four terms, each with its canonical text. A term that stores no text may leave it out.
pub(super) type Statement<'a> = [(Upi, &'a str); 4];

/// Takes the batches of an update, in order.
pub(super) type Sink<'a> = &'a mut dyn FnMut(Batch) -> Result<()>;

/// Adds, or deletes. The last of them reach the sink only in [`Changes::finish`].
pub(super) struct Changes<'a> {
    change: Change,
    batch: Batch,
    indexes: HashMap<Upi, u32>,
    sink: Sink<'a>,
}

impl<'a> Changes<'a> {
    pub fn new(change: Change, sink: Sink<'a>) -> Self {
        Self { change, batch: Batch::default(), indexes: HashMap::new(), sink }
    }

    pub fn push(&mut self, statement: Statement<'_>) -> Result<()> {
        let refused = |fault| Error::Update(format!("{fault}; the update changed nothing"));
        if self.change == Change::Add {
            check_size(statement.map(|(_, text)| text)).map_err(refused)?;
        }
        let mut row = [0; 4];
        for (index, (upi, text)) in row.iter_mut().zip(statement) {
            *index = match self.indexes.entry(upi) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(new) if !upi.has_text() => *new.insert(self.batch.push_term(upi, "")),
                Entry::Vacant(new) => {
                    if self.change == Change::Add {
                        check(text).map_err(refused)?;
                    }
                    *new.insert(self.batch.push_term(upi, text))
                }
            };
        }
        self.batch.push(self.change, row);
        if self.batch.bytes() >= BATCH_BYTES {
            self.indexes.clear();
            (self.sink)(std::mem::take(&mut self.batch))?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<()> {
        (self.sink)(self.batch)
    }
}

/// Passes only a text that reads back as one term, so that no export can be forged.
fn check(whole: &str) -> Result<(), Fault> {
    if whole.len() > MAX_TERM_BYTES + 2 {
        return Err(Fault::too_large("a term"));
    }
    let malformed = || Fault::new(Reason::Syntax, format!("{} is not a term", excerpt(whole)));
    let node = |text| match Parts::of(text) {
        Some(Parts::Iri(iri)) => check_iri(iri).enforce(false),
        Some(Parts::BlankNode(label)) if !label.contains(|c| c <= ' ' || c == '"') => Ok(()),
        _ => Err(malformed()),
    };
    let mut text = whole;
    for _ in 0..=MAX_DEPTH {
        match Parts::of(text) {
            Some(Parts::Triple([subject, predicate, object])) => {
                node(subject).and(node(predicate))?;
                text = object;
            }
            Some(Parts::Literal(literal))
                if canonical::is_string_body(literal.escaped.as_bytes()) =>
            {
                return check_suffix(literal.suffix);
            }
            _ => return node(text),
        }
    }
    Err(Fault::too_deep())
}

fn check_suffix(suffix: Suffix<'_>) -> Result<(), Fault> {
    match suffix {
        Suffix::None => Ok(()),
        Suffix::Language { tag, .. } => check_language(tag).enforce(false),
        Suffix::Datatype(iri) => check_iri(iri).enforce(false),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_text_that_would_read_as_other_terms_is_refused() {
        for forged in [
            "<http://e/a> <http://e/b>",
            "<http://e/a\n>",
            "<relative>",
            r#""x"^^<http://e/t> . <http://e/a> <http://e/p> "y"^^<http://e/t>"#,
            r#""x"@en . _:a"#,
            "<<( _:a <http://e/p|> _:b )>>",
            "_:a <http://e/p>",
        ] {
            assert!(super::check(forged).is_err(), "{forged}");
        }
        super::check(r#"<<( _:a <http://e/p> <<( _:b <http://e/p> "\" )>>"@en--rtl )>> )>>"#)
            .unwrap();
    }
}
