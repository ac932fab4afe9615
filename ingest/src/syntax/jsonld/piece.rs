//! Parses JSON-LD nodes a batch at a time, and narrows an error down to its node.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;

use oxjsonld::{JsonLdErrorCode, JsonLdParser, JsonLdRemoteDocument};
use oxrdf::{GraphName, NamedOrBlankNode, Quad, Term};
use quadmill_storage::Change;

use super::scanner::{MAX_VALUES, Part};
use super::{PIECE_BYTES, guard};
use crate::syntax::blank::Blanks;
use crate::syntax::check::{check_datatype, has_scheme};
use crate::syntax::term::tagged;
use crate::syntax::{
    Fault, Halt, Options, Reason, Sink, Verdict, check_iri, check_language, excerpt,
};

/// oxjsonld recurses with large frames, so it gets a stack that fits the deepest input allowed.
const STACK_BYTES: usize = 32 << 20;

/// The text around a batch of nodes.
pub(super) struct Frame {
    open: Cow<'static, [u8]>,
    close: &'static [u8],
}

impl Frame {
    pub const ARRAY: Self = Self { open: Cow::Borrowed(b"["), close: b"]" };

    pub fn graph(header: &[u8]) -> Self {
        Self { open: [b"{", header, b"\"@graph\":["].concat().into(), close: b"]}" }
    }
}

pub(super) struct Pieces<'a, S> {
    options: &'a Options,
    contexts: Option<Arc<BTreeMap<String, String>>>,
    sink: &'a mut S,
    blanks: Blanks,
    frame: Frame,
    parts: Vec<Part>,
    bytes: usize,
    values: usize,
    has_statements: bool,
    /// The first key that was ignored because no context defines it.
    undefined_key: Option<String>,
}

impl<'a, S: Sink> Pieces<'a, S> {
    pub fn new(options: &'a Options, sink: &'a mut S) -> Self {
        let (blanks, frame) = (Blanks::default(), Frame::ARRAY);
        Self {
            options,
            contexts: None,
            sink,
            blanks,
            frame,
            parts: Vec::new(),
            bytes: 0,
            values: 0,
            has_statements: false,
            undefined_key: None,
        }
    }

    pub fn push(&mut self, part: Part) -> Result<(), Halt<S::Error>> {
        self.bytes += part.text.len();
        self.values += part.values;
        self.parts.push(part);
        if self.bytes > PIECE_BYTES || self.values > MAX_VALUES / 10 {
            self.flush()
        } else {
            Ok(())
        }
    }

    pub fn reframe(&mut self, frame: Frame) -> Result<(), Halt<S::Error>> {
        self.flush()?;
        self.frame = frame;
        Ok(())
    }

    pub fn flush(&mut self) -> Result<(), Halt<S::Error>> {
        let parts = std::mem::take(&mut self.parts);
        (self.bytes, self.values) = (0, 0);
        if parts.is_empty() { Ok(()) } else { self.deliver(&parts) }
    }

    /// Plain JSON is valid JSON-LD that says nothing, which is never what its sender meant.
    pub fn check_meaning(&self) -> Result<(), Fault> {
        match &self.undefined_key {
            Some(key) if !self.has_statements => {
                let message = format!(
                    "the document gives no statement, because no @context defines its keys, such as \"{key}\""
                );
                Err(Fault::new(Reason::Context, message).at(1, 1))
            }
            _ => Ok(()),
        }
    }

    fn deliver(&mut self, parts: &[Part]) -> Result<(), Halt<S::Error>> {
        match self.deliver_together(parts) {
            Ok(()) => self.sink.accept(),
            Err(Halt::Fault(_)) if parts.len() > 1 => {
                self.sink.discard();
                let (front, back) = parts.split_at(parts.len() / 2);
                self.deliver(front)?;
                self.deliver(back)
            }
            Err(halt) => {
                self.sink.discard();
                Err(halt.near(parts[0].place))
            }
        }
    }

