//! Runs operations in a daemon.

use std::fmt::Display;
use std::io::{self, Read, Write};
use std::time::Duration;

use quadmill_database::frames::{self, Framed, Unframed};
use quadmill_database::operations::Operation;
use quadmill_database::{
    Access, Address, Error, HOW_TO_FINISH, Repository, Result, Status, VERSION, random_token,
};
use quadmill_http_client::{self as http_client, CONNECT_TIMEOUT};
use rustls::CertificateError;
use serde::de::DeserializeOwned;
use ureq::http::{Response, StatusCode};
use ureq::typestate::{WithBody, WithoutBody};
use ureq::{Agent, Body, RequestBuilder, SendBody};

use crate::Trust;
use crate::auth::check_secret;
use crate::wire;

const PING_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Client {
    agent: Agent,
    url: String,
    token: Option<String>,
    repository: Repository,
    /// Whether the repository was made for this client.
    has_made: bool,
}

impl Client {
    pub fn new(url: &str, token: Option<String>) -> Result<Self> {
        Self::trusting(url, token, Trust::System)
    }

    /// A client of the daemon that left this address.
    pub(crate) fn at(address: &Address) -> Result<Self> {
        let trust = address.fingerprint.clone().map_or(Trust::System, Trust::Pinned);
        Self::trusting(&address.url, Some(address.token.clone()), trust)
    }

    pub fn trusting(url: &str, token: Option<String>, trust: Trust) -> Result<Self> {
        let url = checked_url(url)?;
        let token = token.map(|token| token.trim().to_owned()).filter(|token| !token.is_empty());
        token.as_deref().map_or(Ok(()), check_secret).map_err(Error::usage)?;
        let config = http_client::config()
            .timeout_await_100(Some(CONNECT_TIMEOUT))
            .input_buffer_size(frames::MAX_PAYLOAD)
            .output_buffer_size(frames::MAX_PAYLOAD);
        let agent = match url.starts_with("https") {
            true => http_client::trusting_agent(config, trust).map_err(Error::failed)?,
            false => http_client::agent(config),
        };
        Ok(Self { agent, url, token, repository: Repository::default(), has_made: false })
    }

    /// Turns to another of the daemon's stores. Writing creates it, if the token is an admin's.
    pub fn choose(mut self, repository: Repository, access: Access) -> Result<Self> {
        self.repository = repository;
        if access == Access::Write && !self.repository.is_main() {
            let reply = repeating(|via| self.post("/admin/repository", via).send_empty());
            let reply = reply.map_err(|error| self.unreachable(error))?;
            if ![StatusCode::UNAUTHORIZED, StatusCode::FORBIDDEN].contains(&reply.status()) {
                self.has_made = self.accepted(reply)?.status() == StatusCode::CREATED;
            }
        }
        Ok(self)
    }

    /// Has the daemon remove the repository, if it was made for this client and is still empty.
    pub(crate) fn discard_if_empty(&self) -> Result<bool> {
        if !self.has_made {
            return Ok(false);
        }
        let url = format!("{}/admin/repository", self.url);
        let reply = repeating(|via| self.prepare(self.agent.delete(&url), via).call());
        let reply = self.accepted(reply.map_err(|error| self.unreachable(error))?)?;
        Ok(reply.status() == StatusCode::NO_CONTENT)
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Whether a daemon that knows our token is at the address.
    pub fn is_answered(&self) -> bool {
        let reply = repeating(|via| {
            self.get("/admin", via).config().timeout_global(Some(PING_TIMEOUT)).build().call()
        });
        reply.is_ok_and(|reply| reply.status() == StatusCode::NO_CONTENT)
    }

    pub fn status(&self) -> Result<Status> {
        self.get_json("/status")
    }

    pub fn run<O: Operation>(
        &self,
        operation: &O,
        input: &mut dyn Read,
        output: &mut dyn Write,
    ) -> Result<O::Answer> {
        let ticket = random_token()?;
        let mut frames = Framed::new(operation, input)?;
        let send = |frames: &mut Framed<'_>, via| {
            self.post(&format!("/admin/{}", O::NAME), via)
                .content_type(wire::CONTENT_TYPE)
                // So that a refusal is heard before the input is sent, however long that is.
                .header("Expect", "100-continue")
                .header(wire::TICKET_HEADER, &ticket)
                .header(wire::VERSION_HEADER, VERSION)
                .send(SendBody::from_reader(frames))
        };
        let sent = match send(&mut frames, Connection::Any) {
            Err(error) if was_hung_up(&error) && !frames.is_begun => {
                send(&mut frames, Connection::New)
            }
            sent => sent,
        };
        if let Some(error) = frames.input_error {
            return Err(Error::failed(format!("cannot read the input: {error}")));
        }
        // A daemon that has its answer before the input ends hangs up on the rest, and the reply
        // may go down with the connection.
        let answer_or = |failure: Error| -> Result<O::Answer> {
            self.get_json(&format!("/admin/answers/{ticket}")).unwrap_or(Err(failure))
        };
        let response = match sent {
            Ok(response) => self.accepted(response)?,
            Err(error) => return answer_or(self.unreachable(error)),
        };

        let mut reply = Unframed::new(response.into_body().into_reader());
        let mut piece = vec![0; frames::MAX_PAYLOAD];
        let answer = loop {
            match reply.read(&mut piece) {
                Ok(0) => break reply.document(),
                Ok(length) => output.write_all(&piece[..length])?,
                Err(error) => break Err(error),
            }
        };
        let answer = match answer {
            Ok(answer) => answer,
            Err(error) => return answer_or(self.lost(error)),
        };
        reply.finish();
        self.parse::<Result<O::Answer>>(&answer)?
    }

