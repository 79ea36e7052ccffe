//! Reading a URL to its end, over connections that may break.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ureq::http::{StatusCode, header};

use super::page::is_page;
use super::{Http, Link, Repeat, Response, Roots};
use crate::cancel::Cancel;
use crate::wire::{PlanOption, Problem, Sha256};
use crate::{Error, Result};

/// A release may itself look like a web page. One up to this size is held in memory, for its hash
/// to tell.
const MAX_LOOKALIKE_BYTES: u64 = 16 << 20;
/// About what a new request costs.
const MAX_DISCARDED_BYTES: u64 = 64 << 10;

/// The body of a URL. When a connection breaks, the next one asks for the rest.
///
/// A page that a captive portal sends in its place is an error, and none of it is read.
pub struct HttpStream {
    http: Http,
    link: Link,
    /// The answer being read, and the offset of its next byte, which may lie before `at`.
    body: Option<(Response, u64)>,
    /// Bytes that come before the body's.
    held: VecDeque<u8>,
    /// The offset of the next byte to hand out.
    at: u64,
    /// The offset at which to stop, if that is not the end.
    end: Option<u64>,
    /// From a plan, or else from the first answer.
    size: Option<u64>,
    /// From a plan. The caller checks it.
    sha256: Option<Sha256>,
    /// The strong validator last seen. A CDN makes up its own, so it cannot be known in advance.
    etag: Option<String>,
    /// Whether the server has said that the file ends before `at`.
    is_past_end: bool,
    received: u64,
}

impl HttpStream {
    /// A stream that connects when it is first read. It reads the proxy variables as curl does, but
    /// reaches loopback directly.
    pub fn new(url: &str, roots: &Roots) -> Self {
        Self::through(Http::new(roots), Link { url: url.into(), renewal: None })
    }

