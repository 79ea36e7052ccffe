//! Why a connection failed: in words that say what to do, and whether waiting may cure it.

use std::fmt::Display;
use std::io::{self, ErrorKind};

use super::connector::Unsent;
use super::proxy::Proxy;
use super::{tls, url};
use crate::Error;

/// The way that a request takes, as a message may show it.
#[derive(Clone)]
pub(super) struct Route {
    pub origin: String,
    proxy: Option<String>,
}

/// What is inside the `source` of an [`Error::Connection`].
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Fault {
    pub message: String,
    pub(super) is_transient: bool,
    /// No connection came about, so the server has seen nothing.
    pub(super) is_unsent: bool,
}

impl Route {
    pub fn direct(url: &str) -> Self {
        Self { origin: url::origin(url), proxy: None }
    }

    pub fn through(self, proxy: Option<&Proxy>) -> Self {
        Self { proxy: proxy.map(Proxy::to_string), ..self }
    }

    /// A failure that waiting cannot cure.
    pub fn lasting(&self, cause: impl Display) -> Error {
        let fault = Fault { message: cause.to_string(), is_transient: false, is_unsent: true };
        self.error(ErrorKind::Other, fault)
    }

    fn error(&self, kind: ErrorKind, mut fault: Fault) -> Error {
        if let Some(proxy) = &self.proxy {
            fault.message = format!("through {proxy}: {}", fault.message);
        }
        Error::Connection { server: self.origin.clone(), source: io::Error::new(kind, fault) }
    }
}

impl Fault {
    pub(super) fn of(error: &Error) -> Option<&Self> {
        let Error::Connection { source, .. } = error else { return None };
        inside(source)
    }

    /// Explains an error of ureq's. One of our own, from the body of an upload, passes through.
    pub(super) fn diagnose(route: &Route, error: io::Error) -> Error {
        let (error, is_unsent) = match error.downcast::<Error>().map_err(io::Error::downcast) {
            Ok(ours) => return ours,
            Err(Ok(Unsent(error))) => (error, true),
            Err(Err(error)) => (error, false),
        };
        let (message, is_transient) = match lasting_cause(route, &error) {
            Some(cause) => (cause, false),
            None => (transient_cause(route, &error, is_unsent), true),
        };
        route.error(error.kind(), Self { message, is_transient, is_unsent })
    }
}

fn lasting_cause(route: &Route, error: &io::Error) -> Option<String> {
    if let Some(error) = inside(error) {
        return tls::explain(error);
    }
    Some(match inside(error) {
        Some(ureq::Error::Protocol(_)) if route.origin.starts_with("http:") => {
            "the answer is not HTTP; if that port speaks TLS, use https://".into()
        }
        Some(ureq::Error::ConnectProxyFailed(reason)) if reason.contains(" 407") => {
            Proxy::WANTS_CREDENTIALS.into()
        }
        Some(ureq::Error::ConnectProxyFailed(reason)) if reason.contains(" 4") => {
            format!("{reason}; have it allow this server, or name the server in no_proxy")
        }
        // Its own words would quote the URL.
        Some(ureq::Error::BadUri(_) | ureq::Error::Http(_)) => "the URL is not valid".into(),
        Some(ureq::Error::Protocol(_) | ureq::Error::LargeResponseHeader(..)) => error.to_string(),
        // That is how ureq reports a SOCKS proxy's refusal of a password.
        _ if route.proxy.is_some() && error.kind() == ErrorKind::PermissionDenied => {
            format!("{error}; check the user and password in the variable")
        }
        _ => return None,
    })
}

fn transient_cause(route: &Route, error: &io::Error, is_unsent: bool) -> String {
    let hung_up = matches!(error.kind(), ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
    let advice = match (is_unsent, hung_up) {
        (true, _) if route.proxy.is_some() => "check the proxy, or unset the variable",
        (true, true) => "if that port speaks plain HTTP, use http://",
        (true, false) => "check the address, the network and that the server is running",
        (false, true) if route.origin.starts_with("http:") => {
            "try again or, if that port speaks TLS, use https://"
        }
        (false, _) => "try again",
    };
    if hung_up { format!("the other end hung up; {advice}") } else { format!("{error}; {advice}") }
}

fn inside<T: std::error::Error + 'static>(error: &io::Error) -> Option<&T> {
    error.get_ref()?.downcast_ref()
}
