//! Noting how a payload's reader ended, which the applier's error does not tell.

use std::io::{self, Read};

use crate::{Error, Result};

pub(super) struct Watched<'a> {
    inner: &'a mut dyn Read,
    /// Whether it was asked for more than it could give.
    pub stopped: bool,
    /// The failure of an [`HttpStream`](crate::HttpStream).
    failure: Option<Error>,
}

impl<'a> Watched<'a> {
    pub fn new(inner: &'a mut dyn Read) -> Self {
        Self { inner, stopped: false, failure: None }
    }

    pub fn explain<T>(&mut self, result: Result<T>) -> Result<T> {
        result.map_err(|error| self.failure.take().unwrap_or(error))
    }
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let result = self.inner.read(buffer);
        self.stopped = !buffer.is_empty() && !matches!(result, Ok(1..));
        result.map_err(|error| match error.downcast::<Error>() {
            Ok(failure) => io::Error::other(self.failure.insert(failure).to_string()),
            Err(error) => error,
        })
    }
}