    fn deliver_together(&mut self, parts: &[Part]) -> Result<(), Halt<S::Error>> {
        let nodes: Vec<&[u8]> = parts.iter().map(|part| part.text.as_slice()).collect();
        let json = match nodes.as_slice() {
            // A lone object stays as it is: only at the top does a bare `@graph` mean the default one.
            [node] if self.frame.close == b"]" => Cow::Borrowed(*node),
            _ => [&self.frame.open, &nodes.join(&b',')[..], self.frame.close].concat().into(),
        };
        guard::check(&json, parts.iter().map(|part| part.values).sum())?;
        let contexts = self.contexts.get_or_insert_with(|| Arc::new(self.options.contexts.clone()));
        let base = self.options.base.as_deref();
        let quads = thread::scope(|scope| {
            let parser = thread::Builder::new().name("jsonld".into()).stack_size(STACK_BYTES);
            let parser = parser.spawn_scoped(scope, || {
                statements(&json, base, contexts, &mut self.undefined_key)
            })?;
            Ok(parser.join())
        });
        let quads = quads.map_err(Halt::Io)?;
        let quads =
            quads.map_err(|_| Fault::syntax("the parser cannot make sense of this node"))??;
        self.has_statements |= !quads.is_empty();
        self.blanks.forget();
        self.blanks.note_labels_in(&json);
        for mut quad in quads {
            if let Term::Literal(literal) = &mut quad.object
                && let Some(tag) = literal.language()
            {
                *literal = tagged(literal.value(), tag, literal.direction());
            }
            check_datatype(&quad.object)?;
            self.blanks.relabel(&mut quad);
            self.sink.statement(Change::Add, &quad)?;
        }
        Ok(())
    }
}

/// The exact parser drops a statement with a bad IRI or tag in silence. The lenient one keeps it
/// for the sink to judge, but also keeps keys that no context defines, and the nodes under them.
fn statements(
    json: &[u8],
    base: Option<&str>,
    contexts: &Arc<BTreeMap<String, String>>,
    undefined_key: &mut Option<String>,
) -> Result<Vec<Quad>, Fault> {
    let mut quads = parse(JsonLdParser::new().lenient(), json, base, contexts)?;
    let mut has_stray_nodes = false;
    quads.retain(|quad| {
        let defined = has_scheme(quad.predicate.as_str());
        if !defined {
            has_stray_nodes |= !quad.object.is_literal();
            undefined_key.get_or_insert_with(|| excerpt(quad.predicate.as_str()));
        }
        defined
    });
    if has_stray_nodes && quads.iter().all(is_flawless) {
        drop(quads);
        return parse(JsonLdParser::new(), json, base, contexts);
    }
    Ok(quads)
}

fn is_flawless(quad: &Quad) -> bool {
    let fine = |iri: &str| check_iri(iri) == Verdict::Fine;
    fine(quad.predicate.as_str())
        && !matches!(&quad.subject, NamedOrBlankNode::NamedNode(node) if !fine(node.as_str()))
        && !matches!(&quad.graph_name, GraphName::NamedNode(node) if !fine(node.as_str()))
        && match &quad.object {
            Term::NamedNode(node) => fine(node.as_str()),
            Term::Literal(literal) => match literal.language() {
                Some(tag) => check_language(tag) == Verdict::Fine,
                None => fine(literal.datatype().as_str()),
            },
            Term::BlankNode(_) | Term::Triple(_) => true,
        }
}

fn parse(
    mut parser: JsonLdParser,
    json: &[u8],
    base: Option<&str>,
    contexts: &Arc<BTreeMap<String, String>>,
) -> Result<Vec<Quad>, Fault> {
    if let Some(base) = base {
        let based = parser.with_base_iri(base);
        parser = based.map_err(|error| Fault::new(Reason::Iri, format!("the base: {error}")))?;
    }
    let contexts = Arc::clone(contexts);
    let quads = parser.for_slice(json).with_load_document_callback(move |url, _| {
        let alike = |(known, _): &(&String, _)| known.trim_end_matches('/') == url.trim_end_matches('/');
        let text = contexts.get(url).or_else(|| Some(contexts.iter().find(alike)?.1));
        let text = text.ok_or_else(|| {
            let url = excerpt(url);
            format!("contexts are never fetched; give a file with --context {url}=FILE or under [jsonld.contexts]")
        })?;
        Ok(JsonLdRemoteDocument { document: text.clone().into_bytes(), document_url: url.to_owned() })
    });
    quads.collect::<Result<_, _>>().map_err(|error| {
        use JsonLdErrorCode::{
            InvalidRemoteContext, LoadingDocumentFailed, LoadingRemoteContextFailed,
        };
        let reason = match error.code() {
            Some(InvalidRemoteContext | LoadingDocumentFailed | LoadingRemoteContextFailed) => {
                Reason::Context
            }
            _ => Reason::Syntax,
        };
        Fault::new(reason, error.to_string())
    })
}
