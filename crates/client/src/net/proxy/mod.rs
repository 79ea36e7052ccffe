//! Which proxy a request takes: the variables, read as curl reads them.

mod forwarding;
mod no_proxy;

use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use ureq::ProxyProtocol;
use ureq::http::uri::Scheme;
use ureq::http::{HeaderValue, Uri};

pub(super) use self::forwarding::Forwarding;
use self::no_proxy::NoProxy;
use super::url;

/// The first that is set counts. curl ignores `HTTP_PROXY`; here it comes last, so that it never
/// overrules what curl would take.
const FOR_HTTP: [&str; 4] = ["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY"];
const FOR_HTTPS: [&str; 4] = ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"];

/// The proxies of each scheme. An unusable one fails only the requests that would take it.
#[derive(Debug)]
pub(super) struct Proxies {
    http: Option<Result<Proxy, Unusable>>,
    https: Option<Result<Proxy, Unusable>>,
    no_proxy: NoProxy,
}

#[derive(Debug)]
pub(super) struct Proxy {
    pub settings: ureq::Proxy,
    variable: &'static str,
}

/// A variable that names no proxy. Its value may hold a password, so it is not quoted.
#[derive(Debug, thiserror::Error)]
#[error(
    "{0} names no usable proxy; write [SCHEME://][USER:PASSWORD@]HOST[:PORT] with the scheme http, \
     https, socks4, socks4a, socks5 or socks5h, or unset it"
)]
pub(super) struct Unusable(&'static str);

impl Proxies {
    pub fn from_env() -> Self {
        Self::read(|name| Some(std::env::var_os(name)?.to_string_lossy().into()))
    }

    fn read(variable: impl Fn(&str) -> Option<String>) -> Self {
        // In a CGI program, a request's `Proxy` header sets `HTTP_PROXY`.
        let is_forged = |name| name == "HTTP_PROXY" && variable("REQUEST_METHOD").is_some();
        let first = |names: &[&'static str]| {
            names.iter().filter(|&&name| !is_forged(name)).find_map(|&name| {
                Some((name, variable(name)?.trim().to_owned())).filter(|it| !it.1.is_empty())
            })
        };
        let proxy = |(variable, value): (_, String)| {
            Ok(Proxy { settings: parse(&value).ok_or(Unusable(variable))?, variable })
        };
        Self {
            http: first(&FOR_HTTP).map(proxy),
            https: first(&FOR_HTTPS).map(proxy),
            no_proxy: NoProxy(first(&["no_proxy", "NO_PROXY"]).unwrap_or_default().1),
        }
    }

    pub fn for_uri(&self, uri: &Uri) -> Result<Option<&Proxy>, &Unusable> {
        let host = uri.host().unwrap_or_default();
        let proxy = if uri.scheme() == Some(&Scheme::HTTPS) { &self.https } else { &self.http };
        let is_direct = url::is_loopback(host) || self.no_proxy.matches(host);
        proxy.as_ref().filter(|_| !is_direct).map(Result::as_ref).transpose()
    }
}

fn parse(value: &str) -> Option<ureq::Proxy> {
    let (scheme, rest) = value.split_once("://").unwrap_or(("http", value));
    let protocol = ProxyProtocol::try_from(scheme).ok()?;
    let (credentials, address) = rest.rsplit_once('@').unzip();
    let uri: Uri = format!("http://{}", address.unwrap_or(rest)).parse().ok()?;
    let port = url::port(&uri, if protocol == ProxyProtocol::Https { 443 } else { 1080 })?;
    let mut proxy = ureq::Proxy::builder(protocol).host(uri.host()?).port(port);
    if let Some(credentials) = credentials {
        let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
        let decode = |text| percent_encoding::percent_decode_str(text).decode_utf8().ok();
        proxy = proxy.username(&decode(user)?).password(&decode(password)?);
    }
    proxy.build().ok()
}

pub(super) fn is_socks(proxy: &ureq::Proxy) -> bool {
    !matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https)
}

impl Proxy {
    pub const WANTS_CREDENTIALS: &str =
        "407 Proxy Authentication Required; put the right USER:PASSWORD@ before the proxy's host";

    /// The `Proxy-Authorization` of a request that the proxy forwards. One in a tunnel has none,
    /// since the server would see it.
    pub fn forwarding_credentials(&self, uri: &Uri) -> Option<HeaderValue> {
        let is_forwarded = uri.scheme() == Some(&Scheme::HTTP) && !is_socks(&self.settings);
        let user = self.settings.username().filter(|_| is_forwarded)?;
        let pair = format!("{user}:{}", self.settings.password().unwrap_or_default());
        format!("Basic {}", BASE64_STANDARD.encode(pair)).try_into().ok()
    }
}

impl fmt::Display for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { settings, variable } = self;
        let scheme = settings.protocol().to_string().to_lowercase();
        write!(f, "the proxy {scheme}://{}:{} in {variable}", settings.host(), settings.port())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The way to `url` under the space-separated `variables`.
    fn route(variables: &str, url: &str) -> String {
        let variables: Vec<_> = variables.split(' ').filter_map(|it| it.split_once('=')).collect();
        let get = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.into());
        match Proxies::read(get).for_uri(&url.parse().unwrap()) {
            Ok(proxy) => proxy.map_or("direct".into(), Proxy::to_string),
            Err(unusable) => unusable.to_string(),
        }
    }

    #[test]
    fn each_scheme_takes_its_own_variable_and_lower_case_first() {
        for (variables, url, expected) in [
            ("https_proxy=a HTTPS_PROXY=b ALL_PROXY=c", "https://x", "in https_proxy"),
            ("https_proxy= HTTPS_PROXY=b ALL_PROXY=c", "https://x", "in HTTPS_PROXY"),
            ("https_proxy=a all_proxy=b ALL_PROXY=c", "http://x", "in all_proxy"),
            ("http_proxy=a HTTP_PROXY=b", "https://x", "direct"),
            ("HTTP_PROXY=a ALL_PROXY=b", "http://x", "in ALL_PROXY"),
            ("HTTP_PROXY=a", "http://x", "in HTTP_PROXY"),
            ("HTTP_PROXY=a REQUEST_METHOD=GET", "http://x", "direct"),
            ("ALL_PROXY=a no_proxy=x NO_PROXY=y", "http://x", "direct"),
            ("ALL_PROXY=a no_proxy=x NO_PROXY=y", "http://y", "in ALL_PROXY"),
            ("ALL_PROXY=a", "http://localhost:1", "direct"),
        ] {
            assert!(route(variables, url).ends_with(expected), "{variables} {url}");
        }
    }

    #[test]
    fn a_value_is_a_proxy_or_an_error_and_never_shows_its_password() {
        for (value, expected) in [
            ("p:3128", "the proxy http://p:3128"),
            ("HTTPS://p/", "the proxy https://p:443"),
            ("socks5h://me:hunter/2@x@[::1]", "the proxy socks5h://[::1]:1080"),
            ("ftp://me:hunter2@p", "ALL_PROXY names no usable proxy"),
            ("me:hunter2", "ALL_PROXY names no usable proxy"),
            ("http://:1", "ALL_PROXY names no usable proxy"),
        ] {
            let route = route(&format!("ALL_PROXY={value}"), "http://x");
            assert!(route.starts_with(expected) && !route.contains("hunter"), "{route}");
        }
    }
}
