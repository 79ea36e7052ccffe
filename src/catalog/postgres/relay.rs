//! A loopback port in this process, through which sqlx reaches PostgreSQL.
//!
//! sqlx takes no socket but its own. On that, it would trust public roots beside `sslrootcert`, wait
//! for ever for a server that has vanished, and send a start-up parameter that PgBouncer refuses.
//! The relay owns the real socket, and so settles all three beneath every query.

use std::io;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use sqlx::any::AnyConnectOptions;
use subtle::ConstantTimeEq;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UnixStream};
use tokio::time::sleep;
use tokio_util::either::Either;
use tokio_util::io::InspectReader;
use url::form_urlencoded;

use super::parameters::Parameters;
use super::tls::Tls;

/// PostgreSQL's own limit on a start-up message.
const MAX_STARTUP: u32 = 10_000;
/// Silence is counted in these, so time in which this process was frozen does not count.
const TICK: Duration = Duration::from_secs(1);

/// The way to one server.
pub struct Relay {
    parameters: Parameters,
    route: Route,
    port: u16,
    /// Sent by sqlx as its `application_name`. Other users can reach the port, and must not get to
    /// connect with this process's certificate or user id.
    ticket: String,
    max_silence: Duration,
    /// Whether the last attempt to connect worked.
    is_up: AtomicBool,
}

enum Route {
    Tcp {
        host: String,
        port: u16,
        tls: Box<Tls>,
    },
    /// As with libpq, this has no TLS.
    Socket(PathBuf),
}

impl Relay {
    /// Relays for as long as the runtime lives. A connection on which nothing moves for
    /// `max_silence` is closed.
    pub async fn start(parameters: Parameters, max_silence: Duration) -> Result<Arc<Self>> {
        let route = match parameters.socket() {
            Some(path) => Route::Socket(path),
            None => Route::Tcp {
                host: parameters.get("hostaddr").unwrap_or(parameters.host()).into(),
                port: parameters.sign_in.get_port(),
                tls: Tls::new(&parameters)?.into(),
            },
        };
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await;
        let listener =
            listener.context("PostgreSQL is reached by way of 127.0.0.1, which is down")?;
        let mut secret = [0; 16];
        getrandom::fill(&mut secret)?;
        let (port, ticket, is_up) =
            (listener.local_addr()?.port(), hex::encode(secret), false.into());
        let relay = Arc::new(Self { parameters, route, port, ticket, max_silence, is_up });
        tokio::spawn(relay.clone().accept(listener));
        Ok(relay)
    }

