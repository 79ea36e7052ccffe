//! Reading a URL from start to end, over connections that may break.

use std::io::{self, Read};
use std::thread::sleep;

use ureq::BodyReader;
use ureq::http::Uri;

use crate::download::{PAUSES, start_of, strong_etag};
use crate::http::agent;
use crate::link::Link;
use crate::server_url::is_loopback;
use crate::{Error, Result, Roots};

/// The body of a URL. When a connection breaks, the next one asks for the rest.
pub struct HttpStream {
    link: Link,
    body: Option<BodyReader<'static>>,
    /// The offset of the next byte.
    at: u64,
    etag: Option<String>,
    received: u64,
}

impl HttpStream {
    /// A stream that connects when it is first read. It honours the usual proxy variables unless
    /// `url` is on loopback.
    pub fn new(url: &str, roots: &Roots) -> Self {
        let local = url.parse::<Uri>().is_ok_and(|uri| uri.host().is_some_and(is_loopback));
        Self::through(Link { agent: agent(local, roots), url: url.into(), renewal: None })
    }

    pub(crate) fn through(link: Link) -> Self {
        Self { link, body: None, at: 0, etag: None, received: 0 }
    }

    /// The bytes of the body that came over the network.
    pub fn received(&self) -> u64 {
        self.received
    }

    fn attempt(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let mut body = self.body.take().map_or_else(|| self.connect(), Ok)?;
        let count = body.read(buffer).map_err(|error| Error::connection(&self.link.url, error))?;
        self.body = Some(body);
        self.at += count as u64;
        self.received += count as u64;
        Ok(count)
    }

    fn connect(&mut self) -> Result<BodyReader<'static>> {
        let response = self.link.get(self.at, None)?;
        let etag = strong_etag(&response);
        if self.etag.is_some() && etag.is_some() && self.etag != etag {
            return Err(Error::Protocol("the file changed while it was being read".into()));
        }
        self.etag = etag;

        // A server that knows no ranges starts over.
        let early = start_of(&response).and_then(|start| self.at.checked_sub(start));
        let early =
            early.ok_or_else(|| Error::Protocol("a range that was not asked for".into()))?;
        let mut body = response.into_body().into_reader();
        let dropped = io::copy(&mut (&mut body).take(early), &mut io::sink());
        self.received += dropped.map_err(|error| Error::connection(&self.link.url, error))?;
        Ok(body)
    }
}

impl Read for HttpStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut pauses = PAUSES.iter();
        loop {
            match (self.attempt(buffer), pauses.next()) {
                (Err(error), Some(&pause)) if error.is_transient() => sleep(pause),
                (result, _) => return result.map_err(io::Error::other),
            }
        }
    }
}
