//! Lowers triple patterns, with their triple terms, property paths and freetext searches.

use oxrdf::Term;
use quadmill_upi::Tag;
use spargebra::algebra::PropertyPathExpression as PathExpression;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::lower::Lowering;
use super::node::{Kind, Node};
use super::{Automaton, Operand, Path, Triple, TripleTerm};
use crate::execute::Context;
use crate::text::{self, TextPattern};
use crate::{Result, Rows};

impl Lowering<'_> {
    pub(super) fn triples(
        &mut self,
        patterns: &[TriplePattern],
        members: &mut Vec<Node>,
    ) -> Result<()> {
        let (patterns, searches) = text::lift(patterns)?;
        for search in &searches {
            self.search(search, members)?;
        }
        for pattern in &patterns {
            let mut triple = Triple::new(self.operands(pattern, members)?, self.graph.clone());
            if let (TermPattern::Triple(_), Some(slot)) = (&pattern.object, triple.terms[2].slot())
            {
                triple.narrow(slot, &vec![Tag::TRIPLE_TERM.upis()]);
            }
            members.push(self.node(Kind::Triple(triple))?);
        }
        Ok(())
    }

    fn operands(
        &mut self,
        pattern: &TriplePattern,
        members: &mut Vec<Node>,
    ) -> Result<[Operand; 3]> {
        Ok([
            self.operand(&pattern.subject, members)?,
            self.predicate(&pattern.predicate)?,
            self.operand(&pattern.object, members)?,
        ])
    }

    pub(super) fn predicate(&mut self, pattern: &NamedNodePattern) -> Result<Operand> {
        Ok(match pattern {
            NamedNodePattern::NamedNode(iri) => Operand::Constant(self.context.terms.intern(iri)?),
            NamedNodePattern::Variable(name) => Operand::Variable(self.variables.slot(name)),
        })
    }

    /// A triple term with variables becomes a hidden variable, and a member that takes it apart.
    pub(super) fn operand(
        &mut self,
        pattern: &TermPattern,
        members: &mut Vec<Node>,
    ) -> Result<Operand> {
        let terms = &self.context.terms;
        Ok(match pattern {
            TermPattern::NamedNode(iri) => Operand::Constant(terms.intern(iri)?),
            TermPattern::Literal(literal) => Operand::Constant(terms.intern(literal)?),
            TermPattern::Variable(name) => Operand::Variable(self.variables.slot(name)),
            TermPattern::BlankNode(node) => Operand::Variable(self.variables.blank_node(node)),
            TermPattern::Triple(triple) => {
                let parts = self.operands(triple, members)?;
                let is_ground = parts.iter().all(|part| part.slot().is_none());
                if is_ground && let Ok(term) = Term::try_from(pattern.clone()) {
                    return Ok(Operand::Constant(terms.intern(&term)?));
                }
                for member in members
                    .iter_mut()
                    .rev()
                    .take_while(|each| matches!(each.kind, Kind::TripleTerm(_)))
                {
                    if let Kind::TripleTerm(term) = &mut member.kind {
                        term.is_inner |= parts.contains(&Operand::Variable(term.whole));
                    }
                }
                let whole = self.variables.hidden();
                members.push(self.node(Kind::TripleTerm(TripleTerm {
                    whole,
                    parts,
                    is_inner: false,
                }))?);
                Operand::Variable(whole)
            }
        })
    }

    /// Sequences and alternatives become joins and unions, which keep their repeats.
    pub(super) fn path(
        &mut self,
        [subject, object]: [Operand; 2],
        path: &PathExpression,
        members: &mut Vec<Node>,
    ) -> Result<()> {
        let (terms, graph) = (&self.context.terms, self.graph.clone());
        let kind = match path {
            PathExpression::NamedNode(predicate) => {
                let predicate = Operand::Constant(terms.intern(predicate)?);
                Kind::Triple(Triple::new([subject, predicate, object], graph))
            }
            PathExpression::NegatedPropertySet(excluded) => {
                let predicate = Operand::Variable(self.variables.hidden());
                let excluded =
                    excluded.iter().map(|iri| terms.intern(iri)).collect::<Result<_>>()?;
                Kind::Triple(Triple {
                    excluded,
                    ..Triple::new([subject, predicate, object], graph)
                })
            }
            PathExpression::Reverse(path) => return self.path([object, subject], path, members),
            PathExpression::Sequence(first, second) => {
                let middle = Operand::Variable(self.variables.hidden());
                self.path([subject, middle], first, members)?;
                return self.path([middle, object], second, members);
            }
            PathExpression::Alternative(..) => {
                Kind::Union(self.alternatives([subject, object], path)?)
            }
            _ => {
                let automata =
                    [Automaton::new(path, false, terms)?, Automaton::new(path, true, terms)?];
                Kind::Path(Path {
                    ends: [subject, object],
                    automata,
                    graph,
                    text: path.to_string(),
                })
            }
        };
        members.push(self.node(kind)?);
        Ok(())
    }

    fn alternatives(&mut self, ends: [Operand; 2], path: &PathExpression) -> Result<Vec<Node>> {
        let (mut open, mut branches) = (vec![path], Vec::new());
        while let Some(path) = open.pop() {
            if let PathExpression::Alternative(either, or) = path {
                open.extend([&**or, &**either]);
                continue;
            }
            let mut members = Vec::new();
            self.path(ends, path, &mut members)?;
            branches.push(self.node(Kind::Join(members, Vec::new()))?);
        }
        Ok(branches)
    }

    /// Searches at once, so that the planner knows how many hits there are.
    fn search(&mut self, search: &TextPattern, members: &mut Vec<Node>) -> Result<()> {
        let Context { terms, search: index, .. } = self.context;
        let columns = search.run(index, terms, &self.graph.graphs)?;
        let outputs = search.outputs();
        let outputs = outputs.iter().map(|output| self.operand(output, members));
        let mut operands = outputs.collect::<Result<Vec<_>>>()?;
        operands.extend(self.graph.slot.map(Operand::Variable));
        let mut rows = Rows::new(columns.first().map_or(0, Vec::len));
        let mut fits = vec![true; rows.len()];
        for (operand, column) in operands.into_iter().zip(columns) {
            rows.unify(operand, column, &mut fits);
        }
        members.push(self.table(rows.filtered(&fits), format!("search {search}"))?);
        Ok(())
    }
}
