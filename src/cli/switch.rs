//! `patchway switch`.

use std::path::PathBuf;

use anyhow::Result;
use patchway_client::folder::{self, Changed};

use super::shared::{report, warn};

/// How many repaired paths are named.
const MAX_NAMED: usize = 3;

#[derive(clap::Args)]
pub struct Args {
    /// The folder that `update --download-only` was run on
    folder: PathBuf,
}

pub fn run(args: Args) -> Result<()> {
    let name = args.folder.display();
    match folder::switch(&args.folder)? {
        Some(changed) => {
            changed.warnings.iter().for_each(warn);
            report(format!("switched {name}: {}", summary(&changed)));
        }
        None => report(format!("no release is waiting for {name}")),
    }
    Ok(())
}

/// What was done to a folder, in a few words.
pub fn summary(Changed { written, removed, repaired, .. }: &Changed) -> String {
    let mut names = Vec::from_iter(repaired.iter().take(MAX_NAMED).map(|path| format!("{path:?}")));
    names.extend(
        (repaired.len() > MAX_NAMED).then(|| format!("{} more", repaired.len() - MAX_NAMED)),
    );
    let repairs =
        if names.is_empty() { String::new() } else { format!("; repaired {}", names.join(", ")) };
    format!("{written} written, {removed} removed{repairs}")
}
