//! Accepting connections, and seeing them off at shutdown.

mod activity;
mod connection;
mod tls;

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::Router;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tracing::{error, warn};

use super::limits::ConnectionLimits;
use connection::Terms;
pub use tls::Tls;

/// How many connections may wait to be accepted. The system may allow fewer.
const BACKLOG: u32 = 4096;
/// How many connections over the limit are told so at a time. Any more wait in the backlog.
const SURPLUS: usize = 128;
/// The files that are not a connection's: the surplus, the catalog's, the workers', the logs.
const OTHER_FILES: u64 = 256;
/// Trades how soon connections are accepted again, once there are files for them, for log lines.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

/// What a server answers.
pub struct Site {
    pub routes: Router,
    /// The routes of a connection that is over the limit.
    pub when_full: Router,
}

impl From<Router> for Site {
    fn from(routes: Router) -> Self {
        Self { when_full: routes.clone(), routes }
    }
}

/// A socket that is listening.
pub struct Server {
    listener: TcpListener,
    pub address: SocketAddr,
    limits: ConnectionLimits,
    tls: Option<Arc<Tls>>,
}

impl Server {
    /// Listens on the first address that `wanted` stands for and that is free.
    pub async fn bind(
        wanted: &str,
        limits: ConnectionLimits,
        tls: Option<Arc<Tls>>,
    ) -> Result<Self> {
        let listener =
            listen(wanted).await.with_context(|| format!("cannot listen on {wanted}"))?;
        Ok(Self { address: listener.local_addr()?, listener, limits, tls })
    }

    pub fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// Serves until `shutdown`, and then gives the requests under way up to `grace` to finish.
    pub async fn serve(self, site: Site, shutdown: &CancellationToken, grace: Duration) {
        let Self { listener, limits, tls, .. } = self;
        let usual = Arc::new(Terms::usual(site.routes, limits, tls.clone()));
        let brief = Arc::new(Terms::brief(site.when_full, limits, tls));
        let room = Arc::new(Semaphore::new(make_room(limits.max_connections)));
        let surplus = Arc::new(Semaphore::new(SURPLUS));

        let mut connections = JoinSet::new();
        let accepting = async {
            loop {
                let (stream, peer) = accept(&listener).await;
                let (terms, place) = tokio::select! {
                    biased;
                    place = room.clone().acquire_owned() => (usual.clone(), place),
                    place = surplus.clone().acquire_owned() => (brief.clone(), place),
                };
                // A token of its own spares the connections a lock that they would all take.
                let shutdown = shutdown.child_token();
                connections.spawn(async move {
                    if let Err(error) = terms.serve(stream, peer.ip(), &shutdown).await {
                        tracing::debug!(%peer, error = format!("{error:#}"), "connection ended");
                    }
                    drop(place);
                });
                while connections.try_join_next().is_some() {}
            }
        };
        shutdown.run_until_cancelled(accepting).await;
        drop(listener);

        let finished = async {
            while connections.join_next().await.is_some() {}
            usual.changes.close();
            usual.changes.wait().await;
        };
        if tokio::time::timeout(grace, finished).await.is_err() {
            warn!("dropping the requests that are still under way");
            connections.shutdown().await;
        }
    }
}

async fn listen(wanted: &str) -> std::io::Result<TcpListener> {
    let mut listener = Err(ErrorKind::AddrNotAvailable.into());
    for address in tokio::net::lookup_host(wanted).await? {
        listener = listener.or_else(|_| {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            socket.listen(BACKLOG)
        });
    }
    listener
}

/// The next connection. Running out of files or memory only delays it.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok(connection) => return connection,
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            Err(error) => {
                error!(%error, "cannot accept a connection");
                tokio::time::sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

/// Raises the limit on open files as far as it goes, and says how many of the `wanted` connections
/// fit under it. Each may hold a blob open beside its socket.
fn make_room(wanted: u32) -> usize {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let raised = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).is_ok();
    let files = if raised { maximum } else { current }.unwrap_or(u64::MAX);
    let fit = (files.saturating_sub(OTHER_FILES) / 2).max(files / 4).max(1);
    if fit < wanted.into() {
        warn!("the limit of {files} open files leaves room for {fit} connections, not {wanted}");
    }
    fit.min(wanted.into()) as usize
}
