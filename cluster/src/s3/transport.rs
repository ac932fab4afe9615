//! Sends the requests of `object_store` through our HTTP client.
//!
//! That client blocks, so a future of `object_store` runs on the calling thread with no runtime.
//! Only its retries would need one, and they are off.

use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use http_body_util::BodyExt;
use hyper_util::client::proxy::matcher::Matcher;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use ureq::http::{HeaderValue, Method, Request, StatusCode, Uri, header};
use ureq::{Agent, Proxy};

use crate::Fault;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(30);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const METADATA_CONNECT_TIMEOUT: Duration = Duration::from_secs(1);
/// S3 must agree before a larger body is sent, or its refusal would look like a broken connection.
const EXPECT_CONTINUE_BYTES: usize = 256 << 10;

/// An error response from S3.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{code}")]
pub(super) struct S3Error {
    pub status: StatusCode,
    /// Such as `NoSuchBucket`. The rest of the body may quote the request, so it is left out.
    code: String,
}

impl S3Error {
    fn new(status: StatusCode, body: &str) -> Self {
        let code = body.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<'));
        Self { status, code: code.map_or(status.to_string(), |(code, _)| printable(code)) }
    }
}

impl From<S3Error> for Fault {
    fn from(error: S3Error) -> Self {
        let advice = match error.status {
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "check the keys and their rights",
            StatusCode::NOT_FOUND => "check that the bucket exists",
            StatusCode::MOVED_PERMANENTLY => "check the region",
            _ => return Self::transient(error),
        };
        Self::permanent(format!("{error}; {advice}"))
    }
}

fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// Runs a request. The inner error is a response from S3, and the outer one any other failure.
pub(super) fn block_on<T>(
    request: impl Future<Output = object_store::Result<T>>,
) -> Result<Result<T, S3Error>, Fault> {
    // On a thread of some tokio runtime, the library's locks would yield to that runtime for ever.
    let request = tokio::task::coop::unconstrained(request);
    // The library panics on a URL or header that it cannot build.
    let outcome = catch_unwind(AssertUnwindSafe(|| pollster::block_on(request)));
    let error = match outcome.map_err(|_| Fault::permanent("the request ran into a bug"))? {
        Ok(value) => return Ok(Ok(value)),
        Err(error) => error,
    };
    let mut root: &dyn Error = &error;
    while let Some(source) = root.source() {
        root = source;
    }
    let response = root.downcast_ref().cloned();
    response.map(Err).ok_or_else(|| Fault::transient(printable(&root.to_string())))
}

#[derive(Debug)]
pub(super) struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        let config = quadmill_http_client::config().timeout_global(Some(REQUEST_TIMEOUT));
        let agent = quadmill_http_client::agent(config);
        Ok(HttpClient::new(Transport { agent, proxies: Matcher::from_env() }))
    }
}

#[derive(Debug)]
struct Transport {
    agent: Agent,
    /// ureq's own reading of the variables ignores the scheme, and subnets in `NO_PROXY`.
    proxies: Matcher,
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        let response = self.send(Request::from_parts(head, &body));
        response.map_err(|error| HttpError::new_boxed(HttpErrorKind::Unknown, error))
    }
}

type SendError = Box<dyn Error + Send + Sync>;

impl Transport {
    fn send(&self, mut request: Request<&[u8]>) -> Result<HttpResponse, SendError> {
        // Unsigned requests go to the metadata service, whose 404 is not a missing object.
        let is_s3 = request.headers().contains_key(header::AUTHORIZATION);
        if request.body().len() > EXPECT_CONTINUE_BYTES {
            request.headers_mut().insert(header::EXPECT, HeaderValue::from_static("100-continue"));
        }
        let proxy = self.proxy_for(request.uri())?;
        let request = (self.agent.configure_request(request).proxy(proxy))
            .timeout_connect(Some(if is_s3 { CONNECT_TIMEOUT } else { METADATA_CONNECT_TIMEOUT }))
            .build();
        let response = match *request.method() {
            Method::PUT | Method::POST => self.agent.run(request)?,
            _ => self.agent.run(request.map(drop))?,
        };
        let (head, body) = response.into_parts();
        let body = body.into_with_config().read_to_vec()?;
        if is_s3 && !head.status.is_success() {
            return Err(S3Error::new(head.status, &String::from_utf8_lossy(&body)).into());
        }
        Ok(HttpResponse::from_parts(head, body.into()))
    }

    fn proxy_for(&self, target: &Uri) -> Result<Option<Proxy>, SendError> {
        let Some(found) = self.proxies.intercept(target) else { return Ok(None) };
        let plain = Proxy::new(&found.uri().to_string())?;
        let Some(basic) = found.basic_auth() else { return Ok(Some(plain)) };
        let login = BASE64_STANDARD.decode(basic.to_str()?.trim_start_matches("Basic "))?;
        let (user, password) = str::from_utf8(&login)?.split_once(':').unwrap_or_default();
        let proxy = Proxy::builder(plain.protocol()).host(plain.host()).port(plain.port());
        Ok(Some(proxy.username(user).password(password).build()?))
    }
}
