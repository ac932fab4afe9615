//! Expanded JSON-LD, by oxjsonld: one array of nodes, with no context to fetch.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use oxjsonld::{JsonLdSerializer, WriterJsonLdSerializer};
use oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad, Term};

use super::{Error, Output, Rows, Stored, Writer};
use crate::syntax::{Format, excerpt};

pub(super) struct JsonLd {
    serializer: WriterJsonLdSerializer<Written>,
    written: Written,
}

/// What the serializer has written and the output has not yet taken.
#[derive(Clone, Default)]
struct Written(Rc<RefCell<Vec<u8>>>);

impl io::Write for Written {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl JsonLd {
    pub fn new() -> Self {
        let written = Written::default();
        Self { serializer: JsonLdSerializer::new().for_writer(written.clone()), written }
    }
}

impl Writer for JsonLd {
    fn write(&mut self, rows: Rows<'_>, out: &mut Output<'_>) -> Result<(), Error> {
        for row in rows.iter() {
            let object = row.object.decode()?;
            if let Term::Triple(_) = object {
                let what = format!("the triple term {}", excerpt(row.object.text()));
                return Err(Error::Inexpressible { format: Format::JsonLd, what });
            }
            let graph = row.graph.map(Stored::decode_as::<NamedOrBlankNode>).transpose()?;
            self.serializer.serialize_quad(&Quad::new(
                row.subject.decode_as::<NamedOrBlankNode>()?,
                row.predicate.decode_as::<NamedNode>()?,
                object,
                graph.map_or(GraphName::DefaultGraph, Into::into),
            ))?;
            out.bytes.append(&mut self.written.0.borrow_mut());
            out.spill()?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>, out: &mut Output<'_>) -> Result<(), Error> {
        out.bytes.append(&mut self.serializer.finish()?.0.borrow_mut());
        out.push("\n");
        Ok(())
    }
}
