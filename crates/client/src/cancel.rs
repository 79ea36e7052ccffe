//! Ending an operation early, at the caller's wish.

use std::io::{self, Read};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::{Error, Result};

/// Trades wake-ups for how soon a wait notices the flag.
const POLL: Duration = Duration::from_millis(25);

/// The caller's flag, if there is one.
#[derive(Clone, Copy)]
pub(crate) struct Cancel<'a>(pub Option<&'a AtomicBool>);

impl<'a> Cancel<'a> {
    pub const NEVER: Self = Self(None);

    /// Fails once the flag is set.
    pub fn check(self) -> Result<()> {
        let is_set = self.0.is_some_and(|flag| flag.load(Ordering::Relaxed));
        if is_set { Err(Error::Cancelled) } else { Ok(()) }
    }

    /// Sleeps for `time`, unless the flag is set first.
    pub fn pause(self, time: Duration) -> Result<()> {
        let (start, step) = (Instant::now(), if self.0.is_some() { POLL } else { time });
        loop {
            self.check()?;
            match time.saturating_sub(start.elapsed()) {
                Duration::ZERO => return Ok(()),
                left => sleep(left.min(step)),
            }
        }
    }

    /// Runs `work`, and calls `interrupt` from another thread if the flag is set meanwhile.
    pub fn watch<T>(self, interrupt: impl FnOnce() + Send, work: impl FnOnce() -> T) -> T {
        thread::scope(|scope| {
            let (_working, done) = mpsc::channel::<()>();
            // Without a thread, `work` still notices the flag between its waits.
            let _ = thread::Builder::new().spawn_scoped(scope, move || {
                while done.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                    if self.check().is_err() {
                        return interrupt();
                    }
                }
            });
            work()
        })
    }

    /// Reads `inner` until the flag is set. [`Error::file`] knows the error that follows.
    pub fn reader<R>(self, inner: R) -> Reader<'a, R> {
        Reader { inner, cancel: self }
    }
}

pub(crate) struct Reader<'a, R> {
    inner: R,
    cancel: Cancel<'a>,
}

impl<R: Read> Read for Reader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.cancel.check().map_err(io::Error::other)?;
        self.inner.read(buffer)
    }
}
