//! Triple patterns, with their lists, collections, reifiers and annotations written out.
//!
//! The triples inside a term come before the triple that uses the term.

use std::mem;

use foldhash::HashSet;
use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, NamedNodeRef, Variable};
use spargebra::algebra::{GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::lexer::Kind;
use super::limits::TERM_BYTES;
use super::parser::{Parser, Result};
use super::tree::join;

enum Item {
    Triple(TriplePattern),
    Path(GraphPattern),
}

#[derive(Clone)]
enum Verb {
    Variable(Variable),
    Path(Path),
}

impl Parser<'_> {
    pub fn at_triples(&self) -> bool {
        self.at_node_name() || self.at_literal() || self.token.is_any(&["(", "<<", "<<("])
    }

    fn at_node_name(&self) -> bool {
        self.at_variable() || self.at_iri() || self.token.kind == Kind::BlankNode || self.at("[")
    }

    fn at_verb(&self) -> bool {
        let at_path = self.allows_paths && self.token.is_any(&["(", "^", "!"]);
        at_path || self.at_variable() || self.at_iri() || self.at_a()
    }

    /// Triples without paths.
    pub fn template(&mut self) -> Result<Vec<TriplePattern>> {
        let triple = |item| if let Item::Triple(triple) = item { Some(triple) } else { None };
        Ok(self.items(false)?.into_iter().filter_map(triple).collect())
    }

    /// Triples and paths. The triples after a path join those before it if they share a blank
    /// node, so that a freetext pattern stays with its lists.
    pub fn triples_block(&mut self) -> Result<GraphPattern> {
        // Each basic graph pattern with the paths after it, and the blank nodes of the last.
        let (mut parts, mut nodes) = (vec![(Vec::new(), Vec::new())], HashSet::default());
        let mut items = self.items(true)?.into_iter().peekable();
        while items.peek().is_some() {
            let (mut triples, mut paths) = (Vec::new(), Vec::new());
            while let Some(item) =
                items.next_if(|it| paths.is_empty() || matches!(it, Item::Path(_)))
            {
                match item {
                    Item::Triple(triple) => triples.push(triple),
                    Item::Path(path) => paths.push(path),
                }
            }
            let terms = triples.iter().flat_map(|triple| [&triple.subject, &triple.object]);
            let own: HashSet<_> =
                terms.filter(|term| matches!(term, TermPattern::BlankNode(_))).cloned().collect();
            if let Some(last) = parts.last_mut().filter(|_| !own.is_disjoint(&nodes)) {
                last.0.extend(triples);
                last.1.extend(paths);
                nodes.extend(own);
            } else {
                parts.push((triples, paths));
                nodes = own;
            }
        }
        let parts = parts.into_iter().flat_map(|(patterns, paths)| {
            [GraphPattern::Bgp { patterns }].into_iter().chain(paths)
        });
        Ok(parts.fold(GraphPattern::default(), join))
    }

    fn items(&mut self, allows_paths: bool) -> Result<Vec<Item>> {
        self.allows_paths = allows_paths;
        let mut items = Vec::new();
        while self.at_triples() {
            let (is_reified, mut inside) = (self.at("<<"), Vec::new());
            let subject = self.node(&mut inside)?;
            // Only a subject that holds triples may go without predicates.
            let may_stand_alone = !inside.is_empty();
            // A reified subject's triples follow those of the objects, and any other's precede them.
            if !is_reified {
                items.append(&mut inside);
            }
            if self.at_verb() || !may_stand_alone {
                let own = self.property_list(&subject, &mut items)?;
                inside.extend(own);
            }
            items.append(&mut inside);
            if !self.eat(".")? {
                break;
            }
        }
        Ok(items)
    }

    /// Returns the triples about `subject`, and adds those inside its objects to `inside`.
    fn property_list(
        &mut self,
        subject: &TermPattern,
        inside: &mut Vec<Item>,
    ) -> Result<Vec<Item>> {
        let mut own = Vec::new();
        loop {
            let (operators, bytes) = (self.limits.operators, self.limits.bytes);
            let verb = match self.at_variable() {
                true => Verb::Variable(self.variable()?),
                false if self.allows_paths => Verb::Path(self.path()?),
                false => Verb::Path(self.property()?.into()),
            };
            // Each further object takes a copy of the subject and of the verb, with all its steps.
            let steps = self.limits.operators - operators;
            let copied = self.limits.bytes - bytes + size(subject);
            loop {
                let (start, object) = (self.token, self.node(inside)?);
                let reifiers = self.annotations(copied + size(&object), inside)?;
                write_out(subject.clone(), verb.clone(), object, &reifiers, &mut own)
                    .map_err(|problem| start.fault(problem))?;
                if !self.eat(",")? {
                    break;
                }
                self.count(steps, copied)?;
            }
            while self.eat(";")? {}
            if !self.before.is(";") || !self.at_verb() {
                return Ok(own);
            }
            self.count(0, size(subject))?;
        }
    }

    /// Returns the reifiers after an object. Each will take a copy of the triple's `bytes`.
    fn annotations(&mut self, bytes: usize, out: &mut Vec<Item>) -> Result<Vec<TermPattern>> {
        let mut reifiers = Vec::new();
        while self.at("~") || self.at("{|") {
            self.count(0, bytes)?;
            let reifier = self.reifier()?;
            if self.at("{|") {
                let mut inside = Vec::new();
                out.extend(self.within("{|", self.content, |this| {
                    this.property_list(&reifier, &mut inside)
                })?);
                out.extend(inside);
            }
            reifiers.push(reifier);
        }
        Ok(reifiers)
    }

    /// The term after a `~`, or else a new blank node.
    fn reifier(&mut self) -> Result<TermPattern> {
        if self.eat("~")? && self.at_node_name() { self.term() } else { Ok(new_node()) }
    }

    /// A term, whose triples are added to `out`.
    fn node(&mut self, out: &mut Vec<Item>) -> Result<TermPattern> {
        if self.at("(") {
            self.within("(", self.content, |this| this.collection(out))
        } else if self.at("[") {
            self.within("[", self.content, |this| {
                let node = new_node();
                if !this.at_close() {
                    let own = this.property_list(&node, out)?;
                    out.extend(own);
                }
                Ok(node)
            })
        } else {
            self.term_or_reified(out)
        }
    }

    fn term_or_reified(&mut self, out: &mut Vec<Item>) -> Result<TermPattern> {
        if !self.at("<<") {
            return self.term();
        }
        self.within("<<", self.content, |this| {
            let mut inside = Vec::new();
            let (subject, predicate) = (this.term_or_reified(&mut inside)?, this.predicate()?);
            let (object, reifier) = (this.term_or_reified(&mut inside)?, this.reifier()?);
            out.push(triple(
                &reifier,
                rdf::REIFIES,
                TriplePattern { subject, predicate, object }.into(),
            ));
            out.extend(inside);
            Ok(reifier)
        })
    }

    fn collection(&mut self, out: &mut Vec<Item>) -> Result<TermPattern> {
        let mut members = Vec::new();
        while !self.at_close() {
            let mut inside = Vec::new();
            members.push((self.node(&mut inside)?, inside));
        }
        let mut head = rdf::NIL.into_owned().into();
        for (member, inside) in members.into_iter().rev() {
            let rest = mem::replace(&mut head, new_node());
            out.extend([triple(&head, rdf::FIRST, member), triple(&head, rdf::REST, rest)]);
            out.extend(inside);
        }
        Ok(head)
    }
}

