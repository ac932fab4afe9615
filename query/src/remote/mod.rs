//! What `LOAD` and `SERVICE` fetch from other servers.
//!
//! No request leaves for a URL that no configured prefix allows, be it named by a query or by a
//! redirect. What comes back is held whole, in memory that the query's budget pays for.

mod client;
mod prefix;
mod service;
mod text;

use std::io::Read;
use std::sync::Arc;

use quadmill_formats::syntax::excerpt;
use ureq::http::{Response, StatusCode, header};

pub use prefix::Prefix;
use prefix::Url;
pub use service::Answer;

use crate::limits::{Budget, Reservation};
use crate::{Error, Result};

const MOST_REDIRECTS: usize = 5;
/// How much of a failed server's explanation is passed on.
const EXPLANATION_BYTES: u64 = 400;

/// The servers that queries may reach. The default reaches none.
#[derive(Clone, Debug, Default)]
pub struct Remote {
    allowed: Arc<[Prefix]>,
}

/// The body of a successful reply.
pub(crate) struct Document {
    /// Where it came from, after redirects.
    pub url: String,
    pub path: String,
    pub content_type: String,
    pub bytes: Vec<u8>,
    _held: Reservation,
}

impl Remote {
    pub fn new(allowed: Vec<Prefix>) -> Self {
        Self { allowed: allowed.into() }
    }

    pub fn allows_any(&self) -> bool {
        !self.allowed.is_empty()
    }

    /// GETs `address`, or POSTs `form` to it. `keyword` is what asked for that.
    pub(crate) fn fetch(
        &self,
        keyword: &str,
        address: &str,
        accept: &str,
        form: Option<&str>,
        budget: &Budget,
    ) -> Result<Document> {
        let failed = |why: String| match budget.check() {
            Ok(()) => failure(keyword, address, why),
            Err(spent) => spent,
        };
        let refused = |route: &str, why: &str| {
            Error::Forbidden(format!(
                "{keyword} <{}> {route}is not allowed: {why}",
                excerpt(address)
            ))
        };
        let mut url = self.admit(address).map_err(|why| refused("", why))?;
        for _ in 0..=MOST_REDIRECTS {
            budget.check()?;
            let reply = client::send(&url, accept, form, budget);
            let reply = reply.map_err(|error| failed(error.to_string()))?;
            let status = reply.status();
            if let Some(location) = text_of(&reply, header::LOCATION)
                && status.is_redirection()
            {
                let next = url.join(&location);
                let route = format!("redirects to <{}>, which ", excerpt(&next));
                url = self.admit(&next).map_err(|why| refused(&route, why))?;
                continue;
            }
            if !status.is_success() || status == StatusCode::PARTIAL_CONTENT {
                return Err(failed(format!("it answered {status}{}", explanation(reply))));
            }
            let content_type = text_of(&reply, header::CONTENT_TYPE).unwrap_or_default();
            let mut held = budget.reserve();
            let bytes = client::receive(reply.into_body(), &mut held, failed)?;
            let (path, url) = (url.path().to_owned(), url.to_string());
            return Ok(Document { url, path, content_type, bytes, _held: held });
        }
        Err(failed(format!("it redirects more than {MOST_REDIRECTS} times")))
    }

    fn admit(&self, address: &str) -> Result<Url, &'static str> {
        let url = Url::parse(address)?;
        match self.allowed.iter().any(|prefix| prefix.allows(&url)) {
            true => Ok(url),
            false => {
                Err("no prefix in `allowed_urls`, under [query] in the configuration, covers it")
            }
        }
    }
}

pub(crate) fn failure(keyword: &str, address: &str, why: impl std::fmt::Display) -> Error {
    Error::Remote(format!("{keyword} <{}> failed: {why}", excerpt(address)))
}

fn text_of<B>(reply: &Response<B>, name: header::HeaderName) -> Option<String> {
    Some(String::from_utf8_lossy(reply.headers().get(name)?.as_bytes()).into_owned())
}

fn explanation(reply: Response<ureq::Body>) -> String {
    let is_plain = reply.body().mime_type() == Some("text/plain");
    let mut start = Vec::new();
    let mut body = reply.into_body().into_reader().take(EXPLANATION_BYTES);
    if !is_plain || body.read_to_end(&mut start).is_err() || start.is_empty() {
        return String::new();
    }
    let text = String::from_utf8_lossy(&start);
    format!(": {}", text.trim().replace(|letter| !quadmill_upi::is_printable(letter), " "))
}
