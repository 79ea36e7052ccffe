//! `patchway update`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use bytesize::ByteSize;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use patchway_client::wire::{AppName, PlanOption, Version};
use patchway_client::{
    Distrust, Error, Failure, Format, Outcome, UpdateOptions, default_client_id,
};

use super::key::read_public_keys;
use super::progress::with_bar;
use super::remote::{Line, Remote};
use super::shared::{UsageError, is_dash, report, warn};
use super::{switch, values};

const KEY_VARIABLE: &str = "PATCHWAY_PUBLIC_KEY";

#[derive(clap::Args)]
pub struct Args {
    /// The app's name
    app: AppName,
    /// The file or the folder to update; if it is missing, the release is downloaded whole
    #[arg(value_name = "FILE_OR_DIR")]
    file: PathBuf,
    /// Go to this version instead of the channel's head
    #[arg(long, value_name = "VERSION")]
    to: Option<Version>,
    #[command(flatten)]
    line: Line,
    #[command(flatten)]
    remote: Remote,
    /// Take only releases signed by a key in this PEM file; repeat it for several
    #[arg(long, value_name = "FILE", env = KEY_VARIABLE)]
    public_key: Vec<PathBuf>,
    /// Take a signed release even if it was signed before the one that FILE has
    #[arg(long)]
    allow_downgrade: bool,
    /// The token for a private app
    #[arg(long, env = "PATCHWAY_TOKEN")]
    token: Option<String>,
    /// What places this device in a rollout [default: a hash of the machine's id and the app]
    #[arg(long, value_name = "ID", env = "PATCHWAY_CLIENT_ID")]
    client_id: Option<String>,
    /// Do not tell the server how the update went
    #[arg(long)]
    no_report: bool,
    /// Accept only these patch formats, comma-separated; `full` alone takes no patch [default: all]
    #[arg(long, value_delimiter = ',', value_parser = format_or_full())]
    formats: Vec<Option<Format>>,
    /// Wait this long, such as 90 or 2m, for a patch or a compressed copy that is still being built, before taking the full file
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = values::time)]
    wait: Duration,
    /// Pass over a patch that expands an archive past this size, such as 500MB or 2GiB
    #[arg(long, value_name = "SIZE")]
    max_expanded: Option<ByteSize>,
    /// Pass over a native patch that needs more memory than this
    #[arg(long, value_name = "SIZE")]
    max_memory: Option<ByteSize>,
    /// Pass over a native patch that needs more compressing than this, such as 30s of one desktop core
    #[arg(long, value_name = "TIME", value_parser = crate::settings::duration)]
    max_work: Option<Duration>,
    /// Prefer a crau-in-place payload, and apply it to FILE itself. If interrupted, run it again
    #[arg(long)]
    in_place: bool,
    /// Read every file of a folder, even one whose size and time are as recorded
    #[arg(long)]
    verify: bool,
    /// Leave a folder as it is, with the release ready for `patchway switch`
    #[arg(long)]
    download_only: bool,
}

pub fn run(args: Args) -> Result<()> {
    if is_dash(&args.file) {
        bail!(UsageError("update changes a file; name one instead of standard output".into()));
    }
    // A template that has lost the key must not turn the checks off.
    if args.public_key.is_empty() && std::env::var_os(KEY_VARIABLE).is_some() {
        bail!(UsageError(format!(
            "{KEY_VARIABLE} is empty; name a key's file, or unset it to take unsigned releases"
        )));
    }
    let public_keys = read_public_keys(&args.public_key)?;
    let client = args.remote.client(args.token.as_deref())?;
    let client_id = args.client_id.filter(|id| !id.is_empty());
    let Outcome { target, used, failures, downloaded, warnings, folder, .. } =
        with_bar(|progress| {
            let mut options = UpdateOptions::default();
            options.query.platform = args.line.platform;
            options.query.channel = args.line.channel;
            options.query.to = args.to;
            options.query.client_id = client_id.or_else(|| default_client_id(&args.app));
            options.query.wait = args.wait;
            if !args.formats.is_empty() {
                options.query.formats = args.formats.into_iter().flatten().collect();
            }
            options.max_expanded = args.max_expanded.map(|size| size.0);
            options.max_memory = args.max_memory.map(|size| size.0);
            options.max_work = args.max_work;
            options.in_place = args.in_place;
            options.verify = args.verify;
            options.download_only = args.download_only;
            options.public_keys = public_keys;
            options.allow_downgrade = args.allow_downgrade;
            options.no_report = args.no_report;
            options.progress = progress;
            client.update(&args.app, &args.file, &options).map_err(advise)
        })?;

    for Failure { option, error, .. } in failures {
        warn(format_args!("{} failed: {error}", describe(&option)));
    }
    warnings.into_iter().for_each(warn);
    let (file, version) = (args.file.display(), target.version);
    let cost = format!("downloaded {} for {}", ByteSize(downloaded), ByteSize(target.size));
    let means = means(&used, folder.is_some()).map(|means| format!(" with {means}"));
    report(match (folder.filter(|it| it.written + it.removed > 0), means) {
        (None, None) => format!("{file} is up to date at {version}"),
        (None, Some(means)) => format!("updated {file} to {version}{means}: {cost}"),
        (Some(changed), _) if changed.is_waiting => {
            format!("{version} is ready for `patchway switch {file}`: {cost}")
        }
        (Some(changed), means) => {
            let (means, summary) = (means.unwrap_or_default(), switch::summary(&changed));
            format!("updated {file} to {version}{means}: {cost}; {summary}")
        }
    });
    Ok(())
}

/// Adds the flag that gets past `error`, where there is one.
fn advise(error: Error) -> anyhow::Error {
    match &error {
        Error::Untrusted { version, reason: Distrust::Downgrade(_) } => anyhow!(
            "{error}; to go back, pass --allow-downgrade or --to {version}, \
             or have the publisher run `patchway channel sign`"
        ),
        Error::Refused(problem) if problem.status == 401 => {
            anyhow!("{error}; a private app needs a valid --token or PATCHWAY_TOKEN")
        }
        Error::Refused(problem) if problem.status >= 500 => {
            anyhow!("{error}; run this again to go on, or with `--formats full` to take no patch")
        }
        _ => error.into(),
    }
}

/// The full file is always accepted, so its name adds no format.
fn format_or_full() -> impl TypedValueParser<Value = Option<Format>> {
    let names = Format::ALL.iter().map(|format| format.name()).chain([PlanOption::FULL]);
    PossibleValuesParser::new(names).map(|name| name.parse().ok())
}

fn means(used: &[PlanOption], is_folder: bool) -> Option<String> {
    let (full, patches): (Vec<_>, Vec<_>) = used.iter().partition(|option| option.is_full());
    let patches = match &patches[..] {
        [] => None,
        [patch] => Some(describe(patch)),
        chain => Some(format!("a chain of {} patches", chain.len())),
    };
    match (full.first(), patches) {
        (None, patches) => patches,
        (Some(full), _) if !is_folder || full.is_compressed_copy() => Some(describe(full)),
        (Some(_), None) => Some("the files that it lacked".into()),
        (Some(_), Some(patches)) => Some(format!("{patches} and the files that it lacked")),
    }
}

fn describe(option: &PlanOption) -> String {
    match option {
        _ if option.is_compressed_copy() => "the full file, compressed".into(),
        _ if option.is_full() => "the full file".into(),
        _ => format!("a {} patch", option.format),
    }
}