    /// Repeats a request that gets no further for this long, instead of 30 seconds. That is also
    /// how long it waits for a patch that is being built.
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { http: self.http.with_patience(patience), ..self }
    }

    /// The bytes of a plan's `option` from offset `at`.
    pub(crate) fn of_option(http: Http, link: Link, option: &PlanOption, at: u64) -> Self {
        let (size, sha256) = (Some(option.size), Some(option.sha256));
        Self { at, size, sha256, ..Self::through(http, link) }
    }

    fn through(http: Http, link: Link) -> Self {
        Self {
            http,
            link,
            body: None,
            held: VecDeque::new(),
            at: 0,
            end: None,
            size: None,
            sha256: None,
            etag: None,
            is_past_end: false,
            received: 0,
        }
    }

    /// The bytes of the body that came over the network.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// Passes over `len` bytes. Unless they are few, the next read asks for what follows them.
    pub(crate) fn skip(&mut self, len: u64) {
        self.at = self.at.saturating_add(len);
        if len > MAX_DISCARDED_BYTES {
            (self.body, self.held) = (None, VecDeque::new());
        }
    }

    /// Reads `range` next, and no more. It is not empty.
    pub(crate) fn select(&mut self, range: Range<u64>) {
        match &mut self.body {
            // A server that knows no ranges is sending the whole file.
            Some((response, offset))
                if response.status == StatusCode::OK && *offset <= range.start => {}
            body => {
                // Only a connection whose answer has been read to its end is used again.
                if let Some((response, _)) = body.as_mut().filter(|_| Some(self.at) == self.end) {
                    let _ = response.read(&mut [0]);
                }
                (self.body, self.held) = (None, VecDeque::new());
            }
        }
        (self.at, self.end) = (range.start, Some(range.end));
    }

    /// As [`Read::read`]. Every byte that arrives renews our patience.
    pub(crate) fn next(&mut self, buffer: &mut [u8], cancel: Cancel) -> Result<usize> {
        let left = self.end.or(self.size).map_or(u64::MAX, |size| size.saturating_sub(self.at));
        let buffer = at_most(buffer, left);
        if buffer.is_empty() {
            return Ok(0);
        }
        let count = self
            .http
            .clone()
            .retry_until(cancel, Repeat::Freely, || self.attempt(buffer, cancel))?;
        self.at += count as u64;
        Ok(count)
    }

    fn attempt(&mut self, buffer: &mut [u8], cancel: Cancel) -> Result<usize> {
        let (mut response, mut offset) = self.body.take().map_or_else(|| self.connect(), Ok)?;
        loop {
            // A server that knows no ranges starts over.
            let early = self.at.saturating_sub(offset);
            let room = at_most(buffer, if early > 0 { early } else { u64::MAX });
            let count = match self.held.read(room) {
                Ok(count @ 1..) => count,
                _ => response.read(room)?,
            };
            if count == 0 && (early > 0 || self.size.is_some()) {
                let short = || Error::Protocol("the file is shorter than it should be".into());
                return Err(if self.is_past_end { short() } else { response.ended_early() });
            }
            offset += count as u64;
            self.received += count as u64;
            if early == 0 {
                self.body = Some((response, offset));
                return Ok(count);
            }
            cancel.check()?;
        }
    }

    /// An answer that holds the next byte, and the offset at which it starts.
    fn connect(&mut self) -> Result<(Response, u64)> {
        let mut answer = self.link.get(&self.http, self.at, self.end, self.etag.as_deref());
        // A portal's own web server may answer a range too, so only the whole file can show what
        // is wrong.
        self.is_past_end = matches!(answer, Err(Error::Refused(Problem { status: 416, .. })));
        let is_odd = |it: &Response| self.start_of(it).is_none();
        if self.at > 0 && (self.is_past_end || answer.as_ref().is_ok_and(is_odd)) {
            answer = self.link.get(&self.http, 0, None, None);
        }
        let mut response = answer?;
        let start = self.start_of(&response);
        let start =
            start.ok_or_else(|| Error::Protocol("a range that was not asked for".into()))?;
        if start == 0 {
            self.check_whole(&mut response)?;
        } else if response.is_html() && is_page(&mut response, true)? {
            return Err(response.intercepted());
        }

        let etag = response.header(header::ETAG).filter(|etag| !etag.starts_with("W/"));
        let has_changed = self.etag.as_deref().zip(etag).is_some_and(|(old, new)| old != new);
        if has_changed && self.sha256.is_none() {
            return Err(changed());
        }
        self.etag = etag.map(Into::into);
        Ok((response, start))
    }

    /// The offset at which `response` starts, unless it is a range that is of no use.
    fn start_of(&self, response: &Response) -> Option<u64> {
        if response.status != StatusCode::PARTIAL_CONTENT {
            return Some(0);
        }
        let range = response.header(header::CONTENT_RANGE)?.strip_prefix("bytes ")?;
        let (start, total) = (range.split_once('-')?.0, range.split_once('/')?.1);
        start.parse().ok().filter(|&start| start <= self.at && self.fits(total.parse().ok()))
    }

    /// Insists that an answer from the first byte on can be the file.
    fn check_whole(&mut self, response: &mut Response) -> Result<()> {
        let len = response.len.filter(|_| response.status != StatusCode::PARTIAL_CONTENT);
        let fits = self.fits(len);
        if is_page(response, fits)? && !(fits && self.hold_if_genuine(response)?) {
            return Err(response.intercepted());
        }
        match self.size.zip(len).filter(|_| !fits) {
            Some(_) if self.sha256.is_none() => return Err(changed()),
            Some((size, len)) => {
                let relation = if len > size { "more" } else { "less" };
                return Err(Error::Protocol(format!(
                    "{relation} than the {size} bytes in the plan"
                )));
            }
            None => self.size = self.size.or(len),
        }
        Ok(())
    }

    fn hold_if_genuine(&mut self, response: &mut Response) -> Result<bool> {
        let size = self.size.filter(|&size| size <= MAX_LOOKALIKE_BYTES);
        let Some((size, sha256)) = size.zip(self.sha256) else { return Ok(false) };
        let bytes = response.read_up_to(size)?;
        let is_genuine = Sha256::of(&bytes) == sha256;
        if is_genuine {
            self.held = bytes.into();
        }
        Ok(is_genuine)
    }

    fn fits(&self, len: Option<u64>) -> bool {
        self.size.zip(len).is_none_or(|(size, len)| size == len)
    }
}

impl Read for HttpStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.next(buffer, Cancel::NEVER).map_err(io::Error::other)
    }
}

/// A stream that an applier reads through one reference, and moves ahead through another.
pub(crate) struct SharedStream<'a>(Mutex<HttpStream>, Cancel<'a>);

impl<'a> SharedStream<'a> {
    pub fn new(stream: HttpStream, cancel: Cancel<'a>) -> Self {
        Self(stream.into(), cancel)
    }

    pub fn lock(&self) -> MutexGuard<'_, HttpStream> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Read for &SharedStream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.lock().next(buffer, self.1).map_err(io::Error::other)
    }
}

fn changed() -> Error {
    Error::Protocol("the file changed while it was being read".into())
}

fn at_most(buffer: &mut [u8], len: u64) -> &mut [u8] {
    let len = buffer.len().min(len.try_into().unwrap_or(usize::MAX));
    &mut buffer[..len]
}
