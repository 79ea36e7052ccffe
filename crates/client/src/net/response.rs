//! Reading a server's answer, and telling it from a sign-in page.

use std::io::{self, BufRead, BufReader, Read};
use std::time::{Duration, SystemTime};

use serde::de::DeserializeOwned;
use ureq::http::{self, HeaderMap, HeaderName, StatusCode, header};
use ureq::{Body, BodyReader};

use super::fault::{Fault, Route};
use super::proxy::Proxy;
use super::{page, url};
use crate::wire::Problem;
use crate::{Error, Result};

/// Far above any real plan, and small enough for any device.
const MAX_JSON_BYTES: u64 = 1 << 20;

pub(crate) struct Response {
    pub status: StatusCode,
    pub(super) route: Route,
    /// The length of the body, if the server states it.
    pub(super) len: Option<u64>,
    headers: HeaderMap,
    body: BufReader<BodyReader<'static>>,
}

impl Response {
    pub(super) fn new(route: Route, response: http::Response<Body>) -> Self {
        let (http::response::Parts { status, headers, .. }, body) = response.into_parts();
        let is_empty = status == StatusCode::NO_CONTENT
            || headers.get(header::CONTENT_LENGTH).is_some_and(|len| len == "0");
        let len = body.content_length().or(is_empty.then_some(0));
        Self { status, route, len, headers, body: BufReader::new(body.into_reader()) }
    }

    /// An answer with no content reads as `null`.
    pub fn json<T: DeserializeOwned>(mut self) -> Result<T> {
        let bytes = self.read_up_to(MAX_JSON_BYTES + 1)?;
        let json = if bytes.is_empty() { b"null" } else { &bytes[..] };
        serde_json::from_slice(json).map_err(|error| {
            if self.is_html() || page::is_markup(&bytes) {
                self.intercepted()
            } else if bytes.len() as u64 > MAX_JSON_BYTES {
                Error::Protocol(format!("more than {MAX_JSON_BYTES} bytes of JSON"))
            } else {
                Error::Protocol(format!("not the expected JSON: {error}"))
            }
        })
    }

    pub(super) fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub(super) fn has_type(&self, media_type: &str) -> bool {
        let stated = self.header(header::CONTENT_TYPE).unwrap_or_default();
        stated.to_ascii_lowercase().contains(media_type)
    }

    pub(super) fn is_html(&self) -> bool {
        self.has_type("html")
    }

    /// Where a redirect leads.
    pub(super) fn location(&self) -> Option<&str> {
        self.header(header::LOCATION).filter(|_| self.status.is_redirection())
    }

    pub(super) fn retry_after(&self) -> Option<Duration> {
        let text = self.header(header::RETRY_AFTER)?.trim();
        let until = |date: SystemTime| date.duration_since(SystemTime::now()).unwrap_or_default();
        let wait = text.parse().map(Duration::from_secs);
        wait.or_else(|_| httpdate::parse_http_date(text).map(until)).ok()
    }

    /// The first bytes of the body that have arrived. They stay to be read.
    pub(super) fn peek(&mut self) -> Result<&[u8]> {
        self.body.fill_buf().map_err(|error| Fault::diagnose(&self.route, error))
    }

    pub(super) fn read(&mut self, buffer: &mut [u8]) -> Result<usize> {
        self.body.read(buffer).map_err(|error| Fault::diagnose(&self.route, error))
    }

    pub(super) fn read_up_to(&mut self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let read = (&mut self.body).take(limit).read_to_end(&mut bytes);
        read.map(|_| bytes).map_err(|error| Fault::diagnose(&self.route, error))
    }

    pub(super) fn ended_early(&self) -> Error {
        Fault::diagnose(&self.route, io::Error::other("the download ended early"))
    }

    pub(super) fn intercepted(&self) -> Error {
        Error::Intercepted { server: self.route.origin.clone(), status: self.status.as_u16() }
    }

    /// The response if it is a success, or else the reason why not.
    pub(super) fn into_success(mut self) -> Result<Self> {
        if self.status.is_success() {
            return Ok(self);
        }
        let body = self.read_up_to(MAX_JSON_BYTES).unwrap_or_default();
        // A proxy's error page is no problem document, but its status still says something.
        let mut problem: Problem = serde_json::from_slice(&body).unwrap_or_default();
        let is_foreign = problem.title.is_empty();
        problem.status = self.status.as_u16();
        if is_foreign {
            problem.title = self.status.canonical_reason().unwrap_or_default().into();
        }
        if let Some(location) = self.location().filter(|location| url::is_http(location)) {
            let origin = url::origin(location);
            problem.detail = format!("it leads to {origin}; name that server, or sign in there");
        }
        let is_page = self.is_html() || page::is_html(&body);
        if is_page && matches!(problem.status, 404 | 410) {
            problem.detail = page::MISSING_PAGE.into();
        }
        Err(match (problem.status, self.retry_after()) {
            (429 | 503, Some(wait)) => Error::Later { problem, wait },
            (511, _) => self.intercepted(),
            (403, _) if is_page => self.intercepted(),
            (407, _) => self.route.lasting(Proxy::WANTS_CREDENTIALS),
            // What nginx, Apache and Go say to plain HTTP on a TLS port.
            (400, _) if is_foreign && String::from_utf8_lossy(&body).contains("HTTPS") => {
                self.route.lasting("that port speaks TLS; use https://")
            }
            _ => Error::Refused(problem),
        })
    }
}
