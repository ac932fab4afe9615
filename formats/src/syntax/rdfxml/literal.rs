//! XML literals in exclusive canonical form, with comments, as RDF/XML prescribes.
//!
//! oxrdfxml would add every namespace in scope to them, so that one literal had many spellings.

use std::collections::BTreeMap;

use crate::syntax::{Fault, excerpt};

const XML: &str = "http://www.w3.org/XML/1998/namespace";

/// A name and its value, with references resolved.
pub(super) type Attribute = (String, String);

/// The namespace declarations of the open elements.
#[derive(Default)]
pub(super) struct Scopes(Vec<BTreeMap<String, String>>);

impl Scopes {
    pub fn open(&mut self, attributes: &[Attribute]) {
        let declaration =
            |(name, value): &Attribute| Some((declared(name)?.to_owned(), value.clone()));
        self.0.push(attributes.iter().filter_map(declaration).collect());
    }

    pub fn close(&mut self) {
        self.0.pop();
    }

    /// The prefix of a name; empty if it has none.
    pub fn prefix(name: &str) -> &str {
        name.split_once(':').map_or("", |(prefix, _)| prefix)
    }

    /// The namespace and the local name of an element, or of an attribute with a prefix.
    pub fn resolve<'a>(&self, name: &'a str) -> (&str, &'a str) {
        let (prefix, local) = name.split_once(':').unwrap_or(("", name));
        (self.namespace(prefix), local)
    }

    /// Empty if the prefix is not declared.
    pub fn namespace(&self, prefix: &str) -> &str {
        match prefix {
            "xml" => XML,
            _ => self.0.iter().rev().find_map(|scope| scope.get(prefix)).map_or("", String::as_str),
        }
    }
}

/// The prefix that an attribute declares, if it is a declaration.
fn declared(name: &str) -> Option<&str> {
    name.strip_prefix("xmlns:").or((name == "xmlns").then_some(""))
}

#[derive(Default)]
pub(super) struct XmlLiteral {
    pub text: String,
    /// The declarations that the literal itself has made.
    written: Scopes,
}

impl XmlLiteral {
    pub fn is_inside_element(&self) -> bool {
        !self.written.0.is_empty()
    }

    pub fn start(
        &mut self,
        name: &str,
        attributes: &[Attribute],
        scopes: &Scopes,
    ) -> Result<(), Fault> {
        let mut used = vec![Scopes::prefix(name)];
        let mut ordered = BTreeMap::new();
        for attribute in attributes.iter().filter(|(name, _)| declared(name).is_none()) {
            let key = attribute.0.split_once(':').map_or(("", &*attribute.0), |(prefix, local)| {
                used.push(prefix);
                (scopes.namespace(prefix), local)
            });
            ordered.insert(key, attribute);
        }
        let mut declarations = BTreeMap::new();
        for prefix in used {
            let namespace = scopes.namespace(prefix);
            if namespace.is_empty() && !prefix.is_empty() {
                return Err(Fault::syntax(format!(
                    "the prefix {}: is not declared",
                    excerpt(prefix)
                )));
            }
            if self.written.namespace(prefix) != namespace {
                declarations.insert(prefix.to_owned(), namespace.to_owned());
            }
        }
        self.text.extend(["<", name]);
        for (prefix, namespace) in &declarations {
            let name = ["xmlns", if prefix.is_empty() { "" } else { ":" }, prefix].concat();
            push_attribute(&name, namespace, &mut self.text);
        }
        for (name, value) in ordered.values() {
            push_attribute(name, value, &mut self.text);
        }
        self.text.push('>');
        self.written.0.push(declarations);
        Ok(())
    }

    pub fn end(&mut self, name: &str) {
        self.text.extend(["</", name, ">"]);
        self.written.close();
    }
}

pub(super) fn push_attribute(name: &str, value: &str, out: &mut String) {
    out.extend([" ", name, "=\""]);
    push_escaped(value, &['&', '<', '"', '\t', '\n', '\r'], out);
    out.push('"');
}

pub(super) fn push_text(text: &str, out: &mut String) {
    push_escaped(text, &['&', '<', '>', '\r'], out);
}

fn push_escaped(text: &str, special: &[char], out: &mut String) {
    if !special.iter().any(|&character| text.contains(character)) {
        return out.push_str(text);
    }
    for character in text.chars() {
        match character {
            _ if !special.contains(&character) => out.push(character),
            '&' => out.push_str("&amp;"),
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '"' => out.push_str("&quot;"),
            '\t' => out.push_str("&#x9;"),
            '\n' => out.push_str("&#xA;"),
            _ => out.push_str("&#xD;"),
        }
    }
}