/// Adds one statement. The outermost `^` and `/` of its path become triples, as the standard says.
fn write_out(
    subject: TermPattern,
    verb: Verb,
    object: TermPattern,
    reifiers: &[TermPattern],
    out: &mut Vec<Item>,
) -> std::result::Result<(), &'static str> {
    let predicate: NamedNodePattern = match verb {
        Verb::Variable(variable) => variable.into(),
        Verb::Path(Path::NamedNode(iri)) => iri.into(),
        Verb::Path(Path::Reverse(path)) => {
            return write_out(object, Verb::Path(*path), subject, reifiers, out);
        }
        _ if !reifiers.is_empty() => {
            return Err("a property path cannot have a reifier or an annotation");
        }
        Verb::Path(Path::Sequence(first, second)) => {
            let middle = new_node();
            write_out(subject, Verb::Path(*first), middle.clone(), &[], out)?;
            return write_out(middle, Verb::Path(*second), object, &[], out);
        }
        Verb::Path(path) => {
            out.push(Item::Path(GraphPattern::Path { subject, path, object }));
            return Ok(());
        }
    };
    let asserted = TriplePattern { subject, predicate, object };
    out.extend(reifiers.iter().map(|node| triple(node, rdf::REIFIES, asserted.clone().into())));
    out.push(Item::Triple(asserted));
    Ok(())
}

fn triple(subject: &TermPattern, predicate: NamedNodeRef<'_>, object: TermPattern) -> Item {
    let predicate = predicate.into_owned().into();
    Item::Triple(TriplePattern { subject: subject.clone(), predicate, object })
}

fn new_node() -> TermPattern {
    BlankNode::default().into()
}

/// The bytes that a copy of a term takes.
pub(super) fn size(term: &TermPattern) -> usize {
    TERM_BYTES
        + match term {
            TermPattern::NamedNode(iri) => iri.as_str().len(),
            TermPattern::BlankNode(node) => node.as_str().len(),
            TermPattern::Variable(variable) => variable.as_str().len(),
            TermPattern::Literal(literal) => {
                literal.value().len()
                    + literal.language().unwrap_or(literal.datatype().as_str()).len()
            }
            TermPattern::Triple(triple) => {
                size(&triple.subject)
                    + size(&triple.predicate.clone().into())
                    + size(&triple.object)
            }
        }
}
