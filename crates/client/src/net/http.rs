//! Sending a request, hop by hop.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ureq::config::IpFamily;
use ureq::http::{self, Method, header};
use ureq::{Agent, AsSendBody, ProxyProtocol, SendBody};

use super::connector::{Connector, Resolver};
use super::fault::{Fault, Route};
use super::proxy::Proxies;
use super::retry::{self, Repeat};
use super::{Request, Response, Roots, url};
use crate::Result;
use crate::cancel::Cancel;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a connection may be silent. A slow transfer that keeps moving has no time limit.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long to hold a body back, so that a refusal arrives before the upload rather than in it.
const CONTINUE_TIMEOUT: Duration = Duration::from_secs(5);
/// More than any CDN takes, and soon reached by a loop.
const MAX_REDIRECTS: usize = 10;

/// An HTTP client. Clones share a connection pool.
#[derive(Clone, Debug)]
pub(crate) struct Http {
    agent: Agent,
    roots: Roots,
    proxies: Arc<Proxies>,
    patience: Option<Duration>,
    /// Whether any request has been answered, which shows that the address is right.
    was_answered: Arc<AtomicBool>,
}

impl Http {
    pub fn new(roots: &Roots) -> Self {
        let config = Agent::config_builder()
            .user_agent(concat!("patchway/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_await_100(Some(CONTINUE_TIMEOUT))
            .timeout_per_write(Some(IDLE_TIMEOUT))
            .build();
        Self {
            agent: Agent::with_parts(config, Connector::new(roots), Resolver::default()),
            roots: roots.clone(),
            proxies: Proxies::from_env().into(),
            patience: None,
            was_answered: Arc::default(),
        }
    }

    pub fn with_roots(self, roots: &Roots) -> Self {
        Self { patience: self.patience, ..Self::new(roots) }
    }

    /// The same settings, with a connection pool of its own.
    pub fn with_own_pool(self) -> Self {
        Self { agent: Self::new(&self.roots).agent, ..self }
    }

    /// Breaks every connection of the pool, even one that is being read, and allows no more.
    pub fn shut_down(&self) {
        self.agent.clone().shutdown();
    }

    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience: Some(patience), ..self }
    }

    /// Runs `attempt` until it succeeds, fails in a way that waiting cannot cure, or has used up our
    /// patience.
    pub fn retry<T>(&self, repeat: Repeat, attempt: impl FnMut() -> Result<T>) -> Result<T> {
        self.retry_until(Cancel::NEVER, repeat, attempt)
    }

    /// The same, unless it is cancelled first.
    pub fn retry_until<T>(
        &self,
        cancel: Cancel,
        repeat: Repeat,
        attempt: impl FnMut() -> Result<T>,
    ) -> Result<T> {
        retry::patiently(self.patience, repeat, &self.was_answered, cancel, attempt)
    }

    /// Sends `request` once. Any answer but a success is an error.
    pub fn send(&self, request: &Request) -> Result<Response> {
        let mut request = request.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = match request.method {
                Method::GET | Method::DELETE if request.body.is_empty() => self.hop(&request, ()),
                _ => self.hop(&request, &request.body),
            }?;
            let Some(location) = response.location().filter(|_| request.follows_redirects) else {
                return response.into_success();
            };
            let next = url::resolve(&request.url, location);
            let next =
                next.ok_or_else(|| response.route.lasting("it redirects to no valid URL"))?;
            request = request.redirected_to(next);
        }
        Err(Route::direct(&request.url).lasting("it redirects in a circle"))
    }

    /// Sends `request` once, with `body`, whose length a header must state.
    pub fn upload(&self, request: &Request, body: &mut dyn Read) -> Result<Response> {
        self.hop(request, SendBody::from_reader(body))?.into_success()
    }

    fn hop(&self, request: &Request, body: impl AsSendBody) -> Result<Response> {
        let direct = Route::direct(&request.url);
        let uri = url::parse(&request.url).ok_or_else(|| direct.lasting("the URL is not valid"))?;
        let proxy = self.proxies.for_uri(&uri).map_err(|unusable| direct.lasting(unusable))?;
        let route = direct.through(proxy);

        let mut message = http::Request::new(body);
        *message.method_mut() = request.method.clone();
        message.headers_mut().extend(request.headers.iter().cloned());
        if let Some(credentials) = proxy.and_then(|proxy| proxy.forwarding_credentials(&uri)) {
            message.headers_mut().insert(header::PROXY_AUTHORIZATION, credentials);
        }
        *message.uri_mut() = uri;

        let proxy = proxy.map(|proxy| proxy.settings.clone());
        let is_socks4 = proxy.as_ref().is_some_and(|it| it.protocol() == ProxyProtocol::Socks4);
        let message = self
            .agent
            .configure_request(message)
            .proxy(proxy)
            .ip_family(if is_socks4 { IpFamily::Ipv4Only } else { IpFamily::Any })
            .timeout_per_read(Some(request.read_timeout.unwrap_or(IDLE_TIMEOUT)))
            .timeout_global(request.total_timeout)
            .build();
        let answer = self.agent.run(message);
        let answer = answer.map_err(|error| Fault::diagnose(&route, error.into_io()))?;
        self.was_answered.store(true, Ordering::Relaxed);
        Ok(Response::new(route, answer))
    }
}
