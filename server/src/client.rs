//! Runs operations in a daemon.

use std::fmt::Display;
use std::io::{self, Read, Write};
use std::time::Duration;

use serde::de::DeserializeOwned;
use ureq::http::{Response, StatusCode};
use ureq::{Agent, Body, RequestBuilder, SendBody};

use crate::address::random_token;
use crate::operations::Operation;
use crate::wire::{self, Framed, Unframed};
use crate::{Error, HOW_TO_FINISH, Result, Status};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const PING_TIMEOUT: Duration = Duration::from_secs(5);
/// One for each file that a replay sends at once.
const IDLE_CONNECTIONS: usize = 64;

pub struct Client {
    agent: Agent,
    url: String,
    token: Option<String>,
}

impl Client {
    pub fn new(url: &str, token: Option<String>) -> Result<Self> {
        let url = match url.split_once("://") {
            None => format!("http://{url}"),
            Some(("http", _)) => url.to_owned(),
            Some(_) => return Err(Error::usage("the address of a daemon starts with http://")),
        };
        let agent = Agent::config_builder()
            .http_status_as_error(false)
            // The token goes to the daemon and nowhere else.
            .proxy(None)
            .max_redirects(0)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .max_idle_connections(IDLE_CONNECTIONS)
            .max_idle_connections_per_host(IDLE_CONNECTIONS)
            .input_buffer_size(wire::PIECE)
            .output_buffer_size(wire::PIECE)
            .build()
            .new_agent();
        Ok(Self { agent, url: url.trim_end_matches('/').to_owned(), token })
    }

    pub fn url(&self) -> &str {
        &self.url
    }

    /// Whether a daemon that knows our token is at the address.
    pub fn is_answered(&self) -> bool {
        let request = self.authorise(self.agent.get(format!("{}/admin", self.url)));
        let reply = request.config().timeout_global(Some(PING_TIMEOUT)).build().call();
        reply.is_ok_and(|reply| reply.status() == StatusCode::NO_CONTENT)
    }

    /// The status, which needs no token.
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
        let sent = self
            .authorise(self.agent.post(format!("{}/admin/{}", self.url, O::NAME)))
            .content_type(wire::CONTENT_TYPE)
            .header(wire::TICKET_HEADER, &ticket)
            .header(wire::VERSION_HEADER, wire::VERSION)
            .send(SendBody::from_reader(&mut frames));
        if let Some(error) = frames.input_error {
            return Err(Error::failed(format!("cannot read the input: {error}")));
        }
        let response = match sent {
            Ok(response) => self.accepted(response)?,
            // A daemon that has its answer before the input ends hangs up on the rest.
            Err(error) => {
                let answer =
                    self.get_json::<Result<O::Answer>>(&format!("/admin/answers/{ticket}"));
                return answer.map_err(|_| self.unreachable(error))?;
            }
        };

        let mut reply = Unframed::new(response.into_body().into_reader());
        let mut piece = vec![0; wire::PIECE];
        loop {
            match reply.read(&mut piece).map_err(|error| self.lost(error))? {
                0 => break,
                length => output.write_all(&piece[..length])?,
            }
        }
        let answer = reply.document().map_err(|error| self.lost(error))?;
        reply.finish();
        self.parse::<Result<O::Answer>>(&answer)?
    }

    fn get_json<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        let reply = self.authorise(self.agent.get(format!("{}{path}", self.url))).call();
        let response = self.accepted(reply.map_err(|error| self.unreachable(error))?)?;
        let text = io::read_to_string(response.into_body().into_reader());
        self.parse(text.map_err(|error| self.lost(error))?.as_bytes())
    }

    fn authorise<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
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
        Err(Error::failed(format!("{} answered {status}: {}", self.url, reason.trim_end())))
    }

    fn parse<T: DeserializeOwned>(&self, json: &[u8]) -> Result<T> {
        serde_json::from_slice(json).map_err(|error| {
            Error::failed(format!(
                "cannot understand the answer of {} ({error}); is it a daemon of quadmill {}?",
                self.url,
                wire::VERSION
            ))
        })
    }

    fn unreachable(&self, error: ureq::Error) -> Error {
        match error {
            ureq::Error::Io(error) if error.kind() != io::ErrorKind::ConnectionRefused => {
                self.lost(error)
            }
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
