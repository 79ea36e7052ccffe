//! `patchway publish`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use bytesize::ByteSize;
use patchway_client::wire::{AppName, Release, Version};
use patchway_client::{Client, PublishOptions, Published};

use super::progress::with_bar;
use super::shared::{Remote, report};
use crate::token_file::{DEFAULT_DATA_DIR, TokenFile};

#[derive(clap::Args)]
pub struct Args {
    /// The app's name
    app: AppName,
    /// Any label, such as 1.2.3-rc.1+build5
    version: Version,
    /// The release's file
    file: PathBuf,
    #[command(flatten)]
    remote: Remote,
    /// The server's admin token [default: the one that a server on this machine made]
    #[arg(long, value_name = "TOKEN", env = "PATCHWAY_ADMIN_TOKEN", hide_env_values = true)]
    admin_token: Option<String>,
    /// Where to look for the token of a local server that another user runs
    #[arg(long, value_name = "DIR", env = "PATCHWAY_DATA_DIR", default_value = DEFAULT_DATA_DIR)]
    data_dir: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let token = args.token()?;
    let Remote { server, platform, channel } = args.remote;
    let Published { release, created, .. } = with_bar(|progress| {
        let mut options = PublishOptions::new(&token);
        (options.platform, options.channel, options.progress) = (platform, channel, progress);
        Client::new(server).publish(&args.app, &args.version, &args.file, &options)
    })?;
    let Release { app, version, platform, sha256, size, .. } = release;
    let verb = if created { "published" } else { "already published:" };
    report(format!("{verb} {app} {version} ({platform}), {}, SHA-256 {sha256}", ByteSize(size)));
    Ok(())
}

impl Args {
    fn token(&self) -> Result<String> {
        let given = self.admin_token.as_deref().unwrap_or_default();
        let given = given.trim_start_matches('\u{feff}').trim();
        if !given.is_empty() {
            return Ok(given.into());
        }
        let server = &self.remote.server;
        let hint = if server.is_loopback() { "start `patchway serve`, or set" } else { "set" };
        TokenFile::find(server.host(), server.port(), &self.data_dir)?
            .map(|file| file.token)
            .with_context(|| format!("no admin token for {server}: {hint} PATCHWAY_ADMIN_TOKEN"))
    }
}