    /// How sqlx is to connect. It spells out all that sqlx would otherwise look up for this address.
    pub fn options(&self) -> sqlx::Result<AnyConnectOptions> {
        let Parameters { sign_in, session, .. } = &self.parameters;
        let (port, password) = (self.port, self.parameters.password().unwrap_or_default());
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("hostaddr", "127.0.0.1"), ("sslmode", "disable")])
            .append_pair("application_name", &self.ticket)
            .append_pair("user", sign_in.get_username())
            .extend_pairs(sign_in.get_database().map(|name| ("dbname", name)))
            .extend_pairs(session)
            .finish();
        format!("postgres://127.0.0.1:{port}?{query}&password={password}").parse()
    }

    async fn accept(self: Arc<Self>, listener: TcpListener) {
        loop {
            // Such as for want of file descriptors.
            let Ok((client, _)) = listener.accept().await else {
                sleep(TICK).await;
                continue;
            };
            let relay = self.clone();
            tokio::spawn(async move {
                let quiet_ticks = AtomicU64::new(0);
                tokio::select! {
                    // sqlx sees how the connection ended, and reports it.
                    _ = relay.carry(client, &quiet_ticks) => {}
                    () = relay.watch(&quiet_ticks) => {}
                }
            });
        }
    }

    /// Returns once the connection has been silent for too long.
    async fn watch(&self, quiet_ticks: &AtomicU64) {
        while quiet_ticks.fetch_add(1, Relaxed) <= self.max_silence.as_secs() {
            sleep(TICK).await;
        }
        tracing::warn!(
            "PostgreSQL has been silent for {:?}; giving up the connection",
            self.max_silence
        );
    }

    async fn carry(&self, mut client: TcpStream, quiet_ticks: &AtomicU64) -> Result<()> {
        client.set_nodelay(true)?;
        let startup = self.read_startup(&mut client).await?;
        let server = match self.connect().await {
            Ok(server) => server,
            Err(error) => {
                // The pool would say only that its time ran out.
                if self.is_up.swap(false, Relaxed) {
                    tracing::error!("cannot connect to {}: {error:#}", self.parameters.name());
                }
                return Ok(client.write_all(&error_response(&error)).await?);
            }
        };
        self.is_up.store(true, Relaxed);
        let (from_client, to_client) = client.split();
        let (from_server, to_server) = tokio::io::split(server);
        tokio::select! {
            ended = copy(startup.chain(from_client), to_server, quiet_ticks) => ended,
            ended = copy(from_server, to_client, quiet_ticks) => ended,
        }
    }

    /// Reads sqlx's start-up message, and returns the one for the server. It is a length, a version,
    /// and pairs of strings that each end in a zero.
    async fn read_startup(&self, client: &mut TcpStream) -> Result<io::Cursor<Vec<u8>>> {
        let (length, version) = (client.read_u32().await?, client.read_u32().await?);
        ensure!((8..=MAX_STARTUP).contains(&length));
        let mut pairs = String::new();
        client.take(u64::from(length) - 8).read_to_string(&mut pairs).await?;

        let (mut strings, mut kept, mut has_ticket) = (pairs.split('\0'), String::new(), false);
        while let Some((key, value)) = strings.next().zip(strings.next()) {
            match key {
                "application_name" => {
                    has_ticket = value.as_bytes().ct_eq(self.ticket.as_bytes()).into()
                }
                // The catalog has no floats.
                "extra_float_digits" | "" => {}
                _ => kept += &format!("{key}\0{value}\0"),
            }
        }
        ensure!(has_ticket);
        let application = self.parameters.sign_in.get_application_name().unwrap_or("patchway");
        kept += &format!("application_name\0{application}\0\0");
        let head = [8 + kept.len() as u32, version].map(u32::to_be_bytes);
        Ok(io::Cursor::new([head.as_flattened(), kept.as_bytes()].concat()))
    }

    async fn connect(&self) -> Result<impl AsyncRead + AsyncWrite + use<>> {
        let unreachable = |error: io::Error| {
            io::Error::new(
                error.kind(),
                format!("{error}; check the address, and that it is running"),
            )
        };
        match &self.route {
            Route::Socket(path) => {
                Ok(Either::Left(UnixStream::connect(path).await.map_err(unreachable)?))
            }
            Route::Tcp { host, port, tls } => {
                let server =
                    TcpStream::connect((host.as_str(), *port)).await.map_err(unreachable)?;
                server.set_nodelay(true)?;
                Ok(Either::Right(tls.secure(server).await?))
            }
        }
    }
}

async fn copy(
    from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    quiet_ticks: &AtomicU64,
) -> Result<()> {
    let mut from = InspectReader::new(from, |_| quiet_ticks.store(0, Relaxed));
    Ok(tokio::io::copy(&mut from, &mut to).await.map(drop)?)
}

/// Tells sqlx why there is no connection, as a server would.
fn error_response(error: &anyhow::Error) -> Vec<u8> {
    /// The pool tries again after this one, which rides out a restart.
    const CANNOT_CONNECT_NOW: &str = "57P03";
    const CONNECTION_FAILURE: &str = "08006";
    let kind = error.downcast_ref().map(io::Error::kind);
    let is_refused = kind == Some(io::ErrorKind::ConnectionRefused);
    let code = if is_refused { CANNOT_CONNECT_NOW } else { CONNECTION_FAILURE };
    let fields = format!("SFATAL\0VFATAL\0C{code}\0M{error:#}\0\0");
    [b"E", &(4 + fields.len() as u32).to_be_bytes()[..], fields.as_bytes()].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_the_holder_of_the_ticket_reaches_the_server_which_never_sees_it() {
        let folder = tempfile::tempdir().unwrap();
        let server = tokio::net::UnixListener::bind(folder.path().join(".s.PGSQL.1")).unwrap();
        let url = format!("postgres:///?port=1&host={}", folder.path().display());
        let parameters = Parameters::read(&url, |_| None).unwrap();
        let relay = Relay::start(parameters, Duration::from_secs(3600)).await.unwrap();
        for (user, ticket) in [("stranger", "guess"), ("owner", &relay.ticket)] {
            let pairs = format!("user\0{user}\0application_name\0{ticket}\0\0");
            let mut client = TcpStream::connect((Ipv4Addr::LOCALHOST, relay.port)).await.unwrap();
            client.write_u32(8 + pairs.len() as u32).await.unwrap();
            client.write_all(&[b"\0\x03\0\0", pairs.as_bytes()].concat()).await.unwrap();
            client.shutdown().await.unwrap();
            assert_eq!(client.read(&mut [0]).await.unwrap(), 0);
        }
        let mut first = String::new();
        server.accept().await.unwrap().0.read_to_string(&mut first).await.unwrap();
        assert!(first.contains("user\0owner\0") && !first.contains(&relay.ticket), "{first:?}");
    }
}
