//! Rejects a node that breaks the grammar, so that the nodes after it are still read.
//!
//! The rest of a bad node is walked too, and its statements are dropped. That numbers its anonymous
//! nodes, so the later ones keep their numbers when the file is mended and loaded again.

use std::io;

use super::tape::{Json, Kind};
use super::walk::Walk;
use crate::syntax::{Fault, Reason};

/// A bad node with a longer text ends the read, since a reject is held in memory.
const MAX_REJECT_BYTES: usize = 1 << 20;

/// A position at which a node is accepted or rejected by itself: the top level, or the `@graph` of
/// a node at that level.
#[derive(Clone, Copy)]
pub(super) enum Unit<'u> {
    Top,
    InGraph(Json<'u>, &'u Unit<'u>),
}

impl Walk<'_> {
    /// Keeps a grammar error until the end of the unit, and returns any other error.
    pub fn defer(&mut self, outcome: io::Result<()>) -> io::Result<()> {
        let Err(error) = outcome else { return Ok(()) };
        let fault = Fault::from_io(error)?;
        if !self.can_recover || fault.reason != Reason::Syntax {
            return Err(fault.into());
        }
        self.statements.fault.get_or_insert(self.statements.location.locate(fault));
        Ok(())
    }

    /// Hands over the statements of a unit, or its reject.
    pub fn end_unit(&mut self, node: Json<'_>, unit: &Unit<'_>) -> io::Result<()> {
        let is_partly_stored = self.statements.has_overflowed;
        self.statements.flush()?;
        let Some(fault) = self.statements.fault.take() else { return Ok(()) };
        let mut text = String::new();
        let depth = write_enclosing(unit, &mut text)?;
        write_json(node, &mut text)?;
        text.push_str(&"}".repeat(depth));
        if is_partly_stored
            || text.len() > MAX_REJECT_BYTES
            || self.budget.spend(text.len()).is_err()
        {
            self.can_recover = false;
            return Err(fault.into());
        }
        self.statements.output.reject(fault, &text)
    }
}

/// Opens the objects around a node, with the contexts, names and types that a retry needs, and
/// returns how many they are.
fn write_enclosing(unit: &Unit<'_>, out: &mut String) -> io::Result<usize> {
    let Unit::InGraph(object, outer) = unit else { return Ok(0) };
    let depth = write_enclosing(outer, out)?;
    out.push('{');
    for member in object.members() {
        let (key, value) = member?;
        if key == "@context" || key == "@type" || value.kind == Kind::String {
            write_member(&key, value, out)?;
            out.push(',');
        }
    }
    out.push_str("\"@graph\":");
    Ok(depth + 1)
}

fn write_member(key: &str, value: Json<'_>, out: &mut String) -> io::Result<()> {
    if out.len() <= MAX_REJECT_BYTES {
        out.push_str(&serde_json::to_string(key)?);
        out.push(':');
    }
    write_json(value, out)
}

/// Keeps the order of keys, repeated keys and the digits of numbers. It stops past the limit.
fn write_json(value: Json<'_>, out: &mut String) -> io::Result<()> {
    match value.kind {
        _ if out.len() > MAX_REJECT_BYTES => {}
        Kind::Null => out.push_str("null"),
        Kind::Boolean | Kind::Number => out.push_str(&value.text()?),
        Kind::String => out.push_str(&serde_json::to_string(&value.text()?)?),
        Kind::Array => {
            out.push('[');
            for (index, item) in value.items().take(MAX_REJECT_BYTES).enumerate() {
                out.push_str(if index == 0 { "" } else { "," });
                write_json(item?, out)?;
            }
            out.push(']');
        }
        Kind::Object => {
            out.push('{');
            for (index, member) in value.members().take(MAX_REJECT_BYTES).enumerate() {
                let (key, value) = member?;
                out.push_str(if index == 0 { "" } else { "," });
                write_member(&key, value, out)?;
            }
            out.push('}');
        }
    }
    Ok(())
}
