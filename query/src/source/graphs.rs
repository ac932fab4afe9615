//! The graphs that a query sees: its default graph, and those that `GRAPH` can name.

use std::ops::RangeInclusive;
use std::rc::Rc;

use oxrdf::NamedNode;
use quadmill_storage::Place;
use quadmill_upi::Upi;
use spargebra::algebra::QueryDataset;

use super::Lookup;
use crate::Result;
use crate::extensions::{PseudoGraph, pseudo_graph};
use crate::terms::Terms;

/// A set of the store's graphs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Graphs {
    /// The store's default graph and all its named ones, as one graph.
    All,
    /// All named graphs, as one graph.
    AllNamed,
    /// These as one graph, in rising order.
    Merged(Rc<[Upi]>),
    One(Upi),
    /// Each named graph on its own.
    Named,
    /// Each of these on its own, in rising order.
    Listed(Rc<[Upi]>),
}

impl Graphs {
    /// RDF4J's name for the default graph, by which a dataset can list it.
    pub const NIL: &str = "http://rdf4j.org/schema/rdf4j#nil";
    /// That name, and the one that it had in Sesame.
    pub const NILS: [&str; 2] = [Self::NIL, "http://www.openrdf.org/schema/sesame#nil"];
    /// The UPIs of all graphs but the default one.
    pub(crate) const NAMED: RangeInclusive<Upi> = Upi::from_u128(1)..=Upi::from_u128(u128::MAX);

    pub fn contains(&self, graph: Upi) -> bool {
        match self {
            Self::All => true,
            Self::One(one) => *one == graph,
            Self::Named | Self::AllNamed => graph != Upi::DEFAULT_GRAPH,
            Self::Merged(graphs) | Self::Listed(graphs) => graphs.binary_search(&graph).is_ok(),
        }
    }

    pub fn single(&self) -> Option<Upi> {
        match self {
            Self::One(graph) => Some(*graph),
            _ => None,
        }
    }

    /// Whether a triple that stands in several of the graphs counts once.
    pub fn is_merged(&self) -> bool {
        matches!(self, Self::All | Self::AllNamed | Self::Merged(_))
    }

    /// Every statement of these graphs.
    pub fn lookup(&self) -> Lookup {
        let all = Lookup::default();
        match self {
            Self::All => all,
            Self::One(graph) => all.with(Place::Graph, *graph),
            Self::Named => all.within(Place::Graph, vec![Self::NAMED]),
            Self::AllNamed => Self::Named.lookup().merged(),
            Self::Merged(graphs) => all.among(Place::Graph, graphs.to_vec()).merged(),
            Self::Listed(graphs) => all.among(Place::Graph, graphs.to_vec()),
        }
    }
}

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
        let mut default = Listing::of(&clauses.default, terms)?;
        if default.has_default {
            default.graphs.insert(0, Upi::DEFAULT_GRAPH);
        }
        let default = match default {
            Listing { has_union: true, has_default: true, .. } => Graphs::All,
            Listing { has_union: true, .. } => Graphs::AllNamed,
            Listing { graphs, .. } if graphs.len() == 1 => Graphs::One(graphs[0]),
            Listing { graphs, .. } => Graphs::Merged(graphs.into()),
        };
        let named =
            match clauses.named.as_deref().map(|names| Listing::of(names, terms)).transpose()? {
                Some(Listing { graphs, has_union: false, .. }) => Graphs::Listed(graphs.into()),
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
struct Listing {
    /// The real named ones, in rising order.
    graphs: Vec<Upi>,
    has_default: bool,
    has_union: bool,
}

impl Listing {
    fn of(names: &[NamedNode], terms: &Terms) -> Result<Self> {
        let mut listing = Self::default();
        for name in names {
            // A client's `null` arrives under this name, whatever the store holds.
            listing.has_default |= Graphs::NILS.contains(&name.as_str());
            match pseudo_graph(name.as_ref(), terms.source())? {
                Some(PseudoGraph::Default) => listing.has_default = true,
                Some(PseudoGraph::Union) => listing.has_union = true,
                None => listing.graphs.push(terms.intern(name)?),
            }
        }
        listing.graphs.sort_unstable();
        listing.graphs.dedup();
        Ok(listing)
    }
}
