//! Keeps web pages out.
//!
//! A browser lets any page send requests to a loopback port. It names the page's site in `Origin`.
//! A site that points its own name at loopback (DNS rebinding) shows in `Host` instead.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Refusal;
use super::body::discard;

/// They tell and change nothing, and a prober may call the daemon by any name.
const OPEN_TO_ALL: [&str; 2] = ["/healthz", "/readyz"];

pub async fn refuse_other_sites(request: Request, next: Next) -> Response {
    match objection(request.headers()) {
        Some(reason) if !OPEN_TO_ALL.contains(&request.uri().path()) => {
            discard(request).await;
            Refusal(StatusCode::FORBIDDEN, reason.into()).into_response()
        }
        _ => next.run(request).await,
    }
}

fn objection(headers: &HeaderMap) -> Option<&'static str> {
    // Every browser sends a `Host`, so a request without one is from no page.
    let host = headers.get(header::HOST).map(|host| host.as_bytes());
    if host.is_some_and(|host| !is_loopback(host)) {
        return Some(
            "the Host of this request is not a loopback name or address; call the daemon as \
             localhost or 127.0.0.1, and have a proxy do so too",
        );
    }
    let origin = headers.get(header::ORIGIN)?.as_bytes().strip_prefix(b"http://");
    let is_own = origin.zip(host).is_some_and(|(origin, host)| origin.eq_ignore_ascii_case(host));
    (!is_own).then_some(
        "the Origin of this request is another site, and web pages may not use the daemon; send \
         it from a program, without an Origin",
    )
}

fn is_loopback(host_and_port: &[u8]) -> bool {
    Authority::try_from(host_and_port).is_ok_and(|authority| {
        let host = authority.host().trim_matches(['[', ']']);
        match host.parse::<IpAddr>() {
            Ok(address) => address.to_canonical().is_loopback(),
            Err(_) => host.trim_end_matches('.').eq_ignore_ascii_case("localhost"),
        }
    })
}
