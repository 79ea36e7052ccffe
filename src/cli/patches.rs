//! `patchway patches`.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use patchway_client::Client;
use patchway_client::wire::{AppName, Patch, Platform, Sha256, Version};
use patchway_delta::Format;

use super::output::{Column, Output, or_dash};
use super::remote::Admin;
use super::shared::one_of;
use crate::labels::{duration, patch_kind, share};

const COLUMNS: &[Column<Patch>] = &[
    ("FROM", |it| or_dash(it.from.as_ref())),
    ("TO", |it| or_dash(it.to.as_ref())),
    ("PLATFORM", |it| or_dash(it.platform.as_ref())),
    ("FORMAT", |it| patch_kind(&it.format, &it.encoding, it.revision)),
    ("STATE", |it| if it.refining { "draft".into() } else { it.state.clone() }),
    ("SIZE", |it| or_dash(it.size.map(ByteSize))),
    ("OF FULL", |it| or_dash(it.size.map(|size| share(size, it.full_size)))),
    ("BUILT IN", |it| or_dash(it.build_ms.map(duration))),
    ("REASON", |it| or_dash(it.reason.as_ref())),
];

#[derive(clap::Args)]
pub struct Args {
    /// The app's name
    app: AppName,
    /// Only the patches from this release
    #[arg(long, value_name = "VERSION")]
    from: Option<Version>,
    /// Only the patches to this release
    #[arg(long, value_name = "VERSION")]
    to: Option<Version>,
    /// Queue the pair's patch, or try it again
    #[arg(long, requires_all = ["from", "to"])]
    build: bool,
    /// A format to build; repeat it for several [default: the one that suits the pair best]
    #[arg(long = "format", value_name = "FORMAT", value_delimiter = ',', requires = "build")]
    #[arg(value_parser = one_of(Format::ALL, Format::name))]
    formats: Vec<Format>,
    /// Build the native patch for clients of this revision
    #[arg(long, value_name = "N", requires = "build", conflicts_with = "formats")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    revision: Option<u32>,
    /// The platform [default: every one in a list, otherwise `any`]
    #[arg(long, env = "PATCHWAY_PLATFORM")]
    platform: Option<Platform>,
    #[command(flatten)]
    admin: Admin,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: Args) -> Result<()> {
    let client = args.admin.client()?;
    let patches = match &args {
        Args { build: true, from: Some(from), to: Some(to), app, platform, formats, .. } => {
            let platform = &platform.clone().unwrap_or_default();
            match args.revision {
                Some(revision) => client.build_native(app, platform, from, to, revision)?,
                None => client.build(app, platform, from, to, formats)?,
            }
        }
        _ => list(&client, &args)?,
    };
    args.output.list(&patches, COLUMNS);
    Ok(())
}

/// Filters by file, since releases with the same bytes share their patches.
fn list(client: &Client, Args { app, from, to, platform, .. }: &Args) -> Result<Vec<Patch>> {
    let mut patches = client.patches(app)?;
    if from.is_none() && to.is_none() && platform.is_none() {
        return Ok(patches);
    }
    let releases = client.releases(app, platform.as_ref())?;
    let files = |version: &Option<Version>| -> Result<HashSet<Sha256>> {
        let all = releases.iter().map(|details| &details.release);
        let named = all.filter(|it| version.as_ref().is_none_or(|version| it.version == *version));
        let files: HashSet<_> = named.map(|release| release.sha256).collect();
        if let Some(version) = version {
            let place = platform.as_ref().map(|it| format!(" for {it}")).unwrap_or_default();
            ensure!(!files.is_empty(), "{app} has no release {version}{place}");
        }
        Ok(files)
    };
    let (old, new) = (files(from)?, files(to)?);
    patches.retain(|patch| old.contains(&patch.from_sha256) && new.contains(&patch.to_sha256));
    Ok(patches)
}
