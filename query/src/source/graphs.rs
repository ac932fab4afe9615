//! The graphs in which a pattern is matched.

use std::ops::RangeInclusive;
use std::sync::Arc;

use quadmill_storage::Place;
use quadmill_upi::Upi;

use super::Lookup;

/// A set of the store's graphs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Graphs {
    /// The store's default graph and all its named ones, as one graph.
    All,
    /// All named graphs, as one graph.
    AllNamed,
    /// These as one graph, in ascending order.
    Merged(Arc<[Upi]>),
    One(Upi),
    /// Each named graph on its own.
    Named,
    /// Each of these on its own, in ascending order.
    Listed(Arc<[Upi]>),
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
