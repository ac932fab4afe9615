//! The graphs that a query sees: its default graph, and those that `GRAPH` can name.

use oxrdf::NamedNode;
use quadmill_upi::Upi;
use spargebra::algebra::QueryDataset;

use crate::Result;
use crate::extensions::{PseudoGraph, pseudo_graph};
use crate::source::Graphs;
use crate::terms::Terms;

pub(crate) struct Dataset {
    pub default: Graphs,
    pub named: Graphs,
}

impl Dataset {
    /// `FROM` and `FROM NAMED` prevail over `union`.
    pub fn new(clauses: Option<&QueryDataset>, union: bool, terms: &Terms) -> Result<Self> {
        let Some(clauses) = clauses else {
            let default = if union { Graphs::All } else { Graphs::One(Upi::DEFAULT_GRAPH) };
            return Ok(Self { default, named: Graphs::Named });
        };
        let mut default = GraphList::of(&clauses.default, terms)?;
        if default.has_default {
            default.graphs.insert(0, Upi::DEFAULT_GRAPH);
        }
        let default = match default {
            GraphList { has_union: true, has_default: true, .. } => Graphs::All,
            GraphList { has_union: true, .. } => Graphs::AllNamed,
            GraphList { graphs, .. } if graphs.len() == 1 => Graphs::One(graphs[0]),
            GraphList { graphs, .. } => Graphs::Merged(graphs.into()),
        };
        let named =
            match clauses.named.as_deref().map(|names| GraphList::of(names, terms)).transpose()? {
                Some(GraphList { graphs, has_union: false, .. }) => Graphs::Listed(graphs.into()),
                _ => Graphs::Named,
            };
        Ok(Self { default, named })
    }

    /// What `GRAPH` reads under the name of a pseudo-graph.
    pub(crate) fn graphs_of(&self, pseudo_graph: PseudoGraph) -> Graphs {
        match (pseudo_graph, &self.default, &self.named) {
            (PseudoGraph::Union, _, Graphs::Listed(graphs)) => Graphs::Merged(graphs.clone()),
            (PseudoGraph::Union, ..) => Graphs::AllNamed,
            (PseudoGraph::Default, Graphs::All, _) => Graphs::One(Upi::DEFAULT_GRAPH),
            (PseudoGraph::Default, default, _) => default.clone(),
        }
    }
}

/// The graphs of `FROM` or of `FROM NAMED`.
#[derive(Default)]
struct GraphList {
    /// The real named ones, in ascending order.
    graphs: Vec<Upi>,
    has_default: bool,
    has_union: bool,
}

impl GraphList {
    fn of(names: &[NamedNode], terms: &Terms) -> Result<Self> {
        let mut list = Self::default();
        for name in names {
            // A client's `null` arrives under this name, whatever the store holds.
            list.has_default |= Graphs::NILS.contains(&name.as_str());
            match pseudo_graph(name.as_ref(), terms.source())? {
                Some(PseudoGraph::Default) => list.has_default = true,
                Some(PseudoGraph::Union) => list.has_union = true,
                None => list.graphs.push(terms.intern(name)?),
            }
        }
        list.graphs.sort_unstable();
        list.graphs.dedup();
        Ok(list)
    }
}
