//! Finds the token at which spargebra gave up, and why.
//!
//! The library reports the furthest character that it looked at, and it tries a keyword by taking
//! that many characters first. So its own place is up to a keyword too far. With more space than
//! that after each token, the place falls on the right one.

use spargebra::SparqlSyntaxError;

use super::error::{Fault, excerpt};
use super::lexer::{Expecting, Kind, Lexer};
use super::rewrite::{Piece, may_part};

const PADDING: &str = "                ";

/// Parts of the library's complaints about meaning, and ours for them.
const REASONS: &[(&str, &str)] = &[
    ("BIND is overriding", "in the group that ends here, BIND assigns a variable already in use"),
    ("variable that is unbound", super::tree::UNGROUPED),
    ("overrides an existing", "SELECT assigns a variable that is already in use"),
    ("Duplicated variable", "SELECT names a variable twice"),
    ("not authorized with GROUP BY", "`SELECT *` cannot go with GROUP BY; name the variables"),
    ("Unexpected aggregate", "an aggregate here needs GROUP BY or HAVING"),
    ("right side of LATERAL", "LATERAL assigns a variable that is already in use"),
    ("not allowed in INSERT DATA", "INSERT DATA takes no variables, and no literal as a subject"),
    ("not allowed in DELETE DATA", "DELETE DATA takes no variables and no blank nodes"),
    ("not allowed in DELETE WHERE", "DELETE takes no blank nodes; use variables"),
    ("Repeated variables", "VALUES names a variable twice"),
    ("same number of values", "each row of VALUES needs a term or UNDEF for each variable"),
    ("Reifiers are not allowed", "a property path cannot have a reifier or an annotation"),
    ("subject position", "the subject of a triple term is an IRI"),
    ("cannot be shared", "a blank node label may be used in only one operation"),
];

pub(super) fn diagnose(
    source: &str,
    pieces: &[Piece<'_>],
    parse: impl Fn(&str) -> Option<SparqlSyntaxError>,
) -> Fault {
    let (mut padded, mut starts) = (String::new(), Vec::with_capacity(pieces.len()));
    for piece in pieces {
        if may_part(&padded, &piece.text) {
            padded.push_str(PADDING);
        }
        starts.push(padded.len());
        padded.push_str(&piece.text);
    }
    padded.push_str(PADDING);
    let complain = |text: &str| parse(text).map(|error| error.to_string()).unwrap_or_default();
    let complaint = complain(&padded);
    let place = place(&complaint, &padded).unwrap_or(0);
    let index = starts.partition_point(|&start| start <= place).saturating_sub(1);
    let at = match pieces.get(index) {
        Some(piece) if place < padded.len() => piece.at,
        _ => source.trim_end().len(),
    };
    let token = match Lexer::new(source, at).read(Expecting { operator: true, closer: "" }) {
        Ok(token) if token.is("<") => Lexer::new(source, at).peek().unwrap_or(token),
        Ok(token) => token,
        Err(fault) => return fault,
    };
    // A complaint about meaning is hidden by the keywords tried after it, unless the text ends there.
    let cut = |applies: bool, length: usize| {
        applies.then(|| reason(&complain(padded.get(..starts.get(index)? + length)?)))?
    };
    let reason = reason(&complaint)
        .or_else(|| cut(token.is_any(&["}", ".", "|}"]), 0))
        .or_else(|| cut(token.is_any(&["}", "|}"]), token.text.len()));
    match (reason, token.kind) {
        (Some(reason), _) => Fault::new(at, reason),
        (None, Kind::End) if pieces.is_empty() => Fault::new(at, "there is no query in the text"),
        // The library loses this reason, as it looks for reasons with the label already used.
        (None, Kind::BlankNode) if pieces[..index].iter().any(|piece| piece.text == token.text) => {
            let label = excerpt(token.text);
            token.fault(format!(
                "unexpected `{label}`; a label holds in one basic graph pattern only"
            ))
        }
        (None, Kind::Word) if index == 0 => {
            let word = excerpt(token.text);
            token.fault(format!(
                "unexpected `{word}`; a query starts with SELECT, ASK, CONSTRUCT or DESCRIBE and goes \
                 to `query`; an update starts with INSERT, DELETE, WITH, LOAD, CLEAR, CREATE, DROP, \
                 COPY, MOVE or ADD and goes to `update`"
            ))
        }
        (None, _) => token.unexpected(),
    }
}

fn reason(complaint: &str) -> Option<&'static str> {
    REASONS.iter().find(|(theirs, _)| complaint.contains(theirs)).map(|(_, ours)| *ours)
}

/// The byte that "error at LINE:COLUMN: …" names.
fn place(complaint: &str, text: &str) -> Option<usize> {
    let mut numbers = complaint.strip_prefix("error at ")?.split(':').map(str::parse::<usize>);
    let (line, column) = (numbers.next()?.ok()?, numbers.next()?.ok()?);
    let start: usize = text.split_inclusive('\n').take(line.checked_sub(1)?).map(str::len).sum();
    let character = text[start..].char_indices().nth(column.checked_sub(1)?);
    Some(character.map_or(text.len(), |(at, _)| start + at))
}
