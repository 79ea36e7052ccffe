//! Whom a request counts against.

use std::convert::Infallible;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use anyhow::Context;
use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;
use ipnet::IpNet;

use super::Api;

/// The other end of a request's connection.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

/// The networks of the proxies that are believed about who their client is.
#[derive(Clone, Debug)]
pub struct Proxies(Vec<IpNet>);

impl FromStr for Proxies {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let networks = text.split(',').map(str::trim).filter(|it| !it.is_empty()).map(|it| {
            let network = it.parse().or_else(|_| it.parse::<IpAddr>().map(IpNet::from));
            network.with_context(|| format!("{it} is no address, nor a network such as 10.0.0.0/8"))
        });
        networks.collect::<anyhow::Result<_>>().map(Self)
    }
}

impl Proxies {
    /// Follows `X-Forwarded-For` back from `peer`, as far as trusted proxies wrote it.
    fn origin(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let lines = headers.get_all("x-forwarded-for").iter().rev();
        let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
        let mut origin = peer.to_canonical();
        while self.0.iter().any(|network| network.contains(&origin))
            && let Some(earlier) = hops.next().and_then(address)
        {
            origin = earlier.to_canonical();
        }
        origin
    }
}

/// Some proxies add the port.
fn address(hop: &[u8]) -> Option<IpAddr> {
    let hop = str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))
}

/// An IPv4 address, or an IPv6 /64: the least that one subscriber is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Client(IpAddr);

impl Client {
    pub fn of(request: &Parts, api: &Api) -> Self {
        let peer = request.extensions.get().map_or(Ipv6Addr::UNSPECIFIED.into(), |&Peer(ip)| ip);
        api.limits.trusted_proxies.origin(peer, &request.headers).into()
    }
}

impl From<IpAddr> for Client {
    fn from(address: IpAddr) -> Self {
        Self(match address {
            IpAddr::V4(_) => address,
            IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        })
    }
}

impl FromRequestParts<Api> for Client {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Infallible> {
        Ok(Self::of(parts, api))
    }
}

#[cfg(test)]
mod tests {
    use axum::http::HeaderValue;

    use super::*;

    #[test]
    fn only_what_trusted_proxies_wrote_is_believed() {
        let proxies: Proxies = " 10.0.0.0/8, ::1 ,".parse().unwrap();
        for (peer, lines, origin) in [
            ("192.0.2.1", &["192.0.2.2"][..], "192.0.2.1"),
            ("10.0.0.1", &[], "10.0.0.1"),
            ("::ffff:10.0.0.1", &["192.0.2.9, 192.0.2.2, 10.0.0.2"], "192.0.2.2"),
            ("::1", &["192.0.2.9", "192.0.2.2:4711"], "192.0.2.2"),
            ("10.0.0.1", &["é, [2001:db8::1]:80"], "2001:db8::1"),
            ("10.0.0.1", &["192.0.2.9, unknown"], "10.0.0.1"),
        ] {
            let mut headers = HeaderMap::new();
            for line in lines {
                headers
                    .append("x-forwarded-for", HeaderValue::from_bytes(line.as_bytes()).unwrap());
            }
            assert_eq!(proxies.origin(peer.parse().unwrap(), &headers).to_string(), origin);
        }
        assert!("10.0.0.0/33".parse::<Proxies>().is_err());
    }
}
