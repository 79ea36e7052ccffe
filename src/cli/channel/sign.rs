//! Signing published releases afresh: the one that a channel moves to, or all that an app offers.

use std::path::PathBuf;

use anyhow::{Result, anyhow, ensure};
use patchway_client::wire::{AppName, ChannelDetails, ChannelName, Platform, Signature, Version};
use patchway_client::{ChannelId, Client, Error, Verifier, Vouchers};

use crate::cli::exclude::Excluded;
use crate::cli::key::{read_private_key, read_public_keys};

/// The flags of a subcommand that moves a channel.
#[derive(clap::Args)]
pub struct Signing {
    /// Sign the release afresh with this private key, so that clients with a later one take it
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Also sign a release that this earlier key has signed; repeat it for several
    #[arg(long, value_name = "FILE", requires = "key")]
    public_key: Vec<PathBuf>,
    /// The release's file or folder, to vouch for one that none of the keys has signed
    #[arg(long, requires = "key")]
    file: Option<PathBuf>,
    #[command(flatten)]
    excluded: Excluded,
}

impl Signing {
    pub fn sign(
        &self,
        client: &Client,
        id: ChannelId,
        version: &Version,
    ) -> Result<Option<Signature>> {
        let Some(path) = &self.key else { return Ok(None) };
        let key = read_private_key(path)?;
        let keys = [read_public_keys(&self.public_key)?, vec![key.public_key()]].concat();
        let verifier = Verifier { keys: &keys, app: id.app, platform: id.platform };
        let release = self.excluded.with_archives(self.file.as_slice(), |files| {
            let file = files.first().map(PathBuf::as_path);
            client.vouched_release(verifier, version, file).map_err(ask_for_voucher)
        })?;
        Ok(Some(client.sign(&release, &key)?))
    }
}

/// `patchway channel sign`.
#[derive(clap::Args)]
pub struct Sign {
    /// The app's name
    app: AppName,
    /// The private key to sign with
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Also sign releases that this earlier key has signed; repeat it for several
    #[arg(long, value_name = "FILE")]
    public_key: Vec<PathBuf>,
    /// A release's file or folder, to vouch for one that none of the keys has signed; repeat it for several
    #[arg(long)]
    file: Vec<PathBuf>,
    #[command(flatten)]
    excluded: Excluded,
    /// Only this channel [default: every one]
    #[arg(long)]
    channel: Option<ChannelName>,
    /// Only this platform [default: every one]
    #[arg(long)]
    platform: Option<Platform>,
}

impl Sign {
    /// Sends nothing unless every channel can be signed.
    pub fn run(&self, client: &Client) -> Result<Vec<ChannelDetails>> {
        let (app, key, mut vouchers) =
            (&self.app, read_private_key(&self.key)?, Vouchers::default());
        vouchers.keys = read_public_keys(&self.public_key)?;
        let mut channels = client.channels_in_detail(app)?;
        channels.retain(|ChannelDetails { channel, .. }| {
            self.channel.as_ref().is_none_or(|name| *name == channel.name)
                && self.platform.as_ref().is_none_or(|platform| *platform == channel.platform)
        });
        ensure!(
            !channels.is_empty(),
            "{app} has no such channel; `patchway channel list` shows all"
        );

        let requests = self.excluded.with_archives(&self.file, |files| {
            vouchers.files = files;
            client.sign_afresh(app, &channels, &key, &vouchers).map_err(ask_for_voucher)
        })?;
        let signed =
            channels.iter().zip(&requests).map(|(ChannelDetails { channel, .. }, request)| {
                let id = ChannelId { app, platform: &channel.platform, name: &channel.name };
                Ok(client.sign_channel(id, request)?)
            });
        signed.collect()
    }
}

fn ask_for_voucher(error: Error) -> anyhow::Error {
    match error {
        Error::Untrusted { version, reason } => anyhow!(
            "not signing release {version} on the server's word: {reason}; \
             give its --file (a folder with its --exclude), or the --public-key that signed it"
        ),
        other => other.into(),
    }
}
