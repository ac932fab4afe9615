//! What an element passes on to those inside it, as far as oxrdfxml gets that wrong.

use super::attributes::rdf_name;
use super::literal::{Attribute, Scopes};

pub(super) const ITS: &str = "http://www.w3.org/2005/11/its";
/// Stands in for `xml:lang=""`, which oxrdfxml takes for a tag.
pub(super) const NO_LANGUAGE: &str = "x-quadmill-none";

#[derive(Clone, Copy, Default)]
pub(super) struct Inherited {
    pub has_language: bool,
    /// Whether `rdf:version` allows triple terms.
    pub has_triple_terms: bool,
    direction: Option<&'static str>,
}

impl Inherited {
    /// What is in force at a child that has these attributes. The child is given the direction as
    /// an attribute of its own, since the parser lets no property element inherit one.
    pub fn enter(mut self, attributes: &mut Vec<Attribute>, scopes: &Scopes) -> Self {
        let mut missing_direction = self.direction;
        for (name, value) in attributes.iter_mut() {
            if name == "xml:lang" {
                self.has_language = !value.is_empty();
                if !self.has_language {
                    NO_LANGUAGE.clone_into(value);
                }
            } else if rdf_name(name, scopes) == Some("version") {
                self.has_triple_terms = value == "1.2";
            } else if name.ends_with(":dir") && scopes.resolve(name) == (ITS, "dir") {
                self.direction = ["ltr", "rtl"].into_iter().find(|known| known == value);
                missing_direction = None;
            }
        }
        if let Some(direction) = missing_direction {
            // The prefix is no XML name, so it hides none of the document's.
            let added = [("xmlns:-its", ITS), (OWN_DIRECTION, direction)];
            attributes.extend(added.map(|(name, value)| (name.to_owned(), value.to_owned())));
        }
        self
    }
}

/// The name of the attribute that [`Inherited::enter`] adds.
pub(super) const OWN_DIRECTION: &str = "-its:dir";
