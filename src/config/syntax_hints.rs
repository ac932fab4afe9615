//! Adds the likely cause to a syntax error in TOML or JSON, whose parsers say only what they expected.

use quadmill_formats::syntax::suggest_fix;

use super::ConfigError;

/// Adds a hint to a TOML syntax error. The message still quotes nothing of the line.
pub(super) fn explain(text: &str, error: ConfigError) -> ConfigError {
    let Some(span) = &error.span else { return error };
    let before = &text[..text.floor_char_boundary(span.start)];
    let line = text[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or("");
    let backslash =
        (before.ends_with('\\')).then_some("write a text that holds a backslash in single quotes");
    match backslash.or_else(|| pasted(line)) {
        Some(hint) => ConfigError { message: format!("{}; {hint}", error.message), ..error },
        None => error,
    }
}

pub(super) fn explain_json(text: &str, error: &serde_json::Error) -> String {
    if text.trim().is_empty() {
        return "the file is empty".to_owned();
    }
    let lines_before: usize =
        text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let at = text.floor_char_boundary(lines_before + error.column().saturating_sub(1));
    let (before, rest) = text.split_at(at);
    let hint = if rest.starts_with(['/', '#']) {
        Some("JSON has no comments")
    } else if rest.starts_with(['}', ']']) && before.trim_end().ends_with(',') {
        Some("JSON allows no comma after the last item")
    } else {
        text[lines_before..].lines().next().and_then(pasted)
    };
    hint.map_or_else(|| error.to_string(), |hint| format!("{error}; {hint}"))
}

fn pasted(line: &str) -> Option<&'static str> {
    line.char_indices().find_map(|(at, _)| suggest_fix(&line[at..]))
}
