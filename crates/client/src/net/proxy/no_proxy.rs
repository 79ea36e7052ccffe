//! The hosts that `no_proxy` exempts.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use crate::net::url;

/// Domains, addresses and networks, between commas or spaces. No name is looked up.
#[derive(Debug)]
pub(super) struct NoProxy(pub String);

impl NoProxy {
    pub fn matches(&self, host: &str) -> bool {
        let host = url::bare(host).trim_end_matches('.').to_ascii_lowercase();
        let address = host.parse().ok().or_else(|| short_ipv4(&host));
        let entries = self.0.to_ascii_lowercase().replace(['[', ']'], "");
        entries.split([',', ' ', '\t']).any(|entry| match address {
            _ if entry == "*" || entry == host => true,
            Some(address) => holds(entry, address),
            None => covers(entry, &host),
        })
    }
}

fn holds(entry: &str, address: IpAddr) -> bool {
    entry.parse() == Ok(address) || entry.parse().is_ok_and(|net: IpNet| net.contains(&address))
}

/// A domain covers itself and all below it, with or without a leading `.` or `*.`.
fn covers(entry: &str, host: &str) -> bool {
    let domain = entry.trim_start_matches("*.").trim_matches('.');
    let above = host.strip_suffix(domain).filter(|_| !domain.is_empty());
    above.is_some_and(|above| above.is_empty() || above.ends_with('.'))
}

/// An address such as `10.1`, whose last number fills the remaining bytes.
fn short_ipv4(host: &str) -> Option<IpAddr> {
    let mut numbers = host.rsplit('.');
    let mut octets = numbers.next()?.parse::<u32>().ok()?.to_be_bytes();
    let leading: Vec<u8> = numbers.map(|it| it.parse().ok()).collect::<Option<_>>()?;
    let free = octets.get_mut(..leading.len()).filter(|it| it.iter().all(|&byte| byte == 0))?;
    free.iter_mut().zip(leading.iter().rev()).for_each(|(octet, number)| *octet = *number);
    Some(Ipv4Addr::from(octets).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_match_as_in_curl() {
        for (entries, host, expected) in [
            ("*", "a.invalid", true),
            ("", "a.invalid", false),
            ("b, A.invalid", "a.invalid.", true),
            ("a.invalid", "x.A.invalid", true),
            (".a.invalid", "a.invalid", true),
            ("*.a.invalid", "x.a.invalid", true),
            ("a.invalid", "xa.invalid", false),
            ("b 10.0.0.0/8", "10.2.3.4", true),
            ("10.0.0.0/8", "10.4", true),
            ("10.0.0.0/8", "11.0.0.1", false),
            ("3.4", "10.2.3.4", false),
            ("fd00::/8", "[fd00::1]", true),
            ("[fd00:0::1]", "[fd00::1]", true),
        ] {
            assert_eq!(NoProxy(entries.into()).matches(host), expected, "{entries} {host}");
        }
    }
}
