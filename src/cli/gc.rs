//! `patchway gc`: retention, and the removal of blobs that nothing names.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::Result;
use bytesize::ByteSize;
use patchway_client::wire::{AppName, Release};
use serde::Serialize;

use super::shared::report;
use crate::node::Node;
use crate::planner::Retention;
use crate::settings::NodeSettings;
use crate::upkeep::{self, Collected, Collection};

#[derive(clap::Args)]
pub struct Args {
    /// Keep the latest N releases of each app and platform [default: keep all]
    #[arg(long, env = "PATCHWAY_KEEP", value_name = "N")]
    keep: Option<u32>,
    /// Keep the releases published within this time, such as 90d [default: keep all]
    #[arg(long, env = "PATCHWAY_KEEP_FOR", value_name = "TIME")]
    #[arg(value_parser = humantime::parse_duration)]
    keep_for: Option<Duration>,
    /// Retire the releases of this app alone
    #[arg(long)]
    app: Option<AppName>,
    /// Remove no file that was written within this time
    #[arg(long, env = "PATCHWAY_GRACE", default_value = "1h", value_name = "TIME")]
    #[arg(value_parser = humantime::parse_duration)]
    grace: Duration,
    /// Say what would go, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    node: NodeSettings,
}

#[derive(Serialize)]
struct Summary<'c> {
    #[serde(flatten)]
    done: &'c Collected,
    /// `--keep-for` keeps what was published after this.
    cutoff: Option<String>,
}

pub fn run(Args { keep, keep_for, app, grace, dry_run, json, node }: Args) -> Result<()> {
    Node::inspect(&node, async |node| {
        let retention = Retention { latest: keep, age: keep_for, is_disk_full: node.is_on_reserve };
        let what = Collection { retention, app, grace, dry_run };
        let cutoff = keep_for.map(date_before);
        // Before the work, so that whoever took `6m` for months sees it even if that fails.
        if let Some(cutoff) = cutoff.as_ref().filter(|_| !json) {
            report(format_args!(
                "cut-off {cutoff}: --keep-for keeps the releases published since then"
            ));
        }
        let done = upkeep::collect(node, &what).await?;
        if json {
            report(serde_json::to_string_pretty(&Summary { done: &done, cutoff })?);
            return Ok(());
        }
        let (retired, removed) =
            if dry_run { ("would retire", "would remove") } else { ("retired", "removed") };
        for Release { app, version, platform, .. } in &done.retired {
            report(format_args!("{retired} {app} {version} for {platform}"));
        }
        let (blobs, size) = (done.blobs.len(), ByteSize(done.bytes));
        report(format_args!(
            "{removed} {blobs} blobs and {} unfinished files: {size}",
            done.unfinished
        ));
        Ok(())
    })
}

fn date_before(age: Duration) -> String {
    let date = SystemTime::now().checked_sub(age).unwrap_or(UNIX_EPOCH).max(UNIX_EPOCH);
    humantime::format_rfc3339_seconds(date).to_string()
}
