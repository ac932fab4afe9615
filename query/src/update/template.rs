//! The quad patterns of `DELETE` and `INSERT`, filled in with each solution.

use std::borrow::Cow;

use hashbrown::HashMap;
use oxrdf::{TermRef, Variable};
use quadmill_upi::{BlankNodes, Upi, canonical};
use spargebra::term::{
    GraphNamePattern, GroundQuadPattern, GroundTermPattern, NamedNodePattern, QuadPattern,
    TermPattern,
};

use super::changes::Statement;
use crate::terms::Terms;
use crate::{Page, Result, UNBOUND};

enum Hole {
    Constant(Upi, String),
    Column(usize),
    /// A variable that the pattern never binds.
    Unbound,
    /// The nth blank node of the template, which is new for each solution.
    Fresh(usize),
    Triple(Box<[Hole; 3]>),
}

impl Hole {
    /// Whether its term, or the innermost object of its triple term, comes from a solution.
    fn is_bound(&self) -> bool {
        match self {
            Self::Triple(holes) => holes[2].is_bound(),
            hole => matches!(hole, Self::Column(_)),
        }
    }
}

pub(super) struct Template {
    quads: Vec<[Hole; 4]>,
    blank_nodes: usize,
}

impl Template {
    pub fn of_deletes(quads: &[GroundQuadPattern], variables: &[Variable], terms: &Terms) -> Self {
        let holes = Holes::new(variables, terms);
        let quads = quads.iter().map(|quad| {
            let [subject, object] = [&quad.subject, &quad.object].map(|term| holes.ground(term));
            [subject, holes.predicate(&quad.predicate), object, holes.graph(&quad.graph_name)]
        });
        Self { quads: quads.collect(), blank_nodes: 0 }
    }

    pub fn of_inserts(quads: &[QuadPattern], variables: &[Variable], terms: &Terms) -> Self {
        let mut holes = Holes::new(variables, terms);
        let quads = Vec::from_iter(quads.iter().map(|quad| {
            let [subject, object] = [&quad.subject, &quad.object].map(|term| holes.term(term));
            [subject, holes.predicate(&quad.predicate), object, holes.graph(&quad.graph_name)]
        }));
        Self { quads, blank_nodes: holes.labels.len() }
    }

    /// The quads whose object is a variable, and those whose object is written out.
    pub fn split_by_object(self) -> [Self; 2] {
        let (bound, written) = self.quads.into_iter().partition(|quad| quad[2].is_bound());
        [bound, written].map(|quads| Self { quads, blank_nodes: self.blank_nodes })
    }

    /// Leaves out the statements that have an unbound variable or are not legal RDF.
    pub fn fill(
        &self,
        page: &Page,
        terms: &Terms,
        mut take: impl FnMut(Statement<'_>) -> Result<()>,
    ) -> Result<()> {
        for row in 0..page.len() {
            terms.budget().check()?;
            let nodes = (0..self.blank_nodes).map(|_| {
                let node = terms.fresh_blank_node();
                Ok((node, quadmill_upi::term_text(node, "")?))
            });
            let solution = Solution { page, row, terms, nodes: nodes.collect::<Result<_>>()? };
            for [subject, predicate, object, graph] in &self.quads {
                if let Some(triple) = solution.triple([subject, predicate, object])
                    && let Some(graph) = solution.term(graph)
                    && (graph.0 == Upi::DEFAULT_GRAPH || is_node(&graph.1))
                {
                    let [s, p, o] = &triple;
                    take([s, p, o, &graph].map(|(upi, text)| (*upi, &**text)))?;
                }
            }
        }
        Ok(())
    }
}

struct Solution<'a> {
    page: &'a Page,
    row: usize,
    terms: &'a Terms,
    nodes: Vec<(Upi, String)>,
}

