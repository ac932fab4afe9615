//! What a DOCTYPE says about attributes: their defaults, and whose values are lists of tokens.

use foldhash::HashMap;

use super::entities::Entities;
use super::literal::Attribute;
use crate::syntax::{Fault, Reason};

/// The check for repeated attributes is quadratic.
pub(super) const MAX_ATTRIBUTES: usize = 4096;

/// By the name of the element, as it is written.
#[derive(Default)]
pub(super) struct AttributeLists(HashMap<String, AttributeList>);

#[derive(Default)]
struct AttributeList {
    /// Whether each declared attribute has a type other than `CDATA`.
    is_tokens: HashMap<String, bool>,
    defaults: Vec<Attribute>,
}

impl AttributeLists {
    /// The first declaration of an element's attribute holds.
    pub fn declare(&mut self, element: &str, name: &str, is_tokens: bool, default: Option<String>) {
        let list = self.0.entry(element.to_owned()).or_default();
        if !list.is_tokens.contains_key(name) {
            list.is_tokens.insert(name.to_owned(), is_tokens);
            list.defaults.extend(default.map(|value| (name.to_owned(), value)));
        }
    }

    /// Completes the attributes of a tag. A default counts against the budget as an entity does.
    pub fn apply(
        &self,
        element: &str,
        attributes: &mut Vec<Attribute>,
        entities: &mut Entities,
    ) -> Result<(), Fault> {
        let Some(list) = self.0.get(element) else { return Ok(()) };
        let written = attributes.len();
        for (name, value) in &list.defaults {
            if attributes[..written].iter().all(|(other, _)| other != name) {
                entities.spend(name.len() + value.len())?;
                attributes.push((name.clone(), value.clone()));
            }
            if attributes.len() > MAX_ATTRIBUTES {
                return Err(too_many_attributes());
            }
        }
        for (name, value) in attributes {
            if list.is_tokens.get(name) == Some(&true) {
                *value = Vec::from_iter(value.split(' ').filter(|it| !it.is_empty())).join(" ");
            }
        }
        Ok(())
    }
}

pub(super) fn too_many_attributes() -> Fault {
    let message = format!("an element has more than the limit of {MAX_ATTRIBUTES} attributes");
    Fault::new(Reason::TooLarge, message)
}
