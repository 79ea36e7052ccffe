//! A pair of releases: every format side by side, and where one patch's bytes went.

use axum::extract::State;
use axum::response::Redirect;
use maud::{Markup, html};
use patchway_client::wire::{AppName, Scope, Version};
use patchway_delta::{Encoding, Format, NATIVE_REVISION};
use serde::Deserialize;

use super::forms::{Action, form, hidden};
use super::layout::{Page, figure, is_changing, state_badge};
use super::text::size;
use super::{charts, links};
use crate::api::{Api, OnPlatform, PatchKind, Path, Query, Result};
use crate::by_name::Named;
use crate::catalog::{PatchKey, PatchRecord, Track};
use crate::labels::{duration, patch_kind, share};
use crate::service::{Pair, Session, Summary};

/// What the parts of the page have in common.
struct View<'a> {
    track: &'a Track,
    pair: &'a Pair,
    /// The session, if it may build patches.
    editor: Option<&'a Session>,
    /// The patch whose breakdown is shown.
    shown: Option<&'a PatchRecord>,
    /// The size of the largest patch.
    largest: u64,
}

pub async fn page(
    session: Session,
    State(api): State<Api>,
    Path((app, from, to)): Path<(AppName, Version, Version)>,
    Query(platform): Query<OnPlatform>,
    Query(kind): Query<PatchKind>,
) -> Result<Markup> {
    session.grant.require(Scope::Read, Some(&app))?;
    let track = &platform.track(app.clone());
    let pair = &api.service.pair(track, &from, &to).await?;
    let mut patches = api.service.patches_of(pair).await?;
    patches.sort_by_key(|patch| patch.built.map_or(u64::MAX, |built| built.size));
    let mut unbuilt = pair.keys(pair.formats(), NATIVE_REVISION)?;
    unbuilt.retain(|key| patches.iter().all(|patch| patch.key != *key));

    let ready = || patches.iter().filter_map(|patch| Some((patch, patch.ready()?)));
    let native_revision = kind.native_revision.or(Some(NATIVE_REVISION));
    let asked = PatchKind { native_revision, ..kind }.key(pair)?;
    let shown = ready().find(|(patch, _)| patch.key == asked).or(ready().next());
    let summary = match shown {
        Some((_, built)) => Some(api.service.explain(built.sha256).await),
        None => None,
    };
    let view = View {
        track,
        pair,
        editor: session.grant.require(Scope::Publish, Some(&app)).is_ok().then_some(&session),
        shown: shown.map(|(patch, _)| patch),
        largest: patches.iter().filter_map(|patch| Some(patch.built?.size)).max().unwrap_or(0),
    };

    let (title, full) = (format!("{from} → {to}"), pair.new.release.size);
    let (parent, pending) =
        (Some((app.as_str(), links::track(track))), patches.iter().any(is_changing));
    Ok(Page { title: &title, session: Some(&session), parent, pending }.render(html! {
        h1 { (app) " " span.light { (title) } }
        dl.figures #figures data-live {
            @if let Some((patch, built)) = ready().next() {
                (figure("Smallest patch", size(built.size), name(&patch.key)))
                (figure("Each update saves", share(full.saturating_sub(built.size), full), size(full.saturating_sub(built.size))))
            }
            (figure("Full file", size(full), html! { "was " (size(pair.old.release.size)) }))
        }
        section.card #formats data-live {
            div.heading {
                h2 { "Formats" }
                @if unbuilt.len() > 1 {
                    (view.build_form(html! { button name="all" value="true" { "Build all" } }))
                }
            }
            table {
                thead { tr {
                    th { "Format" } th { "State" } th.chart { "Size" } th.number { "Of the full file" }
                    th.number { "Built in" } th { span.unseen { "Action" } }
                } }
                tbody {
                    @for patch in &patches { (view.row(patch)) }
                    @for key in &unbuilt {
                        tr {
                            th scope="row" { (name(key)) }
                            td.note colspan="4" { "not built" }
                            td.number { (view.build_button(key, "Build")) }
                        }
                    }
                }
            }
        }
        section.card #breakdown data-live {
            div.heading {
                h2 { "Where the bytes went" }
                @if let Some(patch) = view.shown { span.note { "in the " (name(&patch.key)) " patch" } }
            }
            @match summary {
                Some(Ok(summary)) => (breakdown(&summary)),
                Some(Err(why)) => p.refusal { (why) },
                None => p.note { "This shows once a patch is ready." },
            }
        }
    }))
}

