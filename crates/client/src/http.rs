//! The connection to a server, and the reading of its answers.

use std::time::Duration;

use serde::de::DeserializeOwned;
use ureq::config::RedirectAuthHeaders;
use ureq::http::{HeaderValue, header};
use ureq::tls::TlsConfig;
use ureq::{Agent, Body, RequestBuilder, http};

use crate::retry::retry_after;
use crate::wire::Problem;
use crate::{Error, Result, Roots, ServerUrl};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a connection may be silent. A slow transfer that keeps moving has no time limit.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// Far above any real plan, and small enough for any device.
const MAX_JSON_BYTES: u64 = 1 << 20;

pub(crate) type Response = http::Response<Body>;

/// A connection to one Patchway server. Clones share a connection pool.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) server: ServerUrl,
    pub(crate) agent: Agent,
    authorization: Option<HeaderValue>,
}

impl Client {
    /// A client of `server`. It honours the usual proxy variables unless `server` is on loopback.
    pub fn new(server: ServerUrl) -> Self {
        Self { agent: agent(server.is_loopback(), &Roots::default()), server, authorization: None }
    }

    /// Checks HTTPS servers against `roots`.
    pub fn with_roots(self, roots: &Roots) -> Self {
        Self { agent: agent(self.server.is_loopback(), roots), ..self }
    }

    /// Sends `token` with calls to the server's API: never with a download, nor after a redirect.
    pub fn with_token(self, token: &str) -> Result<Self> {
        let value = HeaderValue::try_from(format!("Bearer {token}")).ok();
        let mut value = value.filter(|_| token.is_ascii()).ok_or(Error::InvalidToken)?;
        value.set_sensitive(true);
        Ok(Self { authorization: Some(value), ..self })
    }

    pub(crate) fn authorized<B>(&self, request: RequestBuilder<B>) -> RequestBuilder<B> {
        match &self.authorization {
            Some(value) => request.header(header::AUTHORIZATION, value),
            None => request,
        }
    }
}

pub(crate) fn agent(is_loopback: bool, roots: &Roots) -> Agent {
    let crypto = rustls::crypto::aws_lc_rs::default_provider();
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crypto.into());
    let mut config = Agent::config_builder()
        .tls_config(tls.root_certs(roots.0.clone()).build())
        .user_agent(concat!("patchway/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
        .redirect_auth_headers(RedirectAuthHeaders::Never)
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_read(Some(IDLE_TIMEOUT))
        .timeout_per_write(Some(IDLE_TIMEOUT));
    if is_loopback {
        config = config.proxy(None);
    }
    config.build().into()
}

/// The response to a request for `url` if it is a success, or else the reason why not.
pub(crate) fn successful(
    url: &str,
    sent: std::result::Result<Response, ureq::Error>,
) -> Result<Response> {
    let response = sent.map_err(|error| Error::connection(url, error.into_io()))?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    let wait = retry_after(&response);
    // A proxy's error page is no problem document, but its status still says something.
    let mut problem: Problem = read_json(url, response).unwrap_or_default();
    problem.status = status.as_u16();
    if problem.title.is_empty() {
        problem.title = status.canonical_reason().unwrap_or_default().into();
    }
    Err(match wait {
        Some(wait) => Error::Later { problem, wait },
        None => Error::Refused(problem),
    })
}

/// An answer with no content reads as `null`.
pub(crate) fn read_json<T: DeserializeOwned>(url: &str, response: Response) -> Result<T> {
    match response.into_body().into_with_config().limit(MAX_JSON_BYTES).read_to_vec() {
        Ok(bytes) => serde_json::from_slice(if bytes.is_empty() { b"null" } else { &bytes })
            .map_err(|error| Error::Protocol(format!("not the expected JSON: {error}"))),
        Err(ureq::Error::BodyExceedsLimit(limit)) => {
            Err(Error::Protocol(format!("more than {limit} bytes of JSON")))
        }
        Err(error) => Err(Error::connection(url, error.into_io())),
    }
}

pub(crate) fn header_text(response: &Response, name: header::HeaderName) -> Option<&str> {
    response.headers().get(name)?.to_str().ok()
}