    fn get_json<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let reply = repeating(|via| self.get(path, via).call());
        let response = self.accepted(reply.map_err(|error| self.unreachable(error))?)?;
        let text = io::read_to_string(response.into_body().into_reader());
        self.parse(text.map_err(|error| self.lost(error))?.as_bytes())
    }

    fn get(&self, path: &str, via: Connection) -> RequestBuilder<WithoutBody> {
        self.prepare(self.agent.get(format!("{}{path}", self.url)), via)
    }

    fn post(&self, path: &str, via: Connection) -> RequestBuilder<WithBody> {
        self.prepare(self.agent.post(format!("{}{path}", self.url)), via)
    }

    fn prepare<B>(&self, request: RequestBuilder<B>, via: Connection) -> RequestBuilder<B> {
        let request = match via {
            Connection::Any => request,
            Connection::New => request.config().max_idle_age(Duration::ZERO).build(),
        };
        let request = request.header(wire::REPOSITORY_HEADER, self.repository.as_str());
        match &self.token {
            Some(token) => request.header("Authorization", format!("Bearer {token}")),
            None => request,
        }
    }

    fn accepted(&self, mut response: Response<Body>) -> Result<Response<Body>> {
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let body = response.body_mut().with_config().limit(4096).read_to_string();
        let reason = body.unwrap_or_default();
        let message = format!("{} answered {status}: {}", self.url, reason.trim_end());
        let lacks_store = response.headers().contains_key(wire::NO_REPOSITORY_HEADER);
        Err(if lacks_store { Error::NoStore(message) } else { Error::Failed(message) })
    }

    fn parse<T: DeserializeOwned>(&self, json: &[u8]) -> Result<T> {
        serde_json::from_slice(json).map_err(|error| {
            Error::failed(format!(
                "cannot understand the answer of {} ({error}); is it a daemon of quadmill {}?",
                self.url, VERSION
            ))
        })
    }

    fn unreachable(&self, error: ureq::Error) -> Error {
        match error {
            ureq::Error::Io(error) if error.kind() != io::ErrorKind::ConnectionRefused => {
                self.lost(error)
            }
            ureq::Error::Rustls(rustls::Error::InvalidCertificate(cause)) => {
                let cause = match cause {
                    CertificateError::UnknownIssuer | CertificateError::Other(_) => {
                        "no known authority has signed it".to_owned()
                    }
                    other => other.to_string(),
                };
                Error::failed(format!(
                    "cannot trust the certificate of {}: {cause}; call the daemon by a name in \
                     its certificate, and give that or its authority's with --ca-certificate",
                    self.url
                ))
            }
            ureq::Error::Rustls(_) | ureq::Error::Tls(_) => Error::failed(format!(
                "cannot speak TLS with {} ({error}); a daemon without [tls] is called with http://",
                self.url
            )),
            _ => Error::failed(format!(
                "cannot reach a daemon at {}: {error}; check the address, or start one with \
                 `quadmill serve`",
                self.url
            )),
        }
    }

    fn lost(&self, cause: impl Display) -> Error {
        Error::failed(format!(
            "lost the daemon at {} before it had finished ({cause}), and its log may say why; \
             {HOW_TO_FINISH}",
            self.url
        ))
    }
}

/// Which connection a request may take. The daemon may close a kept one just as it is used again:
/// because it was idle, or because the operation before left input unread.
#[derive(Clone, Copy)]
enum Connection {
    Any,
    New,
}

/// Sends a request that does no harm if it arrives twice.
fn repeating<T>(send: impl Fn(Connection) -> Result<T, ureq::Error>) -> Result<T, ureq::Error> {
    match send(Connection::Any) {
        Err(error) if was_hung_up(&error) => send(Connection::New),
        sent => sent,
    }
}

fn was_hung_up(error: &ureq::Error) -> bool {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    let kinds = [BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof];
    matches!(error, ureq::Error::Io(error) if kinds.contains(&error.kind()))
}

/// Messages name the address, so it must hold no secret.
fn checked_url(url: &str) -> Result<String> {
    if url.contains(['@', '?', '#']) {
        return Err(Error::usage(
            "the address of a daemon takes no user, password or parameters; give a token with \
             --token or QUADMILL_TOKEN",
        ));
    }
    let (scheme, rest) = url.split_once("://").unwrap_or(("http", url));
    match scheme.to_ascii_lowercase().as_str() {
        scheme @ ("http" | "https") => Ok(format!("{scheme}://{}", rest.trim_end_matches('/'))),
        _ => Err(Error::usage("the address of a daemon starts with http:// or https://")),
    }
}