fn name(&PatchKey { format, encoding, max_revision, .. }: &PatchKey) -> String {
    let kind = patch_kind(format, encoding.name(), None);
    match max_revision {
        0 | NATIVE_REVISION => kind,
        older => format!("{kind} for revision {older}"),
    }
}

impl View<'_> {
    fn row(&self, patch: &PatchRecord) -> Markup {
        let is_shown = self.shown.is_some_and(|shown| shown.id == patch.id);
        html! {
            tr.current[is_shown] {
                th scope="row" { (name(&patch.key)) }
                td { (state_badge(patch)) }
                @if let Some(built) = patch.built {
                    td.chart { div.measure { (charts::bar(built.size, self.largest)) b { (size(built.size)) } } }
                    td.number data-label="Of the full file" { (share(built.size, patch.new_size)) }
                    td.number data-label="Built in" { (duration(built.build_ms)) }
                } @else {
                    td colspan="3" { p.reason { (patch.reason.as_deref().unwrap_or_default()) } }
                }
                td.number {
                    @if patch.ready().is_some() {
                        a href=(links::breakdown(&self.pair.old.release, &self.pair.new.release, &patch.key))
                            aria-current=[is_shown.then_some("true")] { "Breakdown" }
                    } @else if !patch.state.is_pending() {
                        (self.build_button(&patch.key, "Retry"))
                    }
                }
            }
        }
    }

    fn build_button(&self, key: &PatchKey, words: &str) -> Markup {
        self.build_form(html! {
            (hidden("format", key.format)) (hidden("encoding", key.encoding))
            (hidden("native_revision", key.max_revision))
            button aria-label={ (words) " " (name(key)) } { (words) }
        })
    }

    fn build_form(&self, controls: Markup) -> Markup {
        let Pair { old, new } = self.pair;
        html! {
            @if let Some(session) = self.editor {
                (form(session, &links::patches(self.track), html! {
                    (hidden("from", &old.release.version)) (hidden("to", &new.release.version)) (controls)
                }))
            }
        }
    }
}

fn breakdown(Summary { explanation, other_parts: (others, other_bytes) }: &Summary) -> Markup {
    let (parts, sections) = (&explanation.parts, &explanation.sections);
    let row = |label: Markup, bytes: u64, longest: u64| {
        html! {
            li {
                div { (label) }
                div.measure {
                    (charts::bar(bytes, longest)) b { (size(bytes)) }
                    span.note { (share(bytes, explanation.size)) }
                }
            }
        }
    };
    let longest_part = parts.first().map_or(0, |part| part.bytes).max(*other_bytes);
    let longest_section = sections.iter().map(|section| section.bytes).max().unwrap_or(0);
    html! {
        @if !parts.is_empty() {
            h3 { "By part of the new file" }
            ol.bars #parts {
                @for part in parts {
                    (row(html! { bdi.name { (part.name) } div.note { (part.method) ": " (part.reason) } }, part.bytes, longest_part))
                }
                @if *others > 0 { (row(html! { (others) " smaller parts" }, *other_bytes, longest_part)) }
            }
        }
        h3 { "By kind of data" }
        ol.bars { @for section in sections { (row(html! { (section.name) }, section.bytes, longest_section)) } }
        @if explanation.estimated {
            p.note { "The patch is compressed as a whole, so these shares are estimates." }
        }
    }
}

#[derive(Deserialize)]
pub struct Build {
    from: Version,
    to: Version,
    /// Every format that suits the pair.
    #[serde(default)]
    all: bool,
    format: Option<Named<Format>>,
    encoding: Option<Named<Encoding>>,
    native_revision: Option<u32>,
}

pub async fn build(
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(platform): Query<OnPlatform>,
    Action(session, Build { from, to, all, format, encoding, native_revision }): Action<Build>,
) -> Result<Redirect> {
    session.grant.require(Scope::Publish, Some(&app))?;
    let pair = api.service.pair(&platform.track(app), &from, &to).await?;
    let native_revision = native_revision.or(Some(NATIVE_REVISION));
    let keys = match all {
        true => pair.keys(pair.formats(), NATIVE_REVISION)?,
        false => vec![PatchKind { format, encoding, native_revision }.key(&pair)?],
    };
    api.service.build(&pair, &keys).await?;
    Ok(Redirect::to(&links::pair(&pair.old.release, &pair.new.release)))
}
