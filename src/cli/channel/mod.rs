//! `patchway channel`.

mod show;
mod sign;

use anyhow::{Context, Result, ensure};
use patchway_client::wire::{AppName, Channel, Rollback, SetChannel, Version};
use patchway_client::{ChannelId, Client};

pub use self::show::warn;
use self::sign::{Sign, Signing};
use super::output::Output;
use super::remote::{Admin, Line, percent};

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
    /// Stop every open rollout of a channel
    Pause(Which),
    /// End a pause
    Resume(Which),
    /// Return a channel to its fallback
    Rollback(Back),
    /// Sign afresh all that an app's channels offer, and move nothing
    Sign(Sign),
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

pub fn run(Args { action, admin, output }: Args) -> Result<()> {
    let client = admin.client()?;
    let which = match &action {
        Action::List { app } => return show::list(&output, &client.channels_in_detail(app)?),
        Action::Sign(sign) => return show::list(&output, &sign.run(&client)?),
        Action::Show(which) => which,
        Action::Set(set) => set.run(&client).map(|_| &set.which)?,
        Action::Pause(which) => client.pause(which.id()).map(|_| which)?,
        Action::Resume(which) => client.resume(which.id()).map(|_| which)?,
        Action::Rollback(back) => back.run(&client).map(|_| &back.which)?,
    };
    show::one(&output, &client.channel_in_detail(which.id())?)
}

impl Which {
    fn id(&self) -> ChannelId<'_> {
        ChannelId { app: &self.app, platform: &self.line.platform, name: &self.line.channel }
    }
}

impl Set {
    fn run(&self, client: &Client) -> Result<Channel> {
        let (id, version) = (self.which.id(), self.version.clone());
        let signature = self.signing.sign(client, id, &version)?;
        let change = SetChannel { version, rollout_percent: self.rollout, from: None, signature };
        Ok(client.set_channel(id, &change)?)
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
        Ok(client.roll_back(id, &Rollback { from: Some(head.version), signature })?)
    }
}

fn expect(role: &str, actual: &Version, expected: Option<&Version>) -> Result<()> {
    let expected = expected.unwrap_or(actual);
    ensure!(actual == expected, "the channel's {role} is {actual}, not {expected}");
    Ok(())
}
