//! One HTTP exchange, which ends as soon as its query is cancelled or late.

use std::io::Read;
use std::time::Duration;

use quadmill_formats::syntax::MAX_TERM_BYTES;
use quadmill_http_client as http_client;
use ureq::Body;
use ureq::http::{Response, header};

use super::prefix::Url;
use crate::limits::{Budget, Reservation};
use crate::{Error, Result};

/// ureq's own timeout comes this much after the query's, so that the error is the budget's.
const TIMEOUT_MARGIN: Duration = Duration::from_millis(100);
const PIECE_BYTES: u64 = 256 << 10;

/// Sends a GET, or a POST of `form`. Redirects are left to the caller, who checks each.
pub(super) fn send(
    url: &Url,
    accept: &str,
    form: Option<&str>,
    budget: &Budget,
) -> Result<Response<Body>, ureq::Error> {
    let timeout =
        budget.remaining().map(|left| left.min(Duration::from_hours(24)) + TIMEOUT_MARGIN);
    let (config, budget) = (http_client::config().timeout_global(timeout), budget.clone());
    let agent = http_client::cancellable_agent(config, move || budget.check().is_err());
    match form {
        None => agent.get(url.to_string()).header(header::ACCEPT, accept).call(),
        Some(form) => (agent.post(url.to_string()).header(header::ACCEPT, accept))
            .content_type("application/x-www-form-urlencoded")
            .send(form),
    }
}

/// Reads a whole body into memory that `held` pays for. `failed` words an error of the server.
pub(super) fn receive(
    body: Body,
    held: &mut Reservation,
    failed: impl Fn(String) -> Error,
) -> Result<Vec<u8>> {
    let (mut body, mut bytes) = (body.into_reader(), Vec::new());
    loop {
        let read = (&mut body).take(PIECE_BYTES).read_to_end(&mut bytes);
        if read.map_err(|error| failed(format!("its answer broke off: {error}")))? == 0 {
            return Ok(bytes);
        }
        if bytes.len() > MAX_TERM_BYTES {
            let limit = MAX_TERM_BYTES >> 20;
            return Err(failed(format!("its answer is larger than the limit of {limit} MiB")));
        }
        held.resize(bytes.capacity())?;
    }
}
