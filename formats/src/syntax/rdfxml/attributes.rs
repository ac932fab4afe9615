//! Prepares the attributes of an element for oxrdfxml, and refuses those that it would drop.

use oxrdf::BlankNode;
use quadmill_upi::needs_language;

use super::inherited::{ITS, OWN_DIRECTION};
use super::literal::{Attribute, Scopes};
use crate::namespaces::RDF;
use crate::syntax::{Fault, excerpt};

/// The attributes that may be written without a prefix (RDF/XML 6.1.4).
const UNPREFIXED: [&str; 5] = ["ID", "about", "resource", "parseType", "type"];
/// The prefix that they are given. It is no XML name, so it hides none of the document's.
const OWN_PREFIX: &str = "-rdf";

/// What an element stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// `rdf:RDF`.
    Root,
    Node,
    Property,
}

/// What an element holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Nodes,
    Collection,
    TripleTerm,
    Properties,
    XmlLiteral,
}

/// Gives each attribute a namespace, and drops those whose names XML reserves. Returns whether
/// any had none.
pub(super) fn qualify(attributes: &mut Vec<Attribute>) -> Result<bool, Fault> {
    // The parser knows the reserved names only in lower case.
    attributes.retain(|(name, _)| name.starts_with("xml") || !is_reserved(name));
    let mut found = false;
    for (name, _) in attributes.iter_mut().filter(|(it, _)| !it.contains(':') && !is_reserved(it)) {
        if lacks_namespace(name) {
            let name = excerpt(name);
            return Err(Fault::syntax(format!("the attribute {name} needs a namespace prefix")));
        }
        (*name, found) = (format!("{OWN_PREFIX}:{name}"), true);
    }
    if found {
        attributes.push((format!("xmlns:{OWN_PREFIX}"), RDF.to_owned()));
    }
    Ok(found)
}

/// Whether an attribute needs a prefix, and has none.
pub(super) fn lacks_namespace(name: &str) -> bool {
    !name.contains(':') && !is_reserved(name) && !UNPREFIXED.contains(&name)
}

fn is_reserved(name: &str) -> bool {
    name.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("xml"))
}

/// Refuses `about` beside `rdf:about`, of which the parser would keep one.
pub(super) fn check_distinct(attributes: &[Attribute], scopes: &Scopes) -> Result<(), Fault> {
    for wanted in UNPREFIXED {
        let mut same = attributes.iter().filter(|(name, _)| rdf_name(name, scopes) == Some(wanted));
        if let Some((_, first)) = same.next()
            && same.any(|(_, value)| value != first)
        {
            return Err(Fault::syntax(format!("{wanted} and rdf:{wanted} have different values")));
        }
    }
    Ok(())
}

/// The local name of an attribute in the RDF namespace.
pub(super) fn rdf_name<'a>(name: &'a str, scopes: &Scopes) -> Option<&'a str> {
    let (prefix, local) = name.split_once(':')?;
    (prefix != "xmlns" && scopes.namespace(prefix) == RDF).then_some(local)
}

pub(super) fn check_node(attributes: &[Attribute], scopes: &Scopes) -> Result<(), Fault> {
    for (name, value) in attributes {
        let problem = match rdf_name(name, scopes) {
            Some("resource") => "a node is named by rdf:about; rdf:resource belongs on a property",
            Some("parseType") if value != "Resource" => {
                "rdf:parseType belongs on a property, and this element is a node"
            }
            _ => continue,
        };
        return Err(Fault::syntax(problem));
    }
    Ok(())
}

/// `has_language` tells whether an `xml:lang` is in force.
pub(super) fn adjust_property(
    attributes: &mut Vec<Attribute>,
    scopes: &Scopes,
    has_language: bool,
) -> Result<Content, Fault> {
    // The parser would let such a datatype take the language away.
    attributes.retain(|(name, value)| {
        !(has_language
            && needs_language(value.as_bytes())
            && rdf_name(name, scopes) == Some("datatype"))
    });
    let (mut parse_type, mut type_at) = (None, None);
    let (mut describes_a_node, mut has_datatype) = (false, false);
    for (index, (name, _)) in attributes.iter().enumerate() {
        match rdf_name(name, scopes) {
            Some("about") => {
                let why = "a property names its value by rdf:resource; rdf:about belongs on a node";
                return Err(Fault::syntax(why));
            }
            Some("parseType") => parse_type = Some(index),
            Some("type") => type_at = Some(index),
            Some("datatype") => has_datatype = true,
            Some("ID" | "bagID" | "annotation" | "annotationNodeID" | "version") => {}
            _ => describes_a_node |= !name.starts_with("xml") && !is_its(name, scopes),
        }
    }
    let renamed = |name: &str, local: &str| format!("{}:{local}", Scopes::prefix(name));
    let Some(parse_type) = parse_type else {
        // With only a type, the parser would see an empty string and not a node.
        if let Some(index) = type_at.filter(|_| !describes_a_node) {
            let name = renamed(&attributes[index].0, "nodeID");
            attributes.push((name, BlankNode::default().into_string()));
        }
        return Ok(Content::Nodes);
    };
    let (name, value) = &mut attributes[parse_type];
    let content = match value.as_str() {
        "Resource" => Content::Properties,
        "Collection" => Content::Collection,
        "Triple" => Content::TripleTerm,
        // Every other parse type means Literal. The parser gets it as typed text.
        _ => {
            (*name, *value) = (renamed(name, "datatype"), format!("{RDF}XMLLiteral"));
            Content::XmlLiteral
        }
    };
    if describes_a_node || type_at.is_some() || has_datatype && content == Content::XmlLiteral {
        return Err(Fault::syntax(
            "an element with rdf:parseType cannot also name a resource, a datatype or properties \
             in its attributes",
        ));
    }
    Ok(content)
}

/// Whether the attribute is about the direction of text.
fn is_its(name: &str, scopes: &Scopes) -> bool {
    name == OWN_DIRECTION || matches!(scopes.resolve(name), (ITS, "dir" | "version"))
}
