//! `${NAME}` and `${file:PATH}` in the strings of a configuration.
//!
//! They are replaced after the TOML is parsed, so a value can hold any character and can never
//! add a setting.

use std::ops::Range;
use std::path::Path;

use quadmill_formats::input;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// Something wrong at a place in the file.
pub struct ConfigError {
    pub span: Option<Range<usize>>,
    pub message: String,
}

pub struct Expansion<'a> {
    folder: &'a Path,
    /// Each string that may hold a secret, with what to show instead.
    hidden: Vec<Hidden>,
}

struct Hidden {
    value: String,
    shown: String,
}

impl<'a> Expansion<'a> {
    /// Relative paths start from `folder`.
    pub fn new(folder: &'a Path) -> Self {
        Self { folder, hidden: Vec::new() }
    }

    pub fn table(&mut self, table: &mut DeTable) -> Result<(), ConfigError> {
        let is_secret =
            |key: &str| matches!(key, "client" | "tls" | "access_key_id" | "secret_access_key");
        table.iter_mut().try_for_each(|(key, value)| self.value(value, is_secret(key.get_ref())))
    }

    /// Takes out of `message` whatever came from the environment or a file.
    pub fn redact(&self, mut message: String) -> String {
        let mut hidden: Vec<_> =
            self.hidden.iter().filter(|hidden| !hidden.value.is_empty()).collect();
        // A value may hold a shorter one.
        hidden.sort_by_key(|hidden| std::cmp::Reverse(hidden.value.len()));
        for Hidden { value, shown } in hidden {
            let escaped = format!("{value:?}");
            message = replace_whole(&message, &escaped[1..escaped.len() - 1], shown);
            message = replace_whole(&message, value, shown);
        }
        message
    }

    fn value(&mut self, value: &mut Spanned<DeValue>, is_secret: bool) -> Result<(), ConfigError> {
        let span = Some(value.span());
        match value.get_mut() {
            DeValue::String(text) => {
                if text.contains("${") {
                    *text =
                        self.string(text).map_err(|message| ConfigError { span, message })?.into();
                } else if is_secret {
                    self.hidden.push(Hidden { value: text.to_string(), shown: "...".into() });
                }
                Ok(())
            }
            // A secret of digits is easily left without its quotes.
            DeValue::Integer(number) if is_secret => {
                self.hidden.push(Hidden { value: number.as_str().into(), shown: "...".into() });
                Ok(())
            }
            DeValue::Array(items) => {
                items.iter_mut().try_for_each(|item| self.value(item, is_secret))
            }
            DeValue::Table(table) => self.table(table),
            _ => Ok(()),
        }
    }

    fn string(&mut self, mut rest: &str) -> Result<String, String> {
        let mut expanded = String::new();
        while let Some((before, after)) = rest.split_once("${") {
            expanded.push_str(before);
            if before.ends_with('$') {
                expanded.push('{');
                rest = after;
                continue;
            }
            let (name, after) = after
                .split_once('}')
                .ok_or("a `${` has no `}`; write `$${` for the two characters themselves")?;
            let value = self.look_up(name)?;
            expanded.push_str(&value);
            self.hidden.push(Hidden { value, shown: format!("${{{name}}}") });
            rest = after;
        }
        Ok(expanded + rest)
    }

    fn look_up(&self, name: &str) -> Result<String, String> {
        match name.strip_prefix("file:") {
            Some(path) => match input::read_text(&self.folder.join(path)) {
                Ok(text) => Ok(text.trim_ascii_end().to_owned()),
                Err(error) => Err(format!("cannot read `${{{name}}}`: {error}")),
            },
            None => match std::env::var_os(name).map(|value| value.into_string()) {
                Some(Ok(value)) => Ok(value),
                Some(Err(_)) => Err(format!("the environment variable {name} is not UTF-8")),
                None => Err(format!("the environment variable {name} is not set")),
            },
        }
    }
}

/// Replaces `value` where it is not part of a longer word, so that a short one spoils no message.
fn replace_whole(message: &str, value: &str, shown: &str) -> String {
    let (mut replaced, mut done) = (String::new(), 0);
    for (start, _) in message.match_indices(value) {
        let end = start + value.len();
        let joined = message[..start].ends_with(char::is_alphanumeric)
            || message[end..].starts_with(char::is_alphanumeric);
        if !joined || value.len() >= 8 {
            replaced.extend([&message[done..start], shown]);
            done = end;
        }
    }
    replaced + &message[done..]
}
