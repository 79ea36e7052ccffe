//! `patchway releases`.

use anyhow::Result;
use bytesize::ByteSize;
use patchway_client::wire::{AppName, AppSummary, Platform, ReleaseDetails, Version};
use patchway_client::{ChannelId, Client};
use serde_json::json;

use super::channel::warn_of_stranding;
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

pub fn run(Args { app, withdraw: version, platform, admin, output }: Args) -> Result<()> {
    let client = admin.client()?;
    match (app, version) {
        (None, _) => output.list(&client.apps()?, APPS),
        (Some(app), None) => output.list(&client.releases(&app, platform.as_ref())?, RELEASES),
        (Some(app), Some(version)) => {
            let platform = platform.unwrap_or_default();
            withdraw(&client, &app, &platform, &version)?;
            let done =
                json!({"app": app, "version": version, "platform": platform, "withdrawn": true});
            output.show(&done, format!("withdrew {app} {version} for {platform}"));
        }
    }
    Ok(())
}

fn withdraw(client: &Client, app: &AppName, platform: &Platform, version: &Version) -> Result<()> {
    let mut left = client.channels(app)?;
    left.retain(|it| {
        (&it.platform, &it.head.version) == (platform, version) && it.head.signature.is_some()
    });
    client.withdraw(app, platform, version)?;
    for name in left.iter().map(|channel| &channel.name) {
        if let Ok(channel) = client.channel(ChannelId { app, platform, name }) {
            warn_of_stranding(app, version, &channel);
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
