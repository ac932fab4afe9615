//! Triple terms from their parts, and back. A triple term's UPI is a hash, so both go by text.

use std::rc::Rc;

use quadmill_upi::{DecodeError, Kind, Upi};

use super::{Names, Operator};
use crate::Result;
use crate::expression::split_triple;
use crate::plan::TripleTerm;
use crate::rows::{Rows, UNBOUND};
use crate::terms::Terms;

/// Whether RDF allows these as a subject, a predicate and an object.
pub(super) fn is_legal(triple: [Upi; 3]) -> bool {
    matches!(
        triple.map(|term| term.tag().kind()),
        [Some(Kind::Iri | Kind::BlankNode), Some(Kind::Iri), Some(_)]
    )
}

/// The triple term of each row, or unbound where that would be illegal.
pub(super) fn pack(parts: [Vec<Upi>; 3], keeps_text: bool, terms: &Terms) -> Result<Vec<Upi>> {
    let (len, texts) = (parts[0].len(), terms.texts(&parts.concat())?);
    let pack_row = |row: usize| {
        if !is_legal([0, 1, 2].map(|place| parts[place][row])) {
            return Ok(UNBOUND);
        }
        let [subject, predicate, object] = [0, 1, 2].map(|place| texts.get(place * len + row));
        let text = format!("<<( {subject} {predicate} {object} )>>");
        if keeps_text { terms.intern_text(&text) } else { Ok(terms.encoder().encode_text(&text)) }
    };
    (0..len).map(pack_row).collect()
}

fn describe(verb: &str, term: &TripleTerm, names: &Names<'_>) -> Result<String> {
    Ok(format!("{verb} {} as <<( {} )>>", names.slot(term.whole), names.operands(&term.parts)?))
}

pub(super) struct Pack {
    pub term: TripleTerm,
    pub terms: Rc<Terms>,
}

impl Operator for Pack {
    fn push(&mut self, mut rows: Rows) -> Result<Option<Rows>> {
        let TripleTerm { whole, parts, is_inner } = self.term;
        let packed = pack(parts.map(|part| rows.values(part)), is_inner, &self.terms)?;
        let mut is_match: Vec<bool> = packed.iter().map(|term| *term != UNBOUND).collect();
        rows.unify(crate::slots::Operand::Variable(whole), packed, &mut is_match);
        Ok(Some(rows.filtered(&is_match)))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        describe("make", &self.term, names)
    }
}

pub(super) struct Unpack {
    pub term: TripleTerm,
    pub terms: Rc<Terms>,
}

impl Operator for Unpack {
    fn push(&mut self, rows: Rows) -> Result<Option<Rows>> {
        let is_triple = |term: Upi| term.tag().kind() == Some(Kind::TripleTerm);
        let are_triples: Vec<bool> =
            rows.full_column(self.term.whole).into_iter().map(is_triple).collect();
        let mut rows = rows.filtered(&are_triples);
        let wholes = rows.full_column(self.term.whole);
        let texts = self.terms.texts(&wholes)?;
        let parts = wholes
            .iter()
            .enumerate()
            .map(|(row, whole)| split_triple(texts.get(row)).ok_or(DecodeError::Malformed(*whole)));
        let parts = parts.collect::<Result<Vec<_>, _>>()?;
        let mut is_match = vec![true; rows.len()];
        // Constants go first, so that the texts of rows that they rule out are not kept.
        let mut places = [0, 1, 2];
        places.sort_by_key(|place| self.term.parts[*place].slot().is_some());
        for place in places {
            let operand = self.term.parts[place];
            let column = parts.iter().zip(&is_match).map(|(parts, is_match)| {
                match *is_match && operand.slot().is_some() {
                    true => self.terms.intern_text(parts[place]),
                    false => Ok(self.terms.encoder().encode_text(parts[place])),
                }
            });
            rows.unify(operand, column.collect::<Result<_>>()?, &mut is_match);
        }
        Ok(Some(rows.filtered(&is_match)))
    }

    fn describe(&self, names: &Names<'_>) -> Result<String> {
        describe("match", &self.term, names)
    }
}
