//! Plain HTTP through a proxy. ureq would ask for a tunnel, which most proxies allow only to port
//! 443, so this puts the whole URL into the request line instead (RFC 9112, section 3.2.2).

use std::io::Write;

use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, NextTimeout, Transport, TransportAdapter,
};

use crate::net::url;

/// A connection to a proxy, for one request.
pub(in crate::net) struct Forwarding {
    proxy: TransportAdapter,
    /// What goes before the path, until the request line has been sent.
    origin: Option<String>,
}

impl Forwarding {
    pub fn over(proxy: Box<dyn Transport>, details: &ConnectionDetails) -> Box<dyn Transport> {
        let proxy = TransportAdapter::new(proxy, details.current_time.clone());
        Box::new(Self { proxy, origin: Some(url::origin(&details.uri.to_string())) })
    }
}

impl Transport for Forwarding {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.proxy.get_mut().buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        let Some(origin) = self.origin.take() else {
            return self.proxy.get_mut().transmit_output(amount, timeout);
        };
        let head = &self.buffers().output()[..amount];
        let path_at = head.iter().position(|&byte| byte == b'/').unwrap_or(amount);
        let head = [&head[..path_at], origin.as_bytes(), &head[path_at..]].concat();
        self.proxy.set_timeout(timeout);
        Ok(self.proxy.write_all(&head)?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.proxy.get_mut().await_input(timeout)
    }

    /// It stays out of the pool, since nothing here can tell where a second request begins.
    fn is_open(&mut self) -> bool {
        false
    }
}

impl std::fmt::Debug for Forwarding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Forwarding").finish_non_exhaustive()
    }
}
