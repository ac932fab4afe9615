//! `[auth]`.
//!
//! A secret may appear anywhere in a table that is written wrongly, even as a key. So this reads
//! the table itself, and no error quotes any of it.

use std::sync::Arc;

use quadmill_database::Role;
use quadmill_server::{Auth, Token};
use toml::Spanned;
use toml::de::DeValue;

use super::ConfigError;

const SHAPE: &str = r#"write tokens = [{ role = "read", token = "${file:PATH}" }]"#;

const LONGEST_NAME: usize = 200;

type Value<'a> = Spanned<DeValue<'a>>;

pub(super) fn read(section: &Value) -> Result<Auth, ConfigError> {
    let shape = "[auth] is a table of `anonymous`, `history` and `tokens`";
    let [anonymous, history, listed] = fields(section, ["anonymous", "history", "tokens"], shape)?;
    let wrong_history = |name| ConfigError::at(name, r#"history is "read", "write" or "admin""#);
    let history = history.map(|name| role(name).ok_or_else(|| wrong_history(name))).transpose()?;
    let anonymous = match anonymous {
        Some(name) if name.get_ref().as_str() != Some("none") => role(name).ok_or_else(|| {
            ConfigError::at(name, r#"anonymous is "none", "read", "write" or "admin""#)
        })?,
        _ => Role::Anyone,
    };
    let mut tokens: Vec<Token> = Vec::new();
    if let Some(listed) = listed {
        for entry in
            listed.get_ref().as_array().ok_or_else(|| ConfigError::at(listed, SHAPE))?.iter()
        {
            let token = token(entry)?;
            let differs = |other: &Token| (other.role, &other.name) != (token.role, &token.name);
            if tokens.iter().any(|other| other.has_secret_of(&token) && differs(other)) {
                return Err(ConfigError::at(
                    entry,
                    "an earlier entry gives this token another role or name",
                ));
            }
            tokens.push(token);
        }
    }
    Ok(Auth { anonymous, history, tokens })
}

fn token(entry: &Value) -> Result<Token, ConfigError> {
    let [user, Some(name), Some(secret)] = fields(entry, ["name", "role", "token"], SHAPE)? else {
        return Err(ConfigError::at(entry, format!("an entry needs both role and token; {SHAPE}")));
    };
    let role =
        role(name).ok_or_else(|| ConfigError::at(name, r#"role is "read", "write" or "admin""#))?;
    let text =
        secret.get_ref().as_str().ok_or_else(|| ConfigError::at(secret, "quote the token"))?;
    let mut token = Token::new(text.trim(), role).map_err(|why| ConfigError::at(secret, why))?;
    token.name = user.map(|user| user_name(user, text.trim())).transpose()?;
    Ok(token)
}

/// A name is stored with every write, so it must not be the secret.
fn user_name(value: &Value, secret: &str) -> Result<Arc<str>, ConfigError> {
    let fits = |name: &&str| (1..=LONGEST_NAME).contains(&name.len()) && *name != secret;
    let why = || format!("name is a text of 1 to {LONGEST_NAME} bytes, and not the token itself");
    value
        .get_ref()
        .as_str()
        .filter(fits)
        .map(Arc::from)
        .ok_or_else(|| ConfigError::at(value, why()))
}

fn role(name: &Value) -> Option<Role> {
    let name = name.get_ref().as_str()?;
    [Role::Read, Role::Write, Role::Admin].into_iter().find(|role| role.to_string() == name)
}

/// The values of a table that may hold only `keys`.
fn fields<'a, 'text, const N: usize>(
    table: &'a Value<'text>,
    keys: [&str; N],
    shape: &str,
) -> Result<[Option<&'a Value<'text>>; N], ConfigError> {
    let table = table.get_ref().as_table().ok_or_else(|| ConfigError::at(table, shape))?;
    match table.keys().find(|key| !keys.contains(&key.get_ref().as_ref())) {
        Some(key) => Err(ConfigError::at(key, format!("unknown key; {shape}"))),
        None => Ok(keys.map(|key| table.get(key))),
    }
}
