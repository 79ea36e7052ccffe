//! `patchway releases`.

use anyhow::Result;
use bytesize::ByteSize;
use patchway_client::wire::{AppName, AppSummary, Platform, ReleaseDetails, Version};
use patchway_delta::Content;
use serde_json::json;

use super::channel;
use super::output::{Column, Output};
use super::remote::Admin;

const APPS: &[Column<AppSummary>] = &[
    ("APP", |it| it.name.to_string()),
    ("RELEASES", |it| it.releases.to_string()),
    ("ACCESS", |it| if it.private { "private" } else { "public" }.into()),
];

const RELEASES: &[Column<ReleaseDetails>] = &[
    ("VERSION", |it| it.release.version.to_string()),
    ("PLATFORM", |it| it.release.platform.to_string()),
    ("SIZE", |it| ByteSize(it.release.size).to_string()),
    ("PUBLISHED", |it| it.published_at.clone()),
    ("SIGNED", |it| if it.signature.is_some() { "yes" } else { "no" }.into()),
    ("STATE", |it| state(it).into()),
];

/// Only in a list that has a folder: scripts read the last column of the others.
const CONTENT: Column<ReleaseDetails> = ("CONTENT", |it| it.content.clone());

#[derive(clap::Args)]
pub struct Args {
    /// The app's name; without it, the apps are listed
    app: Option<AppName>,
    /// Stop offering this release
    #[arg(long, value_name = "VERSION", requires = "app")]
    withdraw: Option<Version>,
    /// The platform [default: every one in a list, otherwise `any`]
    #[arg(long, env = "PATCHWAY_PLATFORM")]
    platform: Option<Platform>,
    #[command(flatten)]
    admin: Admin,
    #[command(flatten)]
    output: Output,
}

pub fn run(Args { app, withdraw, platform, admin, output }: Args) -> Result<()> {
    let client = admin.client()?;
    match (app, withdraw) {
        (None, _) => output.list(&client.apps()?, APPS),
        (Some(app), None) => {
            let releases = client.releases(&app, platform.as_ref())?;
            let mut columns = RELEASES.to_vec();
            let has_folder = releases.iter().any(|it| it.content == Content::Folder.name());
            columns.extend(has_folder.then_some(CONTENT));
            output.list(&releases, &columns);
        }
        (Some(app), Some(version)) => {
            let platform = platform.unwrap_or_default();
            client.withdraw(&app, &platform, &version)?;
            let done =
                json!({"app": app, "version": version, "platform": platform, "withdrawn": true});
            output.show(&done, format!("withdrew {app} {version} for {platform}"));
            let channels = client.channels_in_detail(&app)?;
            channels.iter().filter(|it| it.channel.platform == platform).for_each(channel::warn);
        }
    }
    Ok(())
}

fn state(release: &ReleaseDetails) -> &'static str {
    match release {
        ReleaseDetails { retired: true, .. } => "retired",
        ReleaseDetails { withdrawn: true, .. } => "withdrawn",
        _ => "active",
    }
}
