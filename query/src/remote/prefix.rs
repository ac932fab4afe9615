//! Which URLs may be fetched.
//!
//! A URL is taken apart once, and the request goes to what is put together from those parts. So
//! the check and the client cannot read it differently.

use std::fmt;
use std::str::FromStr;

use oxiri::Iri;
use percent_encoding::{CONTROLS, percent_decode, utf8_percent_encode};

/// An `http` or `https` URL whose path cannot be read as leading to a parent directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Url {
    is_secure: bool,
    host: String,
    port: u16,
    path: String,
    query: Option<String>,
}

impl Url {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let iri = Iri::parse(text).map_err(|_| "it is not a URL")?;
        let is_secure = match &*iri.scheme().to_ascii_lowercase() {
            "http" => false,
            "https" => true,
            _ => return Err("it does not start with http:// or https://"),
        };
        let authority = iri.authority().unwrap_or_default();
        if authority.contains('@') {
            return Err("it holds a user name");
        }
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => {
                (host, port.parse().map_err(|_| "its port is no number up to 65535")?)
            }
            _ => (authority, default_port(is_secure)),
        };
        let in_host = |byte: u8| byte.is_ascii_alphanumeric() || b"-._[]:".contains(&byte);
        if host.is_empty() || !host.bytes().all(in_host) {
            return Err("its host is not an ASCII name or an address");
        }
        if could_climb(iri.path()) {
            return Err("its path holds `..`");
        }
        let ascii = |text: &str| utf8_percent_encode(text, CONTROLS).to_string();
        Ok(Self {
            is_secure,
            host: host.to_ascii_lowercase(),
            port,
            path: ascii(if iri.path().is_empty() { "/" } else { iri.path() }),
            query: iri.query().map(ascii),
        })
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    /// Where a redirect from here leads.
    pub fn join(&self, location: &str) -> String {
        let resolved = Iri::parse(self.to_string()).and_then(|base| base.resolve(location));
        resolved.map_or_else(|_| location.to_owned(), Iri::into_inner)
    }
}

impl fmt::Display for Url {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}://{}", if self.is_secure { "https" } else { "http" }, self.host)?;
        if self.port != default_port(self.is_secure) {
            write!(out, ":{}", self.port)?;
        }
        out.write_str(&self.path)?;
        self.query.as_ref().map_or(Ok(()), |query| write!(out, "?{query}"))
    }
}

fn default_port(is_secure: bool) -> u16 {
    if is_secure { 443 } else { 80 }
}

/// Servers differ in how often they decode, and some take `\` for `/` or drop what follows a `;`.
fn could_climb(path: &str) -> bool {
    const MAX_DECODINGS: usize = 4;
    let mut path = path.as_bytes().to_vec();
    for _ in 0..MAX_DECODINGS {
        let decoded = Vec::from_iter(percent_decode(&path));
        if decoded == path {
            let mut segments = path.split(|byte| b"/\\;?#\0".contains(byte));
            return segments.any(|segment| segment.trim_ascii() == b"..");
        }
        path = decoded;
    }
    true
}

/// Allows the URLs that have its scheme, host and port, and its path or one below it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prefix(Url);

impl Prefix {
    pub(super) fn allows(&self, url: &Url) -> bool {
        let own = &self.0;
        let is_below =
            |rest: &str| own.path.ends_with('/') || rest.is_empty() || rest.starts_with('/');
        (own.is_secure, &own.host, own.port) == (url.is_secure, &url.host, url.port)
            && url.path.strip_prefix(&own.path).is_some_and(is_below)
    }
}

impl FromStr for Prefix {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.contains(['?', '#']) {
            return Err("it goes on beyond its path");
        }
        Url::parse(text).map(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_allows_its_own_origin_and_whole_segments() {
        for (prefix, url, expected) in [
            ("http://a.example", "HTTP://A.example:80/x?y#z", true),
            ("http://a.example/d", "http://a.example/d?x", true),
            ("http://a.example/d", "http://a.example/d/é..x", true),
            ("http://[::1]", "http://[::1]:80/", true),
            ("http://a.example", "http://a.example.b.example/", false),
            ("http://a.example", "http://a.example@b.example/", false),
            ("http://a.example", "http://a.example:80@b.example/", false),
            ("http://a.example", "http://a.example\\@b.example/", false),
            ("http://a.example", "http://a.example:8080/", false),
            ("https://a.example:80", "http://a.example/", false),
            ("http://a.example/d", "http://a.example/data", false),
            ("http://a.example/d/", "http://a.example/d/../x", false),
            ("http://a.example/d/", "http://a.example/d/%2e%2E/x", false),
            ("http://a.example/d/", "http://a.example/d/%252e.%5cx", false),
            ("http://a.example/d/", "http://a.example/d/..;/x", false),
        ] {
            let prefix: Prefix = prefix.parse().unwrap();
            assert_eq!(Url::parse(url).is_ok_and(|url| prefix.allows(&url)), expected, "{url}");
        }
    }
}