impl Solution<'_> {
    fn term<'a>(&'a self, hole: &'a Hole) -> Option<(Upi, Cow<'a, str>)> {
        match hole {
            Hole::Constant(upi, text) => Some((*upi, text.into())),
            Hole::Column(column) => {
                let upi = self.page.upi(self.row, *column);
                (upi != UNBOUND).then(|| (upi, self.page.text(self.row, *column).into()))
            }
            Hole::Unbound => None,
            Hole::Fresh(number) => self.nodes.get(*number).map(|(upi, text)| (*upi, text.into())),
            Hole::Triple(holes) => {
                let [subject, predicate, object] =
                    self.triple(holes.each_ref())?.map(|term| term.1);
                let text = format!("<<( {subject} {predicate} {object} )>>");
                Some((self.terms.encoder().encode_text(&text), text.into()))
            }
        }
    }

    fn triple<'a>(&'a self, [s, p, o]: [&'a Hole; 3]) -> Option<[(Upi, Cow<'a, str>); 3]> {
        let subject = self.term(s).filter(|term| is_node(&term.1))?;
        let predicate = self.term(p).filter(|term| is_iri(&term.1))?;
        Some([subject, predicate, self.term(o)?])
    }
}

fn is_iri(text: &str) -> bool {
    text.starts_with('<') && !text.starts_with("<<")
}

fn is_node(text: &str) -> bool {
    is_iri(text) || text.starts_with("_:")
}

struct Holes<'a> {
    columns: HashMap<&'a Variable, usize>,
    labels: HashMap<String, usize>,
    terms: &'a Terms,
}

impl<'a> Holes<'a> {
    fn new(variables: &'a [Variable], terms: &'a Terms) -> Self {
        Self { columns: variables.iter().zip(0..).collect(), labels: HashMap::new(), terms }
    }

    fn constant<'t>(&self, term: impl Into<TermRef<'t>>) -> Hole {
        let mut text = String::new();
        canonical::push_term(&mut text, term.into(), BlankNodes::StoreWide);
        Hole::Constant(self.terms.encoder().encode_text(&text), text)
    }

    fn variable(&self, variable: &Variable) -> Hole {
        self.columns.get(variable).map_or(Hole::Unbound, |column| Hole::Column(*column))
    }

    fn predicate(&self, pattern: &NamedNodePattern) -> Hole {
        match pattern {
            NamedNodePattern::NamedNode(iri) => self.constant(iri),
            NamedNodePattern::Variable(variable) => self.variable(variable),
        }
    }

    fn graph(&self, pattern: &GraphNamePattern) -> Hole {
        match pattern {
            GraphNamePattern::NamedNode(iri) => self.constant(iri),
            GraphNamePattern::DefaultGraph => Hole::Constant(Upi::DEFAULT_GRAPH, String::new()),
            GraphNamePattern::Variable(variable) => self.variable(variable),
        }
    }

    fn ground(&self, pattern: &GroundTermPattern) -> Hole {
        match pattern {
            GroundTermPattern::NamedNode(iri) => self.constant(iri),
            GroundTermPattern::Literal(literal) => self.constant(literal),
            GroundTermPattern::Variable(variable) => self.variable(variable),
            GroundTermPattern::Triple(triple) => Hole::Triple(Box::new([
                self.ground(&triple.subject),
                self.predicate(&triple.predicate),
                self.ground(&triple.object),
            ])),
        }
    }

    fn term(&mut self, pattern: &TermPattern) -> Hole {
        match pattern {
            TermPattern::NamedNode(iri) => self.constant(iri),
            TermPattern::Literal(literal) => self.constant(literal),
            TermPattern::Variable(variable) => self.variable(variable),
            TermPattern::BlankNode(node) => {
                let next = self.labels.len();
                Hole::Fresh(*self.labels.entry_ref(node.as_str()).or_insert(next))
            }
            TermPattern::Triple(triple) => Hole::Triple(Box::new([
                self.term(&triple.subject),
                self.predicate(&triple.predicate),
                self.term(&triple.object),
            ])),
        }
    }
}
