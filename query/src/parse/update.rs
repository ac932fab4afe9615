//! The operations of an update.

use std::mem;

use foldhash::HashMap;
use oxrdf::{NamedNode, Variable};
use spargebra::algebra::{GraphPattern, GraphTarget, QueryDataset};
use spargebra::term::{
    GraphName, GraphNamePattern, GroundQuad, GroundQuadPattern, Quad, QuadPattern, TriplePattern,
};
use spargebra::{GraphUpdateOperation as Operation, Update};

use super::Transfer;
use super::error::Fault;
use super::lexer::Kind;
use super::parser::{Content, Parser, Result};
use super::tree::join;
use super::triples::size;

impl Parser<'_> {
    pub fn update(&mut self) -> Result<Update> {
        let (mut operations, mut data_labels) = (Vec::new(), HashMap::default());
        self.prologue()?;
        // A request without operations may still end in a `;`.
        let is_empty = self.eat(";")?;
        self.prologue()?;
        while !is_empty && self.token.kind != Kind::End {
            (self.labels, self.block) = (HashMap::default(), self.block + 1);
            if self.eat("ADD")? || self.eat("COPY")? || self.eat("MOVE")? {
                self.transfer(&mut operations)?;
            } else if !self.eat("INSERT")? {
                operations.push(self.operation()?);
            } else if self.eat("DATA")? {
                // No two INSERT DATA may share a label.
                self.labels = data_labels;
                let problem = "INSERT DATA takes no variables, and no literal as a subject";
                operations
                    .push(Operation::InsertData { data: self.data(Quad::try_from, problem)? });
                data_labels = mem::take(&mut self.labels);
            } else {
                operations.push(self.modify(None)?);
            }
            if !self.eat(";")? {
                break;
            }
            self.prologue()?;
        }
        self.take(Kind::End)?;
        Ok(Update { base_iri: self.names.base.take(), operations })
    }

    /// An operation that is no transfer, and does not start with INSERT.
    fn operation(&mut self) -> Result<Operation> {
        Ok(if self.eat("LOAD")? {
            let (silent, source) = (self.eat("SILENT")?, self.iri()?);
            let destination =
                if self.eat("INTO")? { self.graph()?.into() } else { GraphName::DefaultGraph };
            Operation::Load { silent, source, destination }
        } else if self.eat("CLEAR")? {
            Operation::Clear { silent: self.eat("SILENT")?, graph: self.target()? }
        } else if self.eat("DROP")? {
            Operation::Drop { silent: self.eat("SILENT")?, graph: self.target()? }
        } else if self.eat("CREATE")? {
            Operation::Create { silent: self.eat("SILENT")?, graph: self.graph()? }
        } else if self.eat("WITH")? {
            let with = self.iri()?;
            if !self.eat("DELETE")? {
                self.expect("INSERT")?;
            }
            self.modify(Some(with))?
        } else if !self.eat("DELETE")? {
            return Err(self.unknown_form());
        } else if self.eat("DATA")? {
            let problem = "DELETE DATA takes no variables and no blank nodes";
            let data = self.data(|quad| GroundQuad::try_from(Quad::try_from(quad)?), problem)?;
            Operation::DeleteData { data }
        } else if self.eat("WHERE")? {
            let (at, quads) = (self.token.at, self.quads(Content::Pattern, None)?);
            let pattern = quads.iter().cloned().map(pattern_of).fold(GraphPattern::default(), join);
            let delete = deleted(quads, at)?;
            Operation::DeleteInsert {
                delete,
                insert: Vec::new(),
                using: None,
                pattern: pattern.into(),
            }
        } else {
            self.modify(None)?
        })
    }

    /// What follows the first DELETE or INSERT of an operation with a WHERE clause.
    fn modify(&mut self, with: Option<NamedNode>) -> Result<Operation> {
        let (mut delete, mut insert, is_delete) =
            (Vec::new(), Vec::new(), self.before.is("DELETE"));
        if is_delete {
            let at = self.token.at;
            delete = deleted(self.quads(Content::Template, with.as_ref())?, at)?;
        }
        if !is_delete || self.eat("INSERT")? {
            insert = self.quads(Content::Template, with.as_ref())?;
        }
        self.labels.clear();
        let with = with.map(|graph| QueryDataset { default: vec![graph], named: None });
        let using = self.dataset("USING")?.or(with);
        self.expect("WHERE")?;
        Ok(Operation::DeleteInsert { delete, insert, using, pattern: self.group()?.into() })
    }

    /// Writes out ADD, COPY or MOVE as the operations by which the standard defines it.
    fn transfer(&mut self, operations: &mut Vec<Operation>) -> Result<()> {
        let (keyword, is_silent, from) =
            (self.before, self.eat("SILENT")?, self.graph_or_default()?);
        self.expect("TO")?;
        let (to, start) = (self.graph_or_default()?, operations.len());
        if from == to {
            return Ok(());
        }
        let all = |graph: &GraphName| {
            let [s, p, o] = ["s", "p", "o"].map(Variable::new_unchecked);
            let triple = TriplePattern { subject: s.into(), predicate: p.into(), object: o.into() };
            quad(triple, graph.clone().into())
        };
        let (insert, pattern) = (vec![all(&to)], pattern_of(all(&from)).into());
        if !keyword.is("ADD") {
            operations.push(Operation::Drop { silent: true, graph: to.into() });
        }
        operations.push(Operation::DeleteInsert {
            delete: Vec::new(),
            insert,
            using: None,
            pattern,
        });
        if keyword.is("MOVE") {
            operations.push(Operation::Drop { silent: is_silent, graph: from.into() });
        }
        self.transfers.push(Transfer { places: start..operations.len(), is_silent });
        Ok(())
    }

    fn graph(&mut self) -> Result<NamedNode> {
        self.expect("GRAPH")?;
        self.iri()
    }

    fn graph_or_default(&mut self) -> Result<GraphName> {
        if self.eat("DEFAULT")? {
            return Ok(GraphName::DefaultGraph);
        }
        self.eat("GRAPH")?;
        Ok(self.iri()?.into())
    }

    fn target(&mut self) -> Result<GraphTarget> {
        Ok(if self.eat("DEFAULT")? {
            GraphTarget::DefaultGraph
        } else if self.eat("NAMED")? {
            GraphTarget::NamedGraphs
        } else if self.eat("ALL")? {
            GraphTarget::AllGraphs
        } else {
            self.graph()?.into()
        })
    }

    fn data<T>(
        &mut self,
        convert: fn(QuadPattern) -> std::result::Result<T, ()>,
        problem: &str,
    ) -> Result<Vec<T>> {
        let (start, quads) = (self.token, self.quads(Content::Template, None)?);
        quads.into_iter().map(|quad| convert(quad).map_err(|()| start.fault(problem))).collect()
    }

    /// Statements in braces. Those outside GRAPH go to `with`, and need no dots between them.
    fn quads(&mut self, content: Content, with: Option<&NamedNode>) -> Result<Vec<QuadPattern>> {
        let mut quads = Vec::new();
        self.open("{", content)?;
        while !self.at_close() {
            let (graph, triples);
            if self.eat("GRAPH")? {
                graph = Some(self.variable_or_iri()?);
                triples = self.within("{", content, Self::template)?;
                self.eat(".")?;
            } else if self.at_triples() {
                triples = self.template()?;
                graph = with.map(|graph| graph.clone().into());
                // A pattern counts by its dot, so one without a dot is counted here.
                self.count(usize::from(content == Content::Pattern && self.at_triples()), 0)?;
            } else {
                return Err(self.unexpected());
            }
            self.count(0, triples.len() * graph.clone().map_or(0, |name| size(&name.into())))?;
            let graph = graph.map_or(GraphNamePattern::DefaultGraph, Into::into);
            quads.extend(triples.into_iter().map(|triple| quad(triple, graph.clone())));
        }
        self.close().map(|()| quads)
    }
}

fn quad(triple: TriplePattern, graph_name: GraphNamePattern) -> QuadPattern {
    let TriplePattern { subject, predicate, object } = triple;
    QuadPattern { subject, predicate, object, graph_name }
}

fn deleted(quads: Vec<QuadPattern>, at: usize) -> Result<Vec<GroundQuadPattern>> {
    let refuse = |()| Fault::new(at, "DELETE takes no blank nodes; use variables");
    quads.into_iter().map(|quad| quad.try_into().map_err(refuse)).collect()
}

fn pattern_of(quad: QuadPattern) -> GraphPattern {
    let QuadPattern { subject, predicate, object, graph_name } = quad;
    let inner = GraphPattern::Bgp { patterns: vec![TriplePattern { subject, predicate, object }] };
    let name = match graph_name {
        GraphNamePattern::DefaultGraph => return inner,
        GraphNamePattern::NamedNode(iri) => iri.into(),
        GraphNamePattern::Variable(variable) => variable.into(),
    };
    GraphPattern::Graph { name, inner: inner.into() }
}
