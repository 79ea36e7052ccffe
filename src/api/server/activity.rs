//! Telling a connection that stands still from one that is merely slow.
//!
//! The clock runs while the server waits for the client: for a request, for the rest of its
//! headers, or for room to send a response. It stops while a handler is at work, since handlers
//! bound their own waits. (hyper's header time-out would count the wait between requests too.)

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, sleep_until};

use crate::api::limits::ConnectionLimits;

/// The size of an HTTP/2 PING. Answering one is no progress.
const PING_LEN: usize = 17;

/// One connection's clock.
pub struct Activity {
    header_timeout: Duration,
    idle_timeout: Duration,
    /// Bytes from such a client need not be the start of a request.
    is_http2: bool,
    state: Mutex<State>,
}

struct State {
    deadline: Instant,
    handlers: usize,
    /// The deadline is that for a request's headers, so more of them do not move it.
    in_headers: bool,
}

impl Activity {
    pub fn new(limits: &ConnectionLimits, first_request_by: Instant, is_http2: bool) -> Self {
        let state = State { deadline: first_request_by, handlers: 0, in_headers: true }.into();
        let ConnectionLimits { header_timeout, idle_timeout, .. } = *limits;
        Self { header_timeout, idle_timeout, is_http2, state }
    }

    /// Stops the clock until the result is dropped.
    pub fn answering(self: &Arc<Self>) -> Answering {
        self.state().handlers += 1;
        Answering(self.clone())
    }

    /// Completes when the client has kept the server waiting too long.
    pub async fn timed_out(&self) {
        // No deadline is ever set nearer than this, so none is slept through.
        let nap = self.header_timeout.min(self.idle_timeout);
        loop {
            let now = Instant::now();
            let wake = match *self.state() {
                State { handlers: 0, deadline, .. } if deadline <= now => return,
                State { handlers: 0, deadline, .. } => deadline.min(now + nap),
                _ => now + nap,
            };
            sleep_until(wake).await;
        }
    }

    fn received(&self) {
        let mut state = self.state();
        if !self.is_http2 && !state.in_headers && state.handlers == 0 {
            (state.deadline, state.in_headers) = (Instant::now() + self.header_timeout, true);
        }
    }

    fn progressed(&self) -> MutexGuard<'_, State> {
        let mut state = self.state();
        (state.deadline, state.in_headers) = (Instant::now() + self.idle_timeout, false);
        state
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("nothing panics under this lock")
    }
}

/// A handler at work.
pub struct Answering(Arc<Activity>);

impl Drop for Answering {
    fn drop(&mut self) {
        self.0.progressed().handlers -= 1;
    }
}

/// A stream that tells an [`Activity`] of its traffic.
pub struct Watched<S> {
    stream: S,
    activity: Arc<Activity>,
}

impl<S> Watched<S> {
    pub fn new(stream: S, activity: Arc<Activity>) -> Self {
        Self { stream, activity }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Watched<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let result = Pin::new(&mut self.stream).poll_read(context, buffer);
        if buffer.filled().len() > before {
            self.activity.received();
        }
        result
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Watched<S> {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.stream).poll_write_vectored(context, pieces);
        if matches!(result, Poll::Ready(Ok(sent)) if sent > PING_LEN) {
            drop(self.activity.progressed());
        }
        result
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
