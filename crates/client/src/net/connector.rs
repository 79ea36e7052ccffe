//! Opening a connection for ureq: directly or through a proxy, and with TLS if the URL asks for it.

use std::io;

use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{self, DefaultResolver, ResolvedSocketAddrs};
use ureq::unversioned::transport::{
    self, ConnectProxyConnector, ConnectionDetails, NextTimeout, SocksConnector, TcpConnector,
    Transport,
};

use super::proxy::{Forwarding, is_socks};
use super::tls::{Roots, Tls};

type Connection = Box<dyn Transport>;

/// Marks a failure that came before any byte of the request was sent.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(super) struct Unsent(pub io::Error);

fn unsent(error: ureq::Error) -> ureq::Error {
    let error = error.into_io().downcast().unwrap_or_else(Unsent);
    io::Error::other(error).into()
}

#[derive(Debug)]
pub(super) struct Connector {
    tls: Tls,
}

impl Connector {
    pub fn new(roots: &Roots) -> Self {
        Self { tls: Tls::new(roots) }
    }

    fn open(&self, details: &ConnectionDetails) -> Result<Connection, ureq::Error> {
        let connection = match details.config.proxy() {
            None => open_with(TcpConnector::default(), details)?,
            Some(proxy) if is_socks(proxy) => open_with(SocksConnector::default(), details)?,
            Some(_) if details.needs_tls() => open_with(ConnectProxyConnector::default(), details)?,
            Some(proxy) => Forwarding::over(self.open_proxy(proxy.uri(), details)?, details),
        };
        self.tls.wrap(connection, details)
    }

    fn open_proxy(
        &self,
        uri: &Uri,
        request: &ConnectionDetails,
    ) -> Result<Connection, ureq::Error> {
        let details = ConnectionDetails {
            uri,
            addrs: request.resolver.resolve(uri, request.config, request.timeout)?,
            current_time: request.current_time.clone(),
            run_connector: request.run_connector.clone(),
            register_shutdown: request.register_shutdown.clone(),
            ..*request
        };
        self.tls.wrap(open_with(TcpConnector::default(), &details)?, &details)
    }
}

fn open_with(
    connector: impl transport::Connector,
    details: &ConnectionDetails,
) -> Result<Connection, ureq::Error> {
    Ok(Box::new(connector.connect(details, None)?.ok_or(ureq::Error::ConnectionFailed)?))
}

impl transport::Connector for Connector {
    type Out = Connection;

    fn connect(
        &self,
        details: &ConnectionDetails,
        _: Option<()>,
    ) -> Result<Option<Connection>, ureq::Error> {
        self.open(details).map(Some).map_err(unsent)
    }
}

/// The system's resolver, with errors that name the host.
#[derive(Debug, Default)]
pub(super) struct Resolver(DefaultResolver);

impl resolver::Resolver for Resolver {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        self.0.resolve(uri, config, timeout).map_err(|error| {
            let (host, error) = (uri.host().unwrap_or_default(), error.into_io());
            unsent(io::Error::new(error.kind(), format!("cannot find {host}: {error}")).into())
        })
    }
}
