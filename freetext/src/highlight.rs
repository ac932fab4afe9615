//! Where a hit matched, as byte ranges or as HTML that is safe to put in a page.

use std::ops::Range;
use std::sync::Arc;

use quadmill_upi::Upi;

use crate::literal::Literal;
use crate::matcher::Matcher;
use crate::words::Analysis;
use crate::{Cancel, Expression, Hit, Options};

/// The maximum length of an excerpt in characters. Up to `LEAD` of them precede the first match.
const EXCERPT: usize = 300;
const LEAD: usize = 60;

#[derive(Clone)]
pub struct Highlighter {
    matcher: Arc<Matcher>,
    predicates: Arc<[(Upi, Options)]>,
}

impl Highlighter {
    pub(crate) fn new(
        expression: Expression,
        predicates: Vec<(Upi, Options)>,
        cancel: Option<Cancel>,
    ) -> Self {
        Self { matcher: Arc::new(Matcher::new(expression, cancel)), predicates: predicates.into() }
    }

    fn find(
        &self,
        predicate: Upi,
        lexical: &str,
        language: Option<&str>,
    ) -> Option<Vec<Range<usize>>> {
        let known = self.predicates.iter().find(|(known, _)| *known == predicate);
        let options = known.map(|(_, options)| *options).unwrap_or_default();
        self.matcher.find(lexical, Analysis::new(options, language))
    }

    /// Whether the literal of a statement matches. `text` is the stored one.
    pub(crate) fn accepts(&self, hit: &Hit, text: &str) -> bool {
        Literal::read(hit.quad[2], text).is_some_and(|literal| {
            self.find(hit.quad[1], &literal.lexical, literal.language.as_deref()).is_some()
        })
    }

    /// The byte ranges of a literal that match. They are sorted and do not overlap.
    pub fn marks(
        &self,
        predicate: Upi,
        lexical: &str,
        language: Option<&str>,
    ) -> Vec<Range<usize>> {
        let mut marks = self.find(predicate, lexical, language).unwrap_or_default();
        marks.retain(|mark| !mark.is_empty());
        marks.sort_unstable_by_key(|mark| mark.start);
        marks.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches {
                kept.end = kept.end.max(next.end);
            }
            touches
        });
        marks
    }

    /// An excerpt of the hit's literal, whose stored text is `text`. Its only tag is `<mark>`.
    pub fn html(&self, hit: &Hit, text: &str) -> String {
        let Some(Literal { lexical, language, .. }) = Literal::read(hit.quad[2], text) else {
            return String::new();
        };
        let marks = self.marks(hit.quad[1], &lexical, language.as_deref());
        let shown = excerpt(&lexical, marks.first().map_or(0, |mark| mark.start));
        let mut html = String::with_capacity(shown.len() + 32);
        html.push_str(if shown.start > 0 { "…" } else { "" });
        let mut at = shown.start;
        for mark in marks.iter().take_while(|mark| mark.start < shown.end) {
            push_escaped(&mut html, &lexical[at..mark.start]);
            at = mark.end.min(shown.end);
            html.push_str("<mark>");
            push_escaped(&mut html, &lexical[mark.start..at]);
            html.push_str("</mark>");
        }
        push_escaped(&mut html, &lexical[at..shown.end]);
        html.push_str(if shown.end < lexical.len() { "…" } else { "" });
        html
    }
}

/// The part of `text` to show around byte `first`, cut at spaces where there are any.
fn excerpt(text: &str, first: usize) -> Range<usize> {
    if text.len() <= EXCERPT || text.chars().nth(EXCERPT).is_none() {
        return 0..text.len();
    }
    let start = match text[..first].char_indices().nth_back(LEAD) {
        Some((start, _)) => text[start..first].find(' ').map_or(start, |space| start + space + 1),
        None => 0,
    };
    let Some((length, _)) = text[start..].char_indices().nth(EXCERPT) else {
        return start..text.len();
    };
    let end = start + length;
    start..text[first..end].rfind(' ').map_or(end, |space| first + space)
}

fn push_escaped(html: &mut String, mut text: &str) {
    while let Some(at) = text.bytes().position(|byte| b"&<>\"'".contains(&byte)) {
        html.push_str(&text[..at]);
        html.push_str(match text.as_bytes()[at] {
            b'&' => "&amp;",
            b'<' => "&lt;",
            b'>' => "&gt;",
            b'"' => "&quot;",
            _ => "&#39;",
        });
        text = &text[at + 1..];
    }
    html.push_str(text);
}
