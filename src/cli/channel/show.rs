//! Printing channels, and their warnings.

use anyhow::Result;
use patchway_client::wire::{Channel, ChannelDetails, Rollout};

use crate::cli::output::{Column, Output, or_dash};
use crate::cli::shared;

const COLUMNS: &[Column<ChannelDetails>] = &[
    ("CHANNEL", |it| it.channel.name.to_string()),
    ("PLATFORM", |it| it.channel.platform.to_string()),
    ("HEAD", |it| it.channel.head.version.to_string()),
    ("ROLLOUT", |it| format!("{}%", it.channel.rollout_percent)),
    ("STATE", |it| if it.channel.paused { "paused" } else { "active" }.into()),
    ("SIGNED", |it| if it.channel.head.signature.is_some() { "yes" } else { "no" }.into()),
    ("FALLBACK", |it| or_dash(it.channel.fallback.as_ref().map(|it| &it.version))),
];

/// Shown only where a channel has such rollouts.
const OVERTAKEN: Column<ChannelDetails> = ("OVERTAKEN", |it| {
    let rollouts =
        it.overtaken.iter().map(|Rollout { release, rollout_percent, paused, .. }| {
            let state = if *paused { "paused" } else { "active" };
            format!("{} {rollout_percent}% {state}", release.version)
        });
    or_dash(rollouts.reduce(|all, next| format!("{all}, {next}")))
});

pub fn list(output: &Output, channels: &[ChannelDetails]) -> Result<()> {
    output.list(channels, &columns(channels));
    channels.iter().for_each(warn);
    Ok(())
}

pub fn one(output: &Output, channel: &ChannelDetails) -> Result<()> {
    output.item(channel, &columns(std::slice::from_ref(channel)));
    warn(channel);
    Ok(())
}

/// Prints a channel's warnings to standard error.
pub fn warn(ChannelDetails { channel, warnings, .. }: &ChannelDetails) {
    let Channel { name, platform, .. } = channel;
    for warning in warnings {
        // What a server sends must not steer the terminal.
        let warning = warning.replace(char::is_control, " ");
        shared::warn(format_args!("in {name} ({platform}), {warning}"));
    }
}

fn columns(channels: &[ChannelDetails]) -> Vec<Column<ChannelDetails>> {
    let has_overtaken = channels.iter().any(|channel| !channel.overtaken.is_empty());
    COLUMNS.iter().copied().chain(has_overtaken.then_some(OVERTAKEN)).collect()
}
