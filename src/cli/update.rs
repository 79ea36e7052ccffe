//! `patchway update`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use bytesize::ByteSize;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use patchway_client::wire::{AppName, PlanOption, Version};
use patchway_client::{Client, Failure, Format, Outcome, UpdateOptions};

use super::progress::with_bar;
use super::shared::{Remote, report};

#[derive(clap::Args)]
pub struct Args {
    /// The app's name
    app: AppName,
    /// The file to update; if it is missing, the release is downloaded whole
    file: PathBuf,
    /// Go to this version instead of the channel's head
    #[arg(long, value_name = "VERSION")]
    to: Option<Version>,
    #[command(flatten)]
    remote: Remote,
    /// Accept only these patch formats, comma-separated; `full` alone takes no patch [default: all]
    #[arg(long, value_delimiter = ',', value_parser = format_or_full())]
    formats: Vec<Option<Format>>,
    /// Wait this long for a patch that is still being built, before taking the full file
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    wait: u64,
    /// Pass over a patch that expands an archive past this size, such as 500MB or 2GiB
    #[arg(long, value_name = "SIZE")]
    max_expanded: Option<ByteSize>,
    /// Pass over a native patch that needs more memory than this
    #[arg(long, value_name = "SIZE")]
    max_memory: Option<ByteSize>,
    /// Prefer a crau-in-place payload, and apply it to FILE itself. If interrupted, run it again
    #[arg(long)]
    in_place: bool,
}

pub fn run(args: Args) -> Result<()> {
    let Outcome { target, used, failures, downloaded, .. } = with_bar(|progress| {
        let mut options = UpdateOptions::default();
        options.query.platform = args.remote.platform;
        options.query.channel = args.remote.channel;
        options.query.to = args.to;
        options.query.wait = Duration::from_secs(args.wait);
        if !args.formats.is_empty() {
            options.query.formats = args.formats.into_iter().flatten().collect();
        }
        options.max_expanded = args.max_expanded.map(|size| size.0);
        options.max_memory = args.max_memory.map(|size| size.0);
        options.in_place = args.in_place;
        options.progress = progress;
        Client::new(args.remote.server).update(&args.app, &args.file, &options)
    })?;

    for Failure { option, error, .. } in failures {
        eprintln!("patchway: warning: {} failed: {error}", describe(&option));
    }
    let (file, version) = (args.file.display(), target.version);
    report(match used {
        None => format!("{file} is up to date at {version}"),
        Some(option) => format!(
            "updated {file} to {version} with {}: downloaded {} for {}",
            describe(&option),
            ByteSize(downloaded),
            ByteSize(target.size)
        ),
    });
    Ok(())
}

/// The full file is always accepted, so its name adds no format.
fn format_or_full() -> impl TypedValueParser<Value = Option<Format>> {
    let names = Format::ALL.iter().map(|format| format.name()).chain([PlanOption::FULL]);
    PossibleValuesParser::new(names).map(|name| name.parse().ok())
}

fn describe(option: &PlanOption) -> String {
    if option.is_full() { "the full file".into() } else { format!("a {} patch", option.format) }
}
