//! The `highlight:` option of `text:query`: the parts of a literal that hold hits, with marks.

use std::ops::Range;

const MAX_MARK_BYTES: usize = 256;

#[derive(Clone, Debug)]
pub(super) struct Highlight {
    start: String,
    end: String,
    between: String,
    max_fragments: usize,
    fragment_size: usize,
    joins_marks: bool,
    joins_fragments: bool,
}

impl Highlight {
    /// Reads options such as `s:<em> | e:</em> | z:80`. The defaults are Jena's.
    pub fn parse(options: &str) -> Result<Self, String> {
        let mut highlight = Self {
            start: "↦".into(),
            end: "↤".into(),
            between: "∣".into(),
            max_fragments: 3,
            fragment_size: 128,
            joins_marks: true,
            joins_fragments: true,
        };
        for option in options.split('|').map(str::trim).filter(|option| !option.is_empty()) {
            let number = |text: &str| text.parse().ok().filter(|number| *number > 0);
            let mark = |text: &str| (text.len() <= MAX_MARK_BYTES).then(|| text.to_owned());
            let set = match option.split_once(':') {
                Some(("s", text)) => mark(text).map(|text| highlight.start = text),
                Some(("e", text)) => mark(text).map(|text| highlight.end = text),
                Some(("f", text)) => mark(text).map(|text| highlight.between = text),
                Some(("m", text)) => number(text).map(|max| highlight.max_fragments = max),
                Some(("z", text)) => number(text).map(|size| highlight.fragment_size = size),
                Some(("jh", flag @ ("y" | "n"))) => {
                    highlight.joins_marks = flag == "y";
                    Some(())
                }
                Some(("jf", flag @ ("y" | "n"))) => {
                    highlight.joins_fragments = flag == "y";
                    Some(())
                }
                _ => None,
            };
            set.ok_or_else(|| {
                format!(
                    "the highlight option {option:?} is none of s:, e: and f: with up to \
                     {MAX_MARK_BYTES} bytes, m: and z: with a number, and jh: and jf: with y or n"
                )
            })?;
        }
        Ok(highlight)
    }

    /// The most bytes that [`Highlight::apply`] adds to a text with this many marks.
    pub fn growth(&self, marks: usize) -> usize {
        marks * (self.start.len() + self.end.len() + self.between.len())
    }

    /// `marks` are byte ranges of `text`, sorted and disjoint.
    pub fn apply(&self, text: &str, mut marks: Vec<Range<usize>>) -> String {
        if marks.is_empty() {
            return text.to_owned();
        }
        marks.dedup_by(|next, last| {
            let joins = self.joins_marks && text[last.end..next.start].trim().is_empty();
            last.end = if joins { next.end } else { last.end };
            joins
        });
        let mut marks = marks.into_iter().peekable();
        let (mut out, mut at, mut shown, mut shown_until) = (String::new(), 0, 0, 0);
        while shown < self.max_fragments && marks.peek().is_some() && at < text.len() {
            let mut end = self.fragment_end(text, at);
            if marks.peek().is_some_and(|mark| mark.start < end) {
                if shown > 0 && !(self.joins_fragments && shown_until == at) {
                    out.push_str(&self.between);
                }
                while let Some(mark) = marks.next_if(|mark| mark.start < end) {
                    out.extend([
                        &text[at..mark.start],
                        &self.start,
                        &text[mark.clone()],
                        &self.end,
                    ]);
                    (at, end) = (mark.end, end.max(mark.end));
                }
                out.push_str(&text[at..end]);
                (shown, shown_until) = (shown + 1, end);
            }
            at = end;
        }
        out
    }

    /// The first space after a fragment's worth of characters.
    fn fragment_end(&self, text: &str, start: usize) -> usize {
        let mut rest = text[start..].char_indices().skip(self.fragment_size);
        rest.find(|(_, character)| character.is_whitespace())
            .map_or(text.len(), |(at, _)| start + at)
    }
}
