//! Labels for blank nodes that are the same at every reading.
//!
//! The parser libraries give anonymous nodes such as `[]` a random 128-bit label. Those become
//! `-1`, `-2`, … in order of appearance. No written label starts with a hyphen, so the two cannot
//! collide.

use std::fmt::Write;

use foldhash::{HashMap, HashSet};
use oxrdf::{BlankNode, GraphName, NamedOrBlankNode, Quad, Term};

use super::token::is_label;

/// Whether a label was made up by a reader, and so names a node of that one input.
pub fn is_anonymous(label: &str) -> bool {
    label.starts_with('-')
}

/// A node for a label from a format that allows more than N-Triples does.
pub(super) fn written(label: &str) -> BlankNode {
    if is_label(label) {
        return BlankNode::new_unchecked(label);
    }
    let mut safe = String::from("_hex_");
    for byte in label.bytes() {
        let _ = write!(safe, "{byte:02x}");
    }
    BlankNode::new_unchecked(safe)
}

#[derive(Default)]
pub(super) struct BlankNodeLabels {
    count: u64,
    numbers: HashMap<u128, u64>,
    /// Written labels that look like random ones.
    lookalikes: HashSet<u128>,
    /// The last blank graph name and its new name: a TriG graph outlasts its statements.
    graph: Option<(BlankNode, BlankNode)>,
}

impl BlankNodeLabels {
    /// Forgets the anonymous nodes so far. Call it where later input cannot refer to them.
    pub fn forget(&mut self) {
        self.numbers.clear();
        self.numbers.shrink_to(64);
        self.lookalikes.clear();
    }

    /// Records that the label at the start of `text` was written by the user.
    pub fn note_label(&mut self, text: &[u8]) {
        let digits = text.iter().take(32).map_while(|&byte| char::from(byte).to_digit(16));
        let id = digits.fold(0, |id, digit| id << 4 | u128::from(digit));
        if looks_random(id) {
            self.lookalikes.insert(id);
        }
    }

    /// Notes every `_:label` of a text.
    pub fn note_labels_in(&mut self, text: &[u8]) {
        for at in memchr::memchr_iter(b'_', text) {
            if text.get(at + 1) == Some(&b':') {
                self.note_label(&text[at + 2..]);
            }
        }
    }

    pub fn relabel(&mut self, quad: &mut Quad) {
        if let GraphName::BlankNode(node) = &mut quad.graph_name {
            match &self.graph {
                Some((old, new)) if old == node => *node = new.clone(),
                _ => {
                    let old = node.clone();
                    self.node(node);
                    self.graph = Some((old, node.clone()));
                }
            }
        }
        let (mut subject, mut object) = (&mut quad.subject, &mut quad.object);
        loop {
            if let NamedOrBlankNode::BlankNode(node) = subject {
                self.node(node);
            }
            match object {
                Term::BlankNode(node) => return self.node(node),
                Term::Triple(triple) => {
                    (subject, object) = (&mut triple.subject, &mut triple.object)
                }
                Term::NamedNode(_) | Term::Literal(_) => return,
            }
        }
    }

    fn node(&mut self, node: &mut BlankNode) {
        match node.as_ref().unique_id() {
            Some(id) if looks_random(id) && !self.lookalikes.contains(&id) => {
                let number = *self.numbers.entry(id).or_insert_with(|| {
                    self.count += 1;
                    self.count
                });
                let label = ["-", itoa::Buffer::new().format(number)].concat();
                *node = BlankNode::new_unchecked(label);
            }
            None if !is_label(node.as_str()) => *node = written(node.as_str()),
            _ => {}
        }
    }
}

fn looks_random(id: u128) -> bool {
    id > u128::from(u64::MAX)
}
