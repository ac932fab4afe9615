//! The graphs that a query sees: its default graph, and those that `GRAPH` can name.

use std::ops::RangeInclusive;
use std::rc::Rc;

use oxrdf::NamedNode;
use quadmill_storage::Place;
use quadmill_upi::Upi;
use spargebra::algebra::QueryDataset;

use super::Lookup;
use crate::Result;
use crate::terms::Terms;

/// A set of the store's graphs.
#[derive(Clone, Debug)]
pub enum Graphs {
    /// The store's default graph and all its named ones, as one graph.
    All,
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
            Self::Named => graph != Upi::DEFAULT_GRAPH,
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
        matches!(self, Self::All | Self::Merged(_))
    }

    /// Every statement of these graphs.
    pub fn lookup(&self) -> Lookup {
        let all = Lookup::default();
        match self {
            Self::All => all,
            Self::One(graph) => all.with(Place::Graph, *graph),
            Self::Named => all.within(Place::Graph, vec![Self::NAMED]),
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
        let encode = |names: &[NamedNode]| -> Result<Rc<[Upi]>> {
            let graphs = names.iter().map(|name| match name.as_str() {
                iri if Graphs::NILS.contains(&iri) => Ok(Upi::DEFAULT_GRAPH),
                _ => terms.intern(name),
            });
            let mut graphs = graphs.collect::<Result<Vec<_>>>()?;
            graphs.sort_unstable();
            graphs.dedup();
            Ok(graphs.into())
        };
        let default = match encode(&clauses.default)? {
            graphs if graphs.len() == 1 => Graphs::One(graphs[0]),
            graphs => Graphs::Merged(graphs),
        };
        let without_default = |names: &[NamedNode]| {
            encode(&Vec::from_iter(
                names.iter().filter(|name| !Graphs::NILS.contains(&name.as_str())).cloned(),
            ))
        };
        let named = clauses.named.as_deref().map(without_default).transpose()?;
        Ok(Self { default, named: named.map_or(Graphs::Named, Graphs::Listed) })
    }
}
