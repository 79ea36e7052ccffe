//! The channels on an app's page, and what their forms do.

use axum::extract::State;
use axum::response::Redirect;
use maud::{Markup, html};
use patchway_client::wire::{
    AppName, Channel, ChannelDetails, ChannelName, Rollback, Scope, SetChannel, Version,
};
use serde::Deserialize;

use super::forms::{Action, field, form, hidden, rollout_field};
use super::{charts, links};
use crate::api::{Api, OnPlatform, Path, Query, Result};
use crate::catalog::Track;
use crate::service::Session;

/// `editor` is the session, if it may move channels.
pub fn section(track: &Track, channels: &[ChannelDetails], editor: Option<&Session>) -> Markup {
    let form = |controls| {
        html! {
            @if let Some(session) = editor { (form(session, &links::channels(track), controls)) }
        }
    };
    html! {
        section.card #channels {
            h2 { "Channels" }
            @if channels.is_empty() { p.note { "No channel has a release here." } }
            @for details in channels {
                @let channel = &details.channel;
                div.channel #{ "channel-" (channel.name) } {
                    (state(details))
                    (form(controls(channel)))
                    @if let (Some(fallback), Some(_)) = (&channel.fallback, editor) {
                        details {
                            summary { "Roll back" }
                            (form(html! {
                                (hidden("channel", &channel.name)) (hidden("head", &channel.head.version))
                                p.wide {
                                    "Every client of " (channel.name) " will be sent to " (fallback.version) "."
                                    @if channel.head.signature.is_some() {
                                        " Those that check signatures will go only after "
                                        code { "patchway channel rollback --key" } ", so use that instead."
                                    }
                                }
                                button.danger name="action" value="roll-back" {
                                    "Roll back to " (fallback.version)
                                }
                            }))
                        }
                    }
                }
            }
            @if editor.is_some() {
                details.channel {
                    summary { "New channel" }
                    (form(html! {
                        (field("Name", "channel", "")) (field("Version", "head", "")) (rollout_field(100))
                        button name="action" value="set" { "Create" }
                    }))
                }
            }
        }
    }
}

fn state(ChannelDetails { channel, overtaken, warnings, .. }: &ChannelDetails) -> Markup {
    let Channel { name, head, rollout_percent, paused, fallback, .. } = channel;
    html! {
        div.state {
            h3 {
                (name) " "
                @if *paused { span.badge.bad { "paused" } }
                @else if *rollout_percent < 100 { span.badge.busy { "rolling out" } }
            }
            (charts::bar((*rollout_percent).into(), 100))
            p.note {
                b { (head.version) } " for " b { (rollout_percent) "%" } " of clients"
                @if let Some(fallback) = fallback { "; the fallback is " (fallback.version) }
            }
            @for rollout in overtaken {
                p.note {
                    "Overtaken: " b { (rollout.release.version) }
                    " for " b { (rollout.rollout_percent) "%" } " of the others "
                    @if rollout.paused { span.badge.bad { "paused" } }
                    @else { span.badge.busy { "still on offer" } }
                }
            }
            @for warning in warnings { p.refusal role="alert" { "Warning: " (with_code(warning)) "." } }
        }
    }
}

/// Shows what `text` has in backticks as code.
fn with_code(text: &str) -> Markup {
    html! {
        @for (index, piece) in text.split('`').enumerate() {
            @if index % 2 == 0 { (piece) } @else { code { (piece) } }
        }
    }
}

fn controls(channel: &Channel) -> Markup {
    let (action, words) = if channel.paused { ("resume", "Resume") } else { ("pause", "Pause") };
    html! {
        (hidden("channel", &channel.name)) (hidden("shown", &channel.head.version))
        (field("Version", "head", channel.head.version.as_str()))
        (rollout_field(channel.rollout_percent))
        button.primary name="action" value="set" { "Apply" }
        button name="action" value=(action) { (words) }
    }
}

#[derive(Deserialize)]
pub struct Change {
    action: Kind,
    channel: ChannelName,
    /// The head to set, or the one to roll back from.
    head: Version,
    /// The head when the page was made.
    shown: Option<Version>,
    rollout_percent: Option<u8>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Set,
    Pause,
    Resume,
    RollBack,
}

pub async fn change(
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(platform): Query<OnPlatform>,
    Action(session, Change { action, channel, head, shown, rollout_percent }): Action<Change>,
) -> Result<Redirect> {
    session.grant.require(Scope::Publish, Some(&app))?;
    let (service, track) = (&api.service, platform.track(app));
    match action {
        Kind::Set => {
            let request =
                SetChannel { version: head, rollout_percent, from: shown, signature: None };
            service.set_channel(&track, &channel, &request).await?
        }
        Kind::Pause => service.pause(&track, &channel, true).await?,
        Kind::Resume => service.pause(&track, &channel, false).await?,
        Kind::RollBack => {
            let request = Rollback { from: Some(head), signature: None };
            service.roll_back(&track, &channel, &request).await?
        }
    };
    Ok(Redirect::to(&format!("{}#channel-{channel}", links::track(&track))))
}
