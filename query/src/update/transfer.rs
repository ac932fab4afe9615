//! `ADD`, `COPY` and `MOVE`.

use oxrdf::NamedNode;
use quadmill_storage::{Change, Pattern, Place, Replaced};
use quadmill_upi::Upi;
use spargebra::GraphUpdateOperation as Operation;
use spargebra::algebra::{GraphPattern, GraphTarget};
use spargebra::term::{GraphNamePattern, NamedNodePattern};

use super::changes::{Changes, Sink};
use super::step::clear;
use crate::{Environment, Error, Lookup, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Add,
    Copy,
    Move,
}

/// The two graphs differ, and `None` is the default graph. No dataset or union applies to them.
pub(super) struct Transfer<'a> {
    kind: Kind,
    pub from: Option<&'a NamedNode>,
    to: Option<&'a NamedNode>,
    is_silent: bool,
}

impl<'a> Transfer<'a> {
    /// Reads the operations that the parser has made of one keyword.
    pub fn of(operations: &'a [Operation], is_silent: bool) -> Result<Self> {
        let (kind, insert, pattern) = match operations {
            [Operation::DeleteInsert { insert, pattern, .. }] => (Kind::Add, insert, pattern),
            [_, Operation::DeleteInsert { insert, pattern, .. }] => (Kind::Copy, insert, pattern),
            [_, Operation::DeleteInsert { insert, pattern, .. }, _] => {
                (Kind::Move, insert, pattern)
            }
            _ => return Err(Error::Internal("ADD, COPY or MOVE was misread".into())),
        };
        let from = match &**pattern {
            GraphPattern::Graph { name: NamedNodePattern::NamedNode(iri), .. } => Some(iri),
            _ => None,
        };
        let to = match insert.first().map(|quad| &quad.graph_name) {
            Some(GraphNamePattern::NamedNode(iri)) => Some(iri),
            _ => None,
        };
        Ok(Self { kind, from, to, is_silent })
    }

    pub fn run(
        &self,
        environment: &Environment,
        replaced: &mut Replaced,
        sink: Sink<'_>,
    ) -> Result<()> {
        let Environment { source, budget, .. } = environment;
        let (snapshot, encoder) = (source.snapshot(), source.snapshot().encoder());
        let from = self.from.map_or(Upi::DEFAULT_GRAPH, |iri| encoder.encode(iri));
        if let Some(name) = self.from
            && !source.has_match(&Lookup::default().with(Place::Graph, from))?
        {
            return if self.is_silent { Ok(()) } else { Err(self.missing(name)) };
        }
        let target = |graph: Option<&NamedNode>| {
            graph.cloned().map_or(GraphTarget::DefaultGraph, GraphTarget::NamedNode)
        };
        if self.kind != Kind::Add {
            clear(&target(self.to), snapshot, budget, replaced, sink)?;
        }
        let default = (Upi::DEFAULT_GRAPH, String::new());
        let (to, to_text) = self.to.map_or(default, |iri| encoder.encode_with_text(iri));
        let mut adds = Changes::new(Change::Add, sink);
        let pattern = Pattern { graph: Some(from), ..Pattern::default() };
        for found in snapshot.statements(pattern, None)? {
            budget.check()?;
            let batch = found?.batch;
            for (_, terms) in batch.rows() {
                let mut statement = terms.map(|term| (batch.upi(term), batch.text(term)));
                statement[3] = (to, &to_text);
                adds.push(statement)?;
            }
        }
        adds.finish()?;
        if self.kind == Kind::Move {
            clear(&target(self.from), snapshot, budget, replaced, sink)?;
        }
        Ok(())
    }

    fn missing(&self, graph: &NamedNode) -> Error {
        let keyword = match self.kind {
            Kind::Add => "ADD",
            Kind::Copy => "COPY",
            Kind::Move => "MOVE",
        };
        Error::Update(format!(
            "{keyword}: the graph {graph} does not exist; the update changed nothing \
             ({keyword} SILENT passes over a missing graph)"
        ))
    }
}
