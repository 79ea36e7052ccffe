//! `patchway verify`: checks the store against the catalog.

use anyhow::{Result, ensure};

use super::shared::report;
use crate::node::Node;
use crate::settings::NodeSettings;
use crate::upkeep::{self, Damage};

#[derive(clap::Args)]
pub struct Args {
    /// Report damage, and queue no patch
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    node: NodeSettings,
}

pub fn run(args: Args) -> Result<()> {
    Node::inspect(&args.node, async |node| {
        let found = upkeep::verify(node, args.dry_run).await?;
        if args.json {
            report(serde_json::to_string_pretty(&found)?);
        } else if found.damaged.is_empty() {
            report(format_args!("all {} blobs are sound", found.blobs));
        } else {
            found.damaged.iter().for_each(|damage| describe(damage, args.dry_run));
        }
        let damaged = found.damaged.len();
        ensure!(damaged == 0, "{damaged} of {} blobs are damaged", found.blobs);
        Ok(())
    })
}

fn describe(Damage { sha256, fault, releases }: &Damage, dry_run: bool) {
    for release in releases {
        report(format_args!("{fault} {sha256}: run `{}`", upkeep::repair_command(release)));
    }
    if releases.is_empty() {
        let remedy = if dry_run { "" } else { "; queued to be built again" };
        report(format_args!("{fault} {sha256}: a patch or a compressed copy{remedy}"));
    }
}
