//! Values of flags, as people type them.

use std::time::Duration;

use patchway_client::wire::{InvalidSha256, Sha256};

/// Parses `90`, `90s` or `1m 30s`.
pub fn time(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    let time = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    time.map_err(|_| "a time is a number of seconds, or has a unit: 30s, 1m, 2h")
}

/// Parses a hash in either case: bare, after `sha256:`, or as a line of `sha256sum`.
pub fn sha256(text: &str) -> Result<Sha256, InvalidSha256> {
    let text = text.trim().to_ascii_lowercase();
    let labelled = ["sha256:", "sha256=", "sha-256:"].iter().find_map(|it| text.strip_prefix(it));
    labelled.unwrap_or(&text).split_whitespace().next().unwrap_or_default().parse()
}
