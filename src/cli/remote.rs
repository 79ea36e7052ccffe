//! The flags of the subcommands that talk to a server.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use patchway_client::wire::{ChannelName, Platform};
use patchway_client::{Client, Roots, ServerUrl};

use super::key::read_pem;
use super::values;
use crate::token_file::{DEFAULT_DATA_DIR, TokenFile};

/// How to reach a server or a URL.
#[derive(clap::Args)]
pub struct Network {
    /// Trust only the certificates in this PEM file for HTTPS: authorities, or the server's own
    #[arg(long, value_name = "FILE", env = "PATCHWAY_CA_CERT", global = true)]
    ca_cert: Option<OsString>,
    /// How long to repeat a request that gets no further, such as 90s or 10m [default: 30s, or 4s for a server that has never answered]
    #[arg(long, value_name = "TIME", env = "PATCHWAY_RETRY_FOR", global = true)]
    #[arg(value_parser = values::time)]
    pub retry_for: Option<Duration>,
}

impl Network {
    pub fn roots(&self) -> Result<Roots> {
        match self.ca_cert.as_ref().filter(|path| !path.is_empty()) {
            Some(path) => read_pem("CA certificate", path.as_ref(), Roots::from_pem),
            None => Ok(Roots::default()),
        }
    }
}

/// Which server.
#[derive(clap::Args)]
pub struct Remote {
    /// The server's base URL; without a scheme it is https, or http on this machine
    #[arg(long, value_name = "URL", env = "PATCHWAY_SERVER", global = true)]
    #[arg(default_value = "http://127.0.0.1:8080")]
    server: ServerUrl,
    #[command(flatten)]
    network: Network,
}

impl Remote {
    pub fn client(&self, token: Option<&str>) -> Result<Client> {
        let client = Client::new(self.server.clone()).with_roots(&self.network.roots()?);
        let client = self.network.retry_for.into_iter().fold(client, Client::with_patience);
        Ok(match token.and_then(tidy) {
            Some(token) => client.with_token(token)?,
            None => client,
        })
    }
}

/// Which server, for a subcommand that cannot do without a token.
#[derive(clap::Args)]
pub struct Admin {
    #[command(flatten)]
    remote: Remote,
    /// A token with the scope for this [default: PATCHWAY_ADMIN_TOKEN, PATCHWAY_TOKEN, or the one
    /// that a server on this machine made]
    #[arg(long, visible_alias = "admin-token", global = true)]
    token: Option<String>,
    /// Where to look for the token of a local server that another user runs
    #[arg(long, value_name = "DIR", env = "PATCHWAY_DATA_DIR", global = true)]
    #[arg(default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
}

impl Admin {
    pub fn client(&self) -> Result<Client> {
        self.remote.client(Some(&self.token()?))
    }

    fn token(&self) -> Result<String> {
        let variables = ["PATCHWAY_ADMIN_TOKEN", "PATCHWAY_TOKEN"].map(std::env::var);
        let mut given = self.token.iter().chain(variables.iter().flatten());
        if let Some(token) = given.find_map(|token| tidy(token)) {
            return Ok(token.into());
        }
        let server = &self.remote.server;
        let hint = if server.is_loopback() { "start `patchway serve`, or set" } else { "set" };
        let none = || format!("no admin token for {server}: {hint} PATCHWAY_ADMIN_TOKEN");
        let file = TokenFile::find(server.host(), server.port(), &self.data_dir)?;
        file.map(|file| file.token).with_context(none)
    }
}

/// A token as it was pasted or read from a file. An empty one, as a template leaves it, is none.
fn tidy(token: &str) -> Option<&str> {
    Some(token.trim_start_matches('\u{feff}').trim()).filter(|token| !token.is_empty())
}

/// Which line of an app's releases.
#[derive(clap::Args)]
pub struct Line {
    /// The platform of the release
    #[arg(long, env = "PATCHWAY_PLATFORM", default_value_t)]
    pub platform: Platform,
    /// The channel of the release
    #[arg(long, env = "PATCHWAY_CHANNEL", default_value_t)]
    pub channel: ChannelName,
}

/// Parses `25` or `25%`.
pub fn percent(text: &str) -> Result<u8, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    number.filter(|number| *number <= 100).ok_or("a percentage is a whole number from 0 to 100")
}
