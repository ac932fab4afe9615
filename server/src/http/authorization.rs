//! Authentication and authorization of requests.
//!
//! Every request passes [`admit`] with the role of its route before a handler sees it. No reply
//! and no log repeats the credentials that a caller sent.

use std::sync::Arc;

use axum::extract::{FromRequestParts, MatchedPath, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use quadmill_database::{Error, FeedReach, LABEL_HEADER, Labels, Result, Role, When};

use super::connections::Connection;
use super::sparql::Parameters;
use super::store::Conditions;
use super::{HttpError, HttpSettings, Shared, browsers};
use crate::{Auth, Token};

const HOW_TO_GIVE: &str = "give it to a command with --token or QUADMILL_TOKEN, and otherwise as \
    `Authorization: Bearer TOKEN` or as the password of any user name";

pub struct Authorizer {
    /// The configured tokens and the daemon's own.
    auth: Auth,
    has_tokens: bool,
    hosts: Vec<String>,
    labels: Labels,
}

impl Authorizer {
    pub fn new(settings: &HttpSettings, own_token: &str) -> Result<Self> {
        let mut tokens = settings.auth.clone().map(|auth| auth.tokens).unwrap_or_default();
        let has_tokens = !tokens.is_empty();
        tokens.push(Token::new(own_token, Role::Admin).map_err(Error::failed)?);
        let history = settings.auth.as_ref().and_then(|auth| auth.history);
        let auth = Auth { anonymous: settings.anonymous(), history, tokens };
        Ok(Self { auth, has_tokens, hosts: settings.hosts.clone(), labels: settings.labels })
    }

    fn identify(&self, headers: &HeaderMap) -> Caller {
        let caller = |role, credentials| Caller {
            role,
            user: None,
            history: self.auth.history,
            credentials,
            daemon_has_tokens: self.has_tokens,
            labels: self.labels,
        };
        let anonymous = self.auth.anonymous;
        let Some(value) = headers.get(header::AUTHORIZATION) else {
            return caller(anonymous, Credentials::Nothing);
        };
        match secret(value.as_bytes()).and_then(|secret| self.auth.token_of(&secret)) {
            Some(token) => Caller {
                user: token.name.clone(),
                ..caller(token.role.max(anonymous), Credentials::Token)
            },
            // A mistyped token should fail at once, not at its first write.
            None if self.has_tokens => caller(Role::Anyone, Credentials::Unknown),
            // Some clients always send a password, even to a daemon that asks for none.
            None => caller(anonymous, Credentials::Unknown),
        }
    }

    fn authorize(&self, request: &Request, needed: Role) -> Result<Caller, HttpError> {
        let caller = self.identify(request.headers());
        // These routes tell and change nothing, and a prober may call the daemon by any name.
        if needed == Role::Anyone {
            return Ok(caller);
        }
        let connection = Connection::of(request)?;
        // A site that has taken over a name has neither a token nor the daemon's certificate.
        if caller.credentials != Credentials::Token && !connection.is_encrypted {
            browsers::check_host(request.headers(), connection.is_loopback, &self.hosts)?;
        }
        browsers::check_site(request.headers(), connection.is_encrypted)?;
        caller.require(needed)?;
        // Reads too, since an update may come by any route that takes a query.
        if self.labels.refuses(request.headers().keys().map(|name| name.as_str().as_bytes())) {
            return Err(HttpError::bad_request(format!(
                "the request has a {LABEL_HEADER} header, which quadmill does not enforce; with \
                 labels = \"ignore\" under [http] its statements are stored for every reader.\n\
                 Nothing was changed."
            )));
        }
        if !evaluates_conditions(request) {
            Conditions::of(request.headers()).check_untagged()?;
        }
        // An admin gets in even at the connection limit, and may page slowly through an export.
        if caller.role == Role::Admin {
            connection.wait_for_reader();
        } else if connection.is_surplus {
            return Err(HttpError::unavailable(
                "the daemon has as many connections as `max_connections` under [http] allows; \
                 try again soon",
            ));
        }
        Ok(caller)
    }
}

/// A write that ignored `If-Match` or `If-None-Match` would do what they were to prevent.
fn evaluates_conditions(request: &Request) -> bool {
    let route = request.extensions().get::<MatchedPath>().map_or("", MatchedPath::as_str);
    let is_store = route.trim_end_matches("/{*path}").ends_with("/store");
    // Creating a repository never overwrites one.
    let creates = request.method() == Method::PUT && route == "/repositories/{repository}";
    request.method().is_safe() || is_store || creates
}

/// A Bearer token, or the password of Basic.
fn secret(authorization: &[u8]) -> Option<Vec<u8>> {
    let (scheme, credentials) = str::from_utf8(authorization).ok()?.split_once(' ')?;
    let credentials = credentials.trim();
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(credentials.into());
    }
    let pair = BASE64_STANDARD.decode(credentials).ok()?;
    let colon = pair.iter().position(|byte| *byte == b':')?;
    scheme.eq_ignore_ascii_case("basic").then(|| pair[colon + 1..].to_vec())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Credentials {
    Nothing,
    Token,
    Unknown,
}

/// Who sent a request. A handler asks for it if some of its work needs more than its route's role.
#[derive(Clone)]
pub(super) struct Caller {
    pub role: Role,
    pub user: Option<Arc<str>>,
    pub labels: Labels,
    history: Option<Role>,
    credentials: Credentials,
    daemon_has_tokens: bool,
}

impl Caller {
    /// The least role that may see deleted statements.
    pub fn history_role(&self) -> Role {
        self.history.unwrap_or(Role::Write)
    }

    /// Whoever sets `history` and not its role means to let readers follow the changes that far.
    pub fn reach(&self) -> FeedReach {
        match self.history {
            _ if self.role >= self.history_role() => FeedReach::History,
            None => FeedReach::SetHistory,
            Some(_) => FeedReach::Unindexed,
        }
    }

    /// Takes `as_of` from the parameters, if the caller may read the past.
    pub fn as_of(&self, parameters: &mut Parameters) -> Result<Option<When>, HttpError> {
        let Some(when) = parameters.take("as_of")? else { return Ok(None) };
        let about = |HttpError(status, why)| HttpError(status, format!("as_of: {why}"));
        self.require(self.history_role()).map_err(about)?;
        when.parse().map(Some).map_err(|why| about(HttpError::bad_request(why)))
    }

    /// 401 asks for a token, and 403 says that the given one lacks the role.
    pub fn require(&self, needed: Role) -> Result<(), HttpError> {
        if self.role >= needed {
            return Ok(());
        }
        let problem = match self.credentials {
            Credentials::Token => {
                let reason =
                    format!("this needs the {needed} role, and the token has {}", self.role);
                return Err(HttpError(StatusCode::FORBIDDEN, reason));
            }
            Credentials::Unknown => "the daemon does not know the token that was given; ",
            Credentials::Nothing => "",
        };
        let token = match self.daemon_has_tokens {
            true => format!("a token with the {needed} role"),
            false => "the admin token, which is in daemon.json in the store's folder".to_owned(),
        };
        Err(HttpError(
            StatusCode::UNAUTHORIZED,
            format!("{problem}this needs {token}; {HOW_TO_GIVE}"),
        ))
    }
}

impl FromRequestParts<Arc<Shared>> for Caller {
    type Rejection = HttpError;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<Shared>) -> Result<Self, HttpError> {
        parts.extensions.get().cloned().ok_or_else(|| Error::crashed().into())
    }
}

pub async fn admit(
    State((shared, needed)): State<(Arc<Shared>, Role)>,
    mut request: Request,
    next: Next,
) -> Response {
    match shared.authorizer.authorize(&request, needed) {
        Ok(caller) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(refusal) => refusal.into_response(),
    }
}
