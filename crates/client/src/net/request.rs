//! A request that can be sent again, and to another address.

use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use ureq::http::{HeaderName, HeaderValue, Method, header};

/// All but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

#[derive(Clone)]
pub(crate) struct Request {
    pub(super) method: Method,
    pub(super) url: String,
    pub(super) headers: Vec<(HeaderName, HeaderValue)>,
    pub(super) body: Vec<u8>,
    pub(super) follows_redirects: bool,
    pub(super) read_timeout: Option<Duration>,
    pub(super) total_timeout: Option<Duration>,
}

impl Request {
    pub fn new(method: Method, url: String) -> Self {
        Self {
            method,
            url,
            headers: Vec::new(),
            body: Vec::new(),
            follows_redirects: false,
            read_timeout: None,
            total_timeout: None,
        }
    }

    pub fn query(mut self, name: &str, value: impl ToString) -> Self {
        let separator = if self.url.contains('?') { '&' } else { '?' };
        let value = value.to_string();
        self.url += &format!("{separator}{name}={}", utf8_percent_encode(&value, ESCAPED));
        self
    }

    pub fn query_if_some(self, name: &str, value: Option<impl ToString>) -> Self {
        value.into_iter().fold(self, |request, value| request.query(name, value))
    }

    /// `value` must be one that a header can hold: our own text, or another header's.
    pub fn header(mut self, name: HeaderName, value: impl TryInto<HeaderValue>) -> Self {
        self.headers.extend(value.try_into().ok().map(|value| (name, value)));
        self
    }

    pub fn json(self, body: &impl Serialize) -> Self {
        let body = serde_json::to_vec(body).expect("wire types are JSON");
        Self { body, ..self }.header(header::CONTENT_TYPE, "application/json")
    }

    /// Follows redirects, without the token. It is for requests without a body.
    pub fn following_redirects(self) -> Self {
        Self { follows_redirects: true, ..self }
    }

    /// Lets the server be silent for this long.
    pub fn read_timeout(self, timeout: Duration) -> Self {
        Self { read_timeout: Some(timeout), ..self }
    }

    /// Gives the whole exchange this long.
    pub fn total_timeout(self, timeout: Duration) -> Self {
        Self { total_timeout: Some(timeout), ..self }
    }

    pub(super) fn redirected_to(mut self, url: String) -> Self {
        self.headers.retain(|(name, _)| name != header::AUTHORIZATION);
        Self { url, ..self }
    }
}
