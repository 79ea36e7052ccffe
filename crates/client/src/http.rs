//! The connection to a server, and the reading of its answers.

use std::time::Duration;

use serde::de::DeserializeOwned;
use ureq::tls::TlsConfig;
use ureq::{Agent, Body, http};

use crate::wire::Problem;
use crate::{Error, Result, ServerUrl};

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
}

impl Client {
    /// A client of `server`. It honours the usual proxy variables unless `server` is on loopback.
    pub fn new(server: ServerUrl) -> Self {
        Self { agent: agent(server.is_loopback()), server }
    }
}

pub(crate) fn agent(is_loopback: bool) -> Agent {
    let crypto = rustls::crypto::aws_lc_rs::default_provider();
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crypto.into());
    let mut config = Agent::config_builder()
        .tls_config(tls.build())
        .user_agent(concat!("patchway/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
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
    // A proxy's error page is no problem document, but its status still says something.
    let mut problem: Problem = read_json(url, response).unwrap_or_default();
    problem.status = status.as_u16();
    if problem.title.is_empty() {
        problem.title = status.canonical_reason().unwrap_or_default().into();
    }
    Err(Error::Refused(problem))
}

pub(crate) fn read_json<T: DeserializeOwned>(url: &str, response: Response) -> Result<T> {
    match response.into_body().into_with_config().limit(MAX_JSON_BYTES).read_to_vec() {
        Ok(bytes) => serde_json::from_slice(&bytes)
            .map_err(|error| Error::Protocol(format!("not the expected JSON: {error}"))),
        Err(ureq::Error::BodyExceedsLimit(limit)) => {
            Err(Error::Protocol(format!("more than {limit} bytes of JSON")))
        }
        Err(error) => Err(Error::connection(url, error.into_io())),
    }
}
