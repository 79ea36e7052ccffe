//! Waiting when a server asks for it.

use std::thread::sleep;
use std::time::{Duration, SystemTime};

use ureq::http::header;

use crate::http::{Response, header_text};
use crate::{Error, Result};

/// The most that one request waits in all. A longer wait is left to whoever runs us.
const PATIENCE: Duration = Duration::from_secs(30);
const MAX_RETRIES: usize = 3;

/// How long a 429 or 503 asks us to stay away.
pub(crate) fn retry_after(response: &Response) -> Option<Duration> {
    let text = header_text(response, header::RETRY_AFTER)?.trim();
    let until = |date: SystemTime| date.duration_since(SystemTime::now()).unwrap_or_default();
    let wait = text.parse().map(Duration::from_secs);
    let wait = wait.or_else(|_| httpdate::parse_http_date(text).map(until)).ok();
    wait.filter(|_| matches!(response.status().as_u16(), 429 | 503))
}

/// Repeats `send` after the waits that the server asks for, within our patience.
pub(crate) fn patiently<T>(mut send: impl FnMut() -> Result<T>) -> Result<T> {
    let mut left = PATIENCE;
    for _ in 0..MAX_RETRIES {
        match send() {
            Err(Error::Later { wait, .. }) if wait <= left => {
                left -= wait;
                // Up to a quarter more, so that those turned away together come back apart.
                sleep(wait + wait * (getrandom::u32().unwrap_or(0) % 256) / 1024);
            }
            result => return result,
        }
    }
    send()
}
