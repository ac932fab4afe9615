//! Protects against cross-site requests and DNS rebinding.
//!
//! A browser lets any page send requests to any port, with the password that its user gave that
//! port. It names the page's site in `Origin`, or at least says in `Sec-Fetch-Site` that it is
//! another. A site that points its own name at the daemon (DNS rebinding) shows in `Host` instead.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;

use super::HttpError;

/// Default headers of every reply. They keep a browser from running its content as a page.
const PROTECTIONS: [(&str, &str); 5] = [
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("content-security-policy", "default-src 'none'; style-src 'unsafe-inline'"),
];

/// Browsers know only Basic, and Jena gives up its password if Bearer is offered too.
const CHALLENGE: &str = r#"Basic realm="quadmill""#;

pub async fn protect(mut response: Response) -> Response {
    let is_challenge = response.status() == StatusCode::UNAUTHORIZED;
    let headers = response.headers_mut();
    for (name, value) in PROTECTIONS {
        headers.entry(name).or_insert(HeaderValue::from_static(value));
    }
    if is_challenge {
        headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(CHALLENGE));
    }
    response
}

/// Beyond loopback the daemon cannot know its names, so any will do until `hosts` lists them.
pub fn check_host(
    headers: &HeaderMap,
    on_loopback: bool,
    hosts: &[String],
) -> Result<(), HttpError> {
    // Every browser sends a `Host`, so a request without one is from no page.
    let Some(host) = headers.get(header::HOST).filter(|_| on_loopback || !hosts.is_empty()) else {
        return Ok(());
    };
    let is_own = Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']).trim_end_matches('.');
        let is_listed = hosts.iter().any(|own| own.eq_ignore_ascii_case(name));
        is_listed
            || match name.parse().map(|address: IpAddr| address.to_canonical()) {
                Ok(address) => !on_loopback || address.is_loopback() || address.is_unspecified(),
                Err(_) => name.eq_ignore_ascii_case("localhost"),
            }
    });
    forbid_unless(
        is_own,
        "the Host of this request is not a name of the daemon; call it as localhost or by its \
         address, or add the name to `hosts` under [http]",
    )
}

pub fn check_site(headers: &HeaderMap, is_encrypted: bool) -> Result<(), HttpError> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    if let Some(origin) = text("origin") {
        // Behind a proxy that encrypts, the daemon's own page is on https.
        let plain = || origin.strip_prefix("http://").filter(|_| !is_encrypted);
        let site = origin.strip_prefix("https://").or_else(plain);
        return forbid_unless(
            site.zip(text("host")).is_some_and(|(site, host)| site.eq_ignore_ascii_case(host)),
            "the Origin of this request is another site, whose pages may not use the daemon; send \
             it from a program, without an Origin, and have a proxy pass the Host on unchanged",
        );
    }
    // A link may lead here: it is a GET, whose reply the page that it leaves cannot read.
    let is_link = text("sec-fetch-dest") == Some("document");
    forbid_unless(
        is_link || !matches!(text("sec-fetch-site"), Some("cross-site" | "same-site")),
        "the Sec-Fetch-Site of this request is another site, whose pages may not use the daemon",
    )
}

fn forbid_unless(is_allowed: bool, reason: &str) -> Result<(), HttpError> {
    is_allowed.then_some(()).ok_or_else(|| HttpError(StatusCode::FORBIDDEN, reason.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beyond_loopback_any_name_will_do_until_some_are_listed() {
        let passes = |host: &'static str, hosts: &[String]| {
            let headers = HeaderMap::from_iter([(header::HOST, HeaderValue::from_static(host))]);
            check_host(&headers, false, hosts).is_ok()
        };
        let listed = ["store.example".to_owned()];
        assert!(passes("other.example:7464", &[]));
        assert!(!passes("other.example:7464", &listed));
        assert!(passes("Store.Example.:7464", &listed));
        assert!(passes("192.0.2.1:7464", &listed));
    }
}
