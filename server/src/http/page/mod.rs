//! The status page at `/`.
//!
//! Its files are built into the binary, and its policy lets it load and ask nothing but this
//! daemon. No stored text is ever put into them: the page fetches that as JSON, from [`data`].

mod data;

use axum::http::{Method, header};
use quadmill_database::Role;

use super::Route;

/// Trusted Types make the browser refuse any string that a script would have parsed as HTML.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
                      connect-src 'self'; base-uri 'none'; form-action 'none'; \
                      frame-ancestors 'none'; require-trusted-types-for 'script'; \
                      trusted-types 'none'";

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! asset {
    ($name:literal, $media_type:expr) => {
        asset!($name, $media_type, concat!("/page/", $name))
    };
    ($name:literal, $media_type:expr, $path:expr) => {
        file($path, $media_type, include_str!(concat!("../../../page/", $name)))
    };
}

pub fn routes() -> Vec<Route> {
    vec![
        asset!("index.html", HTML, "/"),
        asset!("icon.svg", "image/svg+xml"),
        asset!("base.css", CSS),
        asset!("views.css", CSS),
        asset!("chunks.js", SCRIPT),
        asset!("daemon.js", SCRIPT),
        asset!("dom.js", SCRIPT),
        asset!("format.js", SCRIPT),
        asset!("main.js", SCRIPT),
        asset!("overview.js", SCRIPT),
        asset!("nodes.js", SCRIPT),
        asset!("plot.js", SCRIPT),
        asset!("query.js", SCRIPT),
        asset!("rejects.js", SCRIPT),
        asset!("search.js", SCRIPT),
        asset!("sources.js", SCRIPT),
        asset!("subject.js", SCRIPT),
        asset!("terms.js", SCRIPT),
        Route::new(Method::GET, "/page/live", Role::Read, data::live),
        Route::new(Method::GET, "/page/prefixes", Role::Read, data::prefixes),
        Route::new(Method::GET, "/page/statements", Role::Read, data::statements),
        Route::new(Method::GET, "/page/reasons", Role::Read, data::reasons),
        Route::new(Method::GET, "/page/rejects", Role::Read, data::rejects),
        Route::new(Method::GET, "/page/reject", Role::Read, data::reject),
    ]
}

fn file(path: &'static str, media_type: &'static str, content: &'static str) -> Route {
    let headers = [
        (header::CONTENT_TYPE, media_type),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        // After an upgrade, a browser must not mix the files of two versions.
        (header::CACHE_CONTROL, "no-cache"),
    ];
    Route::new(Method::GET, path, Role::Read, move || async move { (headers, content) })
}
