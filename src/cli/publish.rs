//! `patchway publish`.

use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use patchway_client::wire::{AppName, Channel, Release, Version};
use patchway_client::{ChannelId, PublishOptions, Published};

use super::channel;
use super::exclude::Excluded;
use super::key::read_private_key;
use super::progress::with_bar;
use super::remote::{Admin, Line, percent};
use super::shared::{complain, input_path, report, warn};

#[derive(clap::Args)]
pub struct Args {
    /// The app's name
    app: AppName,
    /// Any label, such as 1.2.3-rc.1+build5
    version: Version,
    /// The release's file or folder, or `-` for standard input
    #[arg(value_name = "FILE_OR_DIR")]
    file: PathBuf,
    #[command(flatten)]
    excluded: Excluded,
    /// Sign the release with this private key, from `patchway keygen`
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Offer it to this share of the channel's clients [default: 100]
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    rollout: Option<u8>,
    /// Only store the file of an existing release again, and move no channel
    #[arg(long, conflicts_with_all = ["key", "rollout"])]
    repair: bool,
    #[command(flatten)]
    line: Line,
    #[command(flatten)]
    admin: Admin,
}

pub fn run(args: Args) -> Result<()> {
    let key = args.key.as_deref().map(read_private_key).transpose()?;
    let exclude = args.excluded.matcher(input_path(&args.file))?;
    let client = args.admin.client()?;
    let Published { release, created, restored, warnings, .. } = with_bar(|progress| {
        let mut options = PublishOptions::default();
        options.platform = args.line.platform;
        options.channel = args.line.channel.clone();
        options.repair = args.repair;
        options.rollout_percent = args.rollout;
        options.key = key.as_ref();
        options.exclude = Some(&exclude);
        options.progress = progress;
        client.publish(&args.app, &args.version, input_path(&args.file), &options)
    })?;
    let Release { app, version, platform, sha256, size, .. } = release;
    let verb = match (created, restored, args.repair) {
        (true, ..) => "published",
        (_, true, _) => "restored",
        (.., true) => "repaired",
        _ => "already published:",
    };
    report(format!("{verb} {app} {version} ({platform}), {}, SHA-256 {sha256}", ByteSize(size)));
    warnings.into_iter().for_each(warn);
    if args.repair {
        return Ok(());
    }
    let name = &args.line.channel;
    match client.channel_in_detail(ChannelId { app: &app, platform: &platform, name }) {
        Ok(details) => {
            let Channel { head, rollout_percent, .. } = &details.channel;
            let is_as_asked =
                head.version == version && args.rollout.is_none_or(|it| it == *rollout_percent);
            if !created && !is_as_asked {
                complain(format_args!(
                    "note: {name} stays at {} for {rollout_percent}% of clients; \
                     `patchway channel set` moves it",
                    head.version
                ));
            }
            channel::warn(&details);
        }
        // The release is published, so this is no failure.
        Err(error) => warn(format_args!("cannot check the channel {name}: {error}")),
    }
    Ok(())
}
