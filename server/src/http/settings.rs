//! How the daemon listens, and to whom.

use std::net::SocketAddr;
use std::time::Duration;

use quadmill_database::{Error, Labels, Result, Role};

use super::timeouts::Timeouts;
use crate::{Auth, TlsFiles};

#[derive(Clone)]
pub struct HttpSettings {
    pub listen: SocketAddr,
    /// Without it anyone may read and write, so the daemon listens only on loopback.
    pub auth: Option<Auth>,
    pub tls: Option<TlsFiles>,
    /// The names by which the daemon may be called, beside `localhost`.
    pub hosts: Vec<String>,
    pub max_connections: usize,
    /// The longest that a client may keep the daemon waiting for any part of a request.
    pub client_timeout: Duration,
    /// What a request with a `Security-Label` header gets.
    pub labels: Labels,
}

impl From<SocketAddr> for HttpSettings {
    fn from(listen: SocketAddr) -> Self {
        Self {
            listen,
            auth: None,
            tls: None,
            hosts: Vec::new(),
            max_connections: 512,
            client_timeout: Timeouts::default().pause,
            labels: Labels::default(),
        }
    }
}

impl HttpSettings {
    /// Fails where starting a daemon would, short of binding the port.
    pub fn check(&self) -> Result<()> {
        self.check_exposure()?;
        self.tls.as_ref().map_or(Ok(()), |files| files.load().map(drop))
    }

    pub(crate) fn check_exposure(&self) -> Result<()> {
        if self.auth.is_some() || self.is_loopback() {
            return Ok(());
        }
        Err(Error::failed(format!(
            "will not listen on {} without [auth]: anyone who reaches the port could write to the \
             store. Give tokens under [auth] in the configuration, or anonymous = \"read\" there, \
             or use a loopback address such as 127.0.0.1:{}",
            self.listen,
            self.listen.port()
        )))
    }

    /// Warnings about settings that are valid but probably unintended.
    pub fn warnings(&self) -> Vec<&'static str> {
        let Some(Auth { anonymous, tokens, .. }) = &self.auth else {
            return Vec::new();
        };
        let is_exposed = !self.is_loopback();
        let risks = [
            (
                tokens.iter().any(|token| token.is_short),
                "a token is short enough to be guessed; make one with `openssl rand -hex 32`",
            ),
            (
                is_exposed && self.tls.is_none() && !tokens.is_empty(),
                "tokens cross the network unencrypted; add [tls], unless a proxy encrypts for you",
            ),
            (
                is_exposed && *anonymous == Role::Write,
                "anyone who reaches the port may write to the store; see `anonymous` under [auth]",
            ),
            (
                *anonymous == Role::Admin,
                "anyone who reaches the port may manage the store, copy all of it and purge it; \
                 see `anonymous` under [auth]",
            ),
            (
                *anonymous == Role::Anyone && tokens.is_empty(),
                "[auth] has no tokens and no `anonymous`, so only commands that can read the \
                 store's folder are let in",
            ),
        ];
        risks.into_iter().filter_map(|(applies, warning)| applies.then_some(warning)).collect()
    }

    /// The role of a caller who sends no token.
    pub fn anonymous(&self) -> Role {
        self.auth.as_ref().map_or(Role::Write, |auth| auth.anonymous)
    }

    pub fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    fn is_loopback(&self) -> bool {
        self.listen.ip().to_canonical().is_loopback()
    }
}
