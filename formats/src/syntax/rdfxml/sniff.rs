//! Tells RDF/XML from other XML by its elements, never by what its text or comments hold.

use super::attributes::{lacks_namespace, rdf_name};
use super::document::{Document, Markup};
use super::literal::{Attribute, Scopes};
use crate::namespaces::{Namespaces, RDF};
use crate::syntax::{Fault, Reason};

const OWL: &str = "http://www.w3.org/2002/07/owl#";

/// The root elements of HTML, SVG and XSLT, in which any RDF is metadata or a template and not the
/// data.
const FOREIGN_ROOTS: [(&str, &str); 4] = [
    ("http://www.w3.org/1999/xhtml", "it is HTML"),
    ("http://www.w3.org/2000/svg", "it is SVG"),
    ("http://www.w3.org/1999/XSL/Transform", "it is XSLT"),
    ("http://www.w3.org/2001/XMLSchema", "it is an XML Schema"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum XmlContent {
    RdfXml,
    /// RDF in a form that is not read, and what to say about it.
    OtherRdf(&'static str),
    /// A known kind of document that is not RDF, and what to say about it.
    Foreign(&'static str),
    /// The root element ends with no sign of RDF.
    Plain,
    /// The text ends before it shows what it is.
    Unfinished,
    Malformed,
}

/// Reads the start of an XML document until its kind is clear.
pub(crate) fn sniff_xml(head: &[u8]) -> XmlContent {
    let (mut document, mut sniff) = (Document::new(head), XmlSniffer::default());
    loop {
        let markup = match document.next().map_err(Fault::from_io) {
            Ok(Some(markup)) => markup,
            Ok(None) => return XmlContent::Unfinished,
            Err(Ok(fault)) if fault.reason == Reason::CutOff => return XmlContent::Unfinished,
            Err(_) => return XmlContent::Malformed,
        };
        document.text.clear();
        let found = match markup {
            Markup::Start(name, attributes) => sniff.start(&name, &attributes),
            Markup::End(_) => sniff.end(),
            Markup::CommentOrInstruction(_) => None,
        };
        if let Some(content) = found {
            return content;
        }
    }
}

#[derive(Default)]
struct XmlSniffer {
    scopes: Scopes,
    depth: usize,
    /// An element or attribute so far has no namespace, which RDF/XML would not allow.
    is_other_xml: bool,
    /// The root declares the RDF namespace, or belongs to a well-known vocabulary.
    looks_like_node: bool,
}

impl XmlSniffer {
    fn start(&mut self, name: &str, attributes: &[Attribute]) -> Option<XmlContent> {
        self.scopes.open(attributes);
        self.depth += 1;
        let (namespace, local) = self.scopes.resolve(name);
        let has = |wanted: &str| attributes.iter().any(|(name, _)| name == wanted);
        let has_rdf_attribute =
            attributes.iter().any(|(name, _)| rdf_name(name, &self.scopes).is_some());
        if self.depth == 1 {
            if local == "RDF" || has_rdf_attribute {
                return Some(XmlContent::RdfXml);
            }
            if let Some(content) = by_root(namespace, local) {
                return Some(content);
            }
            let declares_rdf = attributes.iter().any(|(_, value)| value == RDF);
            let is_known = Namespaces::built_in().iter().any(|(_, iri)| iri == namespace);
            self.looks_like_node = !namespace.is_empty() && (declares_rdf || is_known);
        }
        if namespace == OWL && ["ontologyIRI", "IRI", "abbreviatedIRI"].into_iter().any(has) {
            return Some(XmlContent::OtherRdf("it is OWL/XML; save it as RDF/XML or Turtle"));
        }
        let uses_rdf = namespace == RDF || has_rdf_attribute;
        if uses_rdf && self.depth > 1 && (self.is_other_xml || local == "RDF") {
            return Some(XmlContent::OtherRdf(
                "its RDF stands inside other XML; save that part as a file of its own",
            ));
        }
        self.is_other_xml |=
            namespace.is_empty() || attributes.iter().any(|(name, _)| lacks_namespace(name));
        // Other XML has attributes of these names too, but seldom a namespace that ends like this.
        let uses_old_rdf = !self.is_other_xml
            && namespace.ends_with(['#', '/'])
            && ["about", "resource", "parseType"].into_iter().any(has);
        (uses_rdf || uses_old_rdf).then_some(XmlContent::RdfXml)
    }

    fn end(&mut self) -> Option<XmlContent> {
        self.scopes.close();
        self.depth = self.depth.saturating_sub(1);
        let content = if self.looks_like_node { XmlContent::RdfXml } else { XmlContent::Plain };
        (self.depth == 0).then_some(content)
    }
}

fn by_root(namespace: &str, local: &str) -> Option<XmlContent> {
    if local.eq_ignore_ascii_case("trix") {
        Some(XmlContent::OtherRdf("it is TriX, which is not read; convert it to N-Quads"))
    } else if namespace.is_empty() && local.eq_ignore_ascii_case("html") {
        Some(XmlContent::Foreign("it is HTML"))
    } else {
        let foreign = FOREIGN_ROOTS.into_iter().find(|(known, _)| *known == namespace);
        foreign.map(|(_, what)| XmlContent::Foreign(what))
    }
}
