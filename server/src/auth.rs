//! Which token has which role.
//!
//! Only digests are kept, so no copy of the settings holds a secret. A token is compared with all
//! of them in constant time, which tells a caller neither its length nor how near it came.

use std::sync::Arc;

use quadmill_database::Role;
use subtle::ConstantTimeEq;

/// Below this many characters, a token may be guessed.
const SAFE_LENGTH: usize = 16;

/// The `[auth]` table.
#[derive(Clone)]
pub struct Auth {
    /// The role of a caller who sends no token.
    pub anonymous: Role,
    /// The least role that may see deleted statements, if the configuration names one.
    pub history: Option<Role>,
    pub tokens: Vec<Token>,
}

#[derive(Clone)]
pub struct Token {
    digest: [u8; blake3::OUT_LEN],
    pub role: Role,
    /// The user whom the origins of its writes name.
    pub name: Option<Arc<str>>,
    pub(crate) is_short: bool,
}

impl Token {
    /// Refuses a secret that is not valid in a header. The reason never quotes the secret.
    pub fn new(secret: &str, role: Role) -> Result<Self, &'static str> {
        check_secret(secret)?;
        Ok(Self {
            digest: digest(secret.as_bytes()),
            role,
            name: None,
            is_short: secret.len() < SAFE_LENGTH,
        })
    }

    pub fn has_secret_of(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

impl Auth {
    pub(crate) fn token_of(&self, secret: &[u8]) -> Option<&Token> {
        let given = digest(secret);
        let matching = self.tokens.iter().filter(|token| token.digest.ct_eq(&given).into());
        matching.max_by_key(|token| token.role)
    }
}

pub(crate) fn check_secret(secret: &str) -> Result<(), &'static str> {
    if secret.is_empty() {
        return Err("the token is empty");
    }
    if !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err("a token is one word of ASCII letters, digits and punctuation, with no spaces");
    }
    Ok(())
}

fn digest(secret: &[u8]) -> [u8; blake3::OUT_LEN] {
    blake3::hash(secret).into()
}
