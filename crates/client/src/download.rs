//! Getting one blob onto the disk, over a connection that may break and from a server that may lie.

use std::io::{self, Read, Seek, Write};
use std::thread::sleep;
use std::time::Duration;

use ureq::http::{StatusCode, header};

use crate::error::verify;
use crate::files::hash_file;
use crate::http::{Response, header_text};
use crate::link::Link;
use crate::staging::Part;
use crate::wire::{PlanOption, Problem};
use crate::{Error, Progress, Result};

/// The pauses after attempts in a row that got no further. One more such attempt ends the download.
pub(crate) const PAUSES: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_millis(1600)];

/// What a download with the wrong hash is called.
pub(crate) const DOWNLOAD: &str = "the download";

/// The download of one plan option into its part file.
pub(crate) struct Download<'a> {
    link: Link,
    option: &'a PlanOption,
    part: &'a Part,
    progress: Progress<'a>,
    /// The strong validator last seen. A CDN makes up its own, so it cannot be known in advance.
    etag: Option<String>,
    /// Bytes of the blob that came over the network.
    pub received: u64,
}

impl<'a> Download<'a> {
    pub fn new(link: Link, option: &'a PlanOption, part: &'a Part, progress: Progress<'a>) -> Self {
        Self { link, option, part, progress, etag: None, received: 0 }
    }

    /// Completes the part and checks its hash. A broken connection leaves what has arrived, and
    /// wrong bytes leave nothing.
    pub fn run(&mut self) -> Result<()> {
        let inherited = self.stored()? > 0;
        match self.complete() {
            // The fault may lie in the bytes of an earlier run, which have now been dropped.
            Err(Error::Mismatch { .. }) if inherited => self.complete(),
            result => result,
        }
    }

    fn complete(&mut self) -> Result<()> {
        let result = self.fill().and_then(|()| {
            let (actual, _) = hash_file(&self.part.file).map_err(Error::file(&self.part.path))?;
            verify(DOWNLOAD, actual, self.option.sha256)
        });
        if let Err(Error::Mismatch { .. } | Error::Protocol(_)) = result {
            self.clear()?;
        }
        result
    }

    fn fill(&mut self) -> Result<()> {
        let mut furthest = self.stored()?;
        let mut pauses = PAUSES.iter();
        while self.stored()? < self.option.size {
            match self.attempt() {
                Err(error) if !error.is_transient() => return Err(error),
                Err(_) if self.stored()? > furthest => {
                    (furthest, pauses) = (self.stored()?, PAUSES.iter());
                }
                Err(error) => sleep(*pauses.next().ok_or(error)?),
                Ok(()) => {}
            }
        }
        Ok(())
    }

    /// Asks for the missing bytes, or for all of them if the server cannot resume.
    fn attempt(&mut self) -> Result<()> {
        let offset = self.stored()?;
        let response = match self.link.get(offset, self.etag.as_deref()) {
            Ok(response) if start_of(&response) == Some(offset) => response,
            Ok(response) if start_of(&response) == Some(0) => self.clear().map(|()| response)?,
            Ok(_) | Err(Error::Refused(Problem { status: 416, .. })) if offset > 0 => {
                return self.clear().and_then(|()| self.attempt());
            }
            Ok(_) => return Err(Error::Protocol("a range that was not asked for".into())),
            Err(error) => return Err(error),
        };
        self.etag = strong_etag(&response);
        self.append(response)
    }

    fn append(&mut self, response: Response) -> Result<()> {
        let (size, mut stored) = (self.option.size, self.stored()?);
        let mut body = response.into_body().into_reader();
        let mut buffer = vec![0; 128 << 10];
        loop {
            (self.progress)("downloading", stored, size);
            let count =
                body.read(&mut buffer).map_err(|error| Error::connection(&self.link.url, error))?;
            if count == 0 {
                break;
            }
            self.received += count as u64;
            stored += count as u64;
            if stored > size {
                return Err(Error::Protocol(format!("more than the {size} bytes in the plan")));
            }
            (&self.part.file).write_all(&buffer[..count]).map_err(Error::file(&self.part.path))?;
        }
        if stored < size {
            let cause = format!("the download ended after {stored} of {size} bytes");
            return Err(Error::connection(&self.link.url, io::Error::other(cause)));
        }
        Ok(())
    }

    /// How many bytes the part holds. The next write goes after them.
    fn stored(&self) -> Result<u64> {
        (&self.part.file).seek(io::SeekFrom::End(0)).map_err(Error::file(&self.part.path))
    }

    fn clear(&self) -> Result<()> {
        self.part.file.set_len(0).map_err(Error::file(&self.part.path))
    }
}

/// The offset in the blob at which a response's body starts.
pub(crate) fn start_of(response: &Response) -> Option<u64> {
    if response.status() != StatusCode::PARTIAL_CONTENT {
        return Some(0);
    }
    let range = header_text(response, header::CONTENT_RANGE)?.strip_prefix("bytes ")?;
    range.split_once('-')?.0.parse().ok()
}

pub(crate) fn strong_etag(response: &Response) -> Option<String> {
    header_text(response, header::ETAG).filter(|etag| !etag.starts_with("W/")).map(Into::into)
}
