//! Lets a constant object match both as it is written and as the store's mappings would store it.

use super::Triple;
use super::lower::Lowering;
use super::node::{Kind, Node};
use crate::Result;
use crate::rows::Rows;
use crate::slots::Operand;

impl Lowering<'_> {
    /// The node that matches a triple pattern. With no mappings, it is only that pattern.
    pub fn triple(&mut self, triple: Triple) -> Result<Node> {
        let catalog = self.catalog;
        let [_, predicate, Operand::Constant(object)] = triple.terms else {
            return self.node(Kind::Triple(triple));
        };
        let converted = |predicate| -> Result<Option<Triple>> {
            Ok(catalog.mapped(predicate, object)?.map(|object| {
                let mut triple = triple.clone();
                triple.terms[2] = Operand::Constant(object);
                triple
            }))
        };

        let mut branches = Vec::new();
        match predicate {
            Operand::Constant(predicate) => {
                if let Some(mapped) = converted(Some(predicate))? {
                    branches.push(self.node(Kind::Triple(mapped))?);
                }
            }
            Operand::Variable(slot) => {
                for predicate in catalog.mapped_predicates() {
                    let Some(mapped) = converted(Some(predicate))? else { continue };
                    let mut only = Rows::new(1);
                    only.set(slot, vec![predicate]);
                    let only = self.table(only, "a mapped predicate".into())?;
                    let members = vec![only, self.node(Kind::Triple(mapped))?];
                    branches.push(self.node(Kind::Join(members, Vec::new()))?);
                }
                // A mapping by predicate prevails over one by datatype.
                if let Some(mut mapped) = converted(None)? {
                    mapped.excluded.extend(catalog.mapped_predicates());
                    branches.push(self.node(Kind::Triple(mapped))?);
                }
            }
        }
        let as_written = self.node(Kind::Triple(triple))?;
        if branches.is_empty() {
            return Ok(as_written);
        }
        branches.push(as_written);
        self.node(Kind::Union(branches))
    }

    /// The object to match within a triple term that has variables.
    pub(super) fn inner_object(
        &mut self,
        [_, predicate, object]: [Operand; 3],
        members: &mut Vec<Node>,
    ) -> Result<Operand> {
        let (Operand::Constant(predicate), Operand::Constant(written)) = (predicate, object) else {
            return Ok(object);
        };
        let Some(mapped) = self.catalog.mapped(Some(predicate), written)? else {
            return Ok(object);
        };
        let (slot, mut forms) = (self.variables.hidden(), Rows::new(2));
        forms.set(slot, vec![written, mapped]);
        members.push(self.table(forms, "a value as written and as mapped".into())?);
        Ok(Operand::Variable(slot))
    }
}
