//! `patchway channel`.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use patchway_client::wire::{AppName, Channel, Rollback, SetChannel, Signature, Version};
use patchway_client::{ChannelId, Client, Error, Verifier};

use super::key::{read_private_key, read_public_keys};
use super::output::{Column, Output, or_dash};
use super::remote::{Admin, Line, percent};

const COLUMNS: &[Column<Channel>] = &[
    ("CHANNEL", |it| it.name.to_string()),
    ("PLATFORM", |it| it.platform.to_string()),
    ("HEAD", |it| it.head.version.to_string()),
    ("ROLLOUT", |it| format!("{}%", it.rollout_percent)),
    ("STATE", |it| if it.paused { "paused" } else { "active" }.into()),
    ("SIGNED", |it| if it.head.signature.is_some() { "yes" } else { "no" }.into()),
    ("FALLBACK", |it| or_dash(it.fallback.as_ref().map(|it| &it.version))),
];

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    admin: Admin,
    #[command(flatten)]
    output: Output,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List an app's channels, on every platform
    List {
        /// The app's name
        app: AppName,
    },
    /// Show one channel
    Show(Which),
    /// Point a channel at a release, or change the rollout of its head
    Set(Set),
    /// Offer the head to no further client
    Pause(Which),
    /// End a pause
    Resume(Which),
    /// Return a channel to its fallback
    Rollback(Back),
}

#[derive(clap::Args)]
struct Which {
    /// The app's name
    app: AppName,
    #[command(flatten)]
    line: Line,
}

#[derive(clap::Args)]
struct Set {
    #[command(flatten)]
    which: Which,
    /// The release
    version: Version,
    /// Offer it to this share of the clients [default: 100]
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    rollout: Option<u8>,
    #[command(flatten)]
    signing: Signing,
}

#[derive(clap::Args)]
struct Back {
    #[command(flatten)]
    which: Which,
    /// Fail unless this is the head, so that running the command twice goes back once
    #[arg(long, value_name = "VERSION")]
    from: Option<Version>,
    /// Fail unless this is the fallback, so that the server does not choose what is signed
    #[arg(long, value_name = "VERSION")]
    to: Option<Version>,
    #[command(flatten)]
    signing: Signing,
}

#[derive(clap::Args)]
struct Signing {
    /// Sign the release afresh with this private key, so that clients with a later one take it
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Also sign a release that this earlier key has signed; repeat it for several
    #[arg(long, value_name = "FILE", requires = "key")]
    public_key: Vec<PathBuf>,
    /// The release's file, to vouch for one that none of the keys has signed
    #[arg(long, requires = "key")]
    file: Option<PathBuf>,
}

pub fn run(Args { action, admin, output }: Args) -> Result<()> {
    let client = admin.client()?;
    let channel = match action {
        Action::List { app } => {
            output.list(&client.channels(&app)?, COLUMNS);
            return Ok(());
        }
        Action::Show(which) => client.channel(which.id())?,
        Action::Set(Set { which, version, rollout, signing }) => {
            let signature = signing.sign(&client, which.id(), &version)?;
            let change = SetChannel { version, rollout_percent: rollout, from: None, signature };
            client.set_channel(which.id(), &change)?
        }
        Action::Pause(which) => client.pause(which.id())?,
        Action::Resume(which) => client.resume(which.id())?,
        Action::Rollback(back) => back.run(&client)?,
    };
    output.item(&channel, COLUMNS);
    Ok(())
}

impl Which {
    fn id(&self) -> ChannelId<'_> {
        ChannelId { app: &self.app, platform: &self.line.platform, name: &self.line.channel }
    }
}

impl Back {
    fn run(&self, client: &Client) -> Result<Channel> {
        let id = self.which.id();
        let Channel { head, fallback, .. } = client.channel(id)?;
        expect("head", &head.version, self.from.as_ref())?;
        let fallback =
            fallback.with_context(|| format!("{} has no fallback to return to", id.name))?;
        expect("fallback", &fallback.version, self.to.as_ref())?;

        let signature = self.signing.sign(client, id, &fallback.version)?;
        let strands_clients = signature.is_none() && head.signature.is_some();
        let rollback = Rollback { from: Some(head.version.clone()), signature };
        let channel = client.roll_back(id, &rollback)?;
        if strands_clients {
            warn_of_stranding(id.app, &head.version, &channel);
        }
        Ok(channel)
    }
}

/// For a `channel` that has gone back from the signed release `left` without a fresh signature.
pub fn warn_of_stranding(app: &AppName, left: &Version, channel: &Channel) {
    let Channel { name, platform, head, .. } = channel;
    eprintln!(
        "patchway: warning: clients that check signatures stay on {left} until \
         `patchway channel set {app} {} --key FILE --channel {name} --platform {platform}`",
        head.version
    );
}

fn expect(role: &str, actual: &Version, expected: Option<&Version>) -> Result<()> {
    let expected = expected.unwrap_or(actual);
    ensure!(actual == expected, "the channel's {role} is {actual}, not {expected}");
    Ok(())
}

impl Signing {
    fn sign(&self, client: &Client, id: ChannelId, version: &Version) -> Result<Option<Signature>> {
        let Some(path) = &self.key else { return Ok(None) };
        let key = read_private_key(path)?;
        let keys = [read_public_keys(&self.public_key)?, vec![key.public_key()]].concat();
        let verifier = Verifier { keys: &keys, app: id.app, platform: id.platform };
        match client.vouched_release(verifier, version, self.file.as_deref()) {
            Err(Error::Untrusted { reason, .. }) => Err(anyhow!(
                "not signing release {version} on the server's word: {reason}; \
                 give its --file, or the --public-key that signed it"
            )),
            release => Ok(Some(client.sign(&release?, &key)?)),
        }
    }
}
