//! One connection, from its handshake to its close.

use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use axum::Router;
use futures_util::{FutureExt, TryFutureExt};
use hyper::Request;
use hyper::body::Incoming;
use hyper::server::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::graceful::GracefulConnection;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::Service;
use tower_http::timeout::TimeoutBody;

use super::Tls;
use super::activity::{Activity, Watched};
use crate::api::client::Peer;
use crate::api::limits::ConnectionLimits;

/// How much of a response waits in hyper. Trades a slow download's memory for wake-ups.
const SEND_BUFFER: usize = 32 << 10;
/// The same for what waits unsent in the kernel.
#[cfg(target_os = "linux")]
const UNSENT: u32 = 128 << 10;
/// The most requests at a time on an HTTP/2 connection. Each may hold a blob open.
const STREAMS: u32 = 64;
/// How long a connection over the limit has to hear so.
const BRIEF: Duration = Duration::from_secs(2);
/// How long a connection that timed out has to take its GOAWAY and its TLS alert.
const FAREWELL: Duration = Duration::from_secs(1);

/// How connections are served.
pub struct Terms {
    routes: Router,
    limits: ConnectionLimits,
    tls: Option<Arc<Tls>>,
    keep_alive: bool,
    /// The requests that change something, which outlive their connections.
    pub changes: TaskTracker,
}

impl Terms {
    pub fn usual(routes: Router, limits: ConnectionLimits, tls: Option<Arc<Tls>>) -> Self {
        Self { routes, limits, tls, keep_alive: true, changes: TaskTracker::new() }
    }

    /// For connections that get an answer and must then make way.
    pub fn brief(routes: Router, limits: ConnectionLimits, tls: Option<Arc<Tls>>) -> Self {
        let limits = ConnectionLimits { header_timeout: BRIEF, idle_timeout: BRIEF, ..limits };
        Self { keep_alive: false, ..Self::usual(routes, limits, tls) }
    }

    pub async fn serve(
        &self,
        stream: TcpStream,
        peer: IpAddr,
        shutdown: &CancellationToken,
    ) -> Result<()> {
        let ConnectionLimits { max_headers, header_timeout, idle_timeout, .. } = self.limits;
        let first_request_by = Instant::now() + header_timeout;
        let opening = timeout_at(first_request_by, self.open(stream));
        let Some(opened) = shutdown.run_until_cancelled(opening).await else { return Ok(()) };
        let (stream, is_http2) = opened.context("the client did not begin in time")??;

        let activity = Arc::new(Activity::new(&self.limits, first_request_by, is_http2));
        let stream = TokioIo::new(Watched::new(stream, activity.clone()));
        let service = hyper::service::service_fn(|mut request: Request<Incoming>| {
            let answering = activity.answering();
            request.extensions_mut().insert(Peer(peer));
            let request = request.map(|body| TimeoutBody::new(idle_timeout, body));
            let is_change = !request.method().is_safe();
            let response = self.routes.clone().call(request).unwrap_or_else(|never| match never {});
            // hyper drops the response's future with the connection, which would leave a change half
            // made: a blob with no release, or a release with no patches.
            let response = if is_change {
                Either::Left(self.changes.spawn(response))
            } else {
                Either::Right(response.map(Ok))
            };
            async move {
                let _answering = answering;
                response.await
            }
        });
        let max_headers = max_headers.as_u64() as usize;
        if is_http2 {
            let connection = http2::Builder::new(TokioExecutor::new())
                .max_header_list_size(max_headers as u32)
                .max_concurrent_streams(STREAMS)
                .max_send_buf_size(SEND_BUFFER)
                .serve_connection(stream, service);
            self.drive(connection, &activity, shutdown).await
        } else {
            let connection = http1::Builder::new()
                .keep_alive(self.keep_alive)
                .header_read_timeout(None)
                .max_header_size(max_headers)
                .max_buf_size(SEND_BUFFER.max(max_headers))
                .serve_connection(stream, service);
            self.drive(connection, &activity, shutdown).await
        }
    }

    /// The stream that HTTP flows over, and whether the client speaks HTTP/2.
    async fn open(
        &self,
        stream: TcpStream,
    ) -> Result<(impl AsyncRead + AsyncWrite + Unpin + Send + use<>, bool)> {
        // Without it, a small body waits for the acknowledgement of its headers.
        stream.set_nodelay(true)?;
        // Behind megabytes of unsent bytes, a slow download would look like a stalled one.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(UNSENT);

        if let Some(tls) = &self.tls {
            let handshake = Box::pin(tls.acceptor().accept(stream));
            let stream = handshake.await.context("the TLS handshake failed")?;
            let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
            return Ok((Either::Left(Box::new(stream)), is_http2));
        }
        // Without TLS, HTTP/2 is known by its preface.
        let mut start = [0; 3];
        stream.peek(&mut start).await?;
        Ok((Either::Right(stream), start == *b"PRI"))
    }

    async fn drive(
        &self,
        connection: impl GracefulConnection<Error = hyper::Error>,
        activity: &Activity,
        shutdown: &CancellationToken,
    ) -> Result<()> {
        let (mut connection, mut timed_out) = (pin!(connection), pin!(activity.timed_out()));
        let mut time_to_go = pin!(async {
            if self.keep_alive { shutdown.cancelled().await } else { sleep(BRIEF).await }
        });
        let mut leaving = false;
        loop {
            tokio::select! {
                biased;
                ended = &mut connection => return Ok(ended?),
                () = &mut time_to_go, if !leaving => leaving = true,
                () = &mut timed_out => break,
            }
            connection.as_mut().graceful_shutdown();
        }
        connection.as_mut().graceful_shutdown();
        let _ = timeout(FAREWELL, connection).await;
        bail!("it timed out")
    }
}
