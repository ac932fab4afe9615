//! Lowers triple patterns, with their triple terms, property paths and freetext searches.

use oxrdf::Term;
use quadmill_upi::Tag;
use spargebra::algebra::PropertyPathExpression as PathExpression;
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::lower::Lowering;
use super::node::{Kind, Node};
use super::{Automaton, Path, Triple, TripleTerm};
use crate::Result;
use crate::slots::Operand;
use crate::text::{self, TextCall, TextSearch};

impl Lowering<'_> {
    pub(super) fn triples(
        &mut self,
        patterns: &[TriplePattern],
        members: &mut Vec<Node>,
    ) -> Result<()> {
        let (patterns, searches) = text::lift(patterns)?;
        for search in searches {
            self.search(search, members)?;
        }
        for pattern in &patterns {
            if let NamedNodePattern::NamedNode(predicate) = &pattern.predicate {
                self.catalog.check_predicate(predicate.as_ref())?;
            }
            let mut triple = Triple::new(self.operands(pattern, members)?, self.graph.clone());
            if let (TermPattern::Triple(_), Some(slot)) = (&pattern.object, triple.terms[2].slot())
            {
                triple.narrow(slot, &vec![Tag::TRIPLE_TERM.upis()]);
            }
            members.push(self.triple(triple)?);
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
            NamedNodePattern::NamedNode(iri) => Operand::Constant(self.catalog.intern(iri)?),
            NamedNodePattern::Variable(name) => Operand::Variable(self.variables.slot(name)),
        })
    }

    /// A triple term with variables becomes a hidden variable, and a member that takes it apart.
    pub(super) fn operand(
        &mut self,
        pattern: &TermPattern,
        members: &mut Vec<Node>,
    ) -> Result<Operand> {
        let catalog = self.catalog;
        Ok(match pattern {
            TermPattern::NamedNode(iri) => Operand::Constant(catalog.intern(iri)?),
            TermPattern::Literal(literal) => Operand::Constant(catalog.intern(literal)?),
            TermPattern::Variable(name) => Operand::Variable(self.variables.slot(name)),
            TermPattern::BlankNode(node) => Operand::Variable(self.variables.blank_node(node)),
            TermPattern::Triple(triple) => {
                let mut parts = self.operands(triple, members)?;
                let is_ground = parts.iter().all(|part| part.slot().is_none());
                if is_ground && let Ok(term) = Term::try_from(pattern.clone()) {
                    return Ok(Operand::Constant(catalog.intern(&term)?));
                }
                parts[2] = self.inner_object(parts, members)?;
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

    /// Refuses a path that steps along another store's magic predicate.
    pub(super) fn check_predicates(&self, path: &PathExpression) -> Result<()> {
        let mut open = vec![path];
        while let Some(path) = open.pop() {
            match path {
                PathExpression::NamedNode(predicate) => {
                    self.catalog.check_predicate(predicate.as_ref())?;
                }
                PathExpression::NegatedPropertySet(_) => {}
                PathExpression::Sequence(first, second)
                | PathExpression::Alternative(first, second) => open.extend([&**first, &**second]),
                PathExpression::Reverse(inner)
                | PathExpression::ZeroOrMore(inner)
                | PathExpression::OneOrMore(inner)
                | PathExpression::ZeroOrOne(inner) => open.push(inner),
            }
        }
        Ok(())
    }

    /// Sequences and alternatives become joins and unions, which keep duplicates.
    pub(super) fn path(
        &mut self,
        [subject, object]: [Operand; 2],
        path: &PathExpression,
        members: &mut Vec<Node>,
    ) -> Result<()> {
        let (catalog, graph) = (self.catalog, self.graph.clone());
        let node = match path {
            PathExpression::NamedNode(predicate) => {
                let predicate = Operand::Constant(catalog.intern(predicate)?);
                self.triple(Triple::new([subject, predicate, object], graph))?
            }
            PathExpression::NegatedPropertySet(excluded) => {
                let predicate = Operand::Variable(self.variables.hidden());
                let excluded =
                    excluded.iter().map(|iri| catalog.intern(iri)).collect::<Result<_>>()?;
                self.triple(Triple {
                    excluded,
                    ..Triple::new([subject, predicate, object], graph)
                })?
            }
            PathExpression::Reverse(path) => return self.path([object, subject], path, members),
            PathExpression::Sequence(first, second) => {
                let middle = Operand::Variable(self.variables.hidden());
                self.path([subject, middle], first, members)?;
                return self.path([middle, object], second, members);
            }
            PathExpression::Alternative(..) => {
                let branches = self.alternatives([subject, object], path)?;
                self.node(Kind::Union(branches))?
            }
            _ => {
                let automata =
                    [Automaton::new(path, false, catalog)?, Automaton::new(path, true, catalog)?];
                self.node(Kind::Path(Path {
                    ends: [subject, object],
                    automata,
                    graph,
                    text: path.to_string(),
                }))?
            }
        };
        members.push(node);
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

    /// Searches at once if it can, so that the planner knows how many hits there are.
    fn search(&mut self, call: TextCall, members: &mut Vec<Node>) -> Result<()> {
        let outputs = call.outputs().iter().map(|output| self.operand(output, members));
        let mut columns = outputs.collect::<Result<Vec<_>>>()?;
        columns.extend(self.graph.slot.map(Operand::Variable));
        let inputs = call.inputs().map(|name| (name.clone(), self.variables.slot(name))).collect();
        let search = TextSearch { call, inputs, columns, graphs: self.graph.graphs.clone() };
        members.push(if search.inputs.is_empty() {
            let (hits, label) = self.catalog.search(&search)?;
            self.table(hits, label)?
        } else {
            self.node(Kind::Search(search))?
        });
        Ok(())
    }
}
