//! An app on one platform: what each release costs, its channels, and the forms that change them.

use axum::extract::State;
use maud::{Markup, html};
use patchway_client::wire::{AppName, Scope};

use super::charts::LogAxis;
use super::forms::{self, field, form};
use super::layout::{Page, figure, is_changing, pager, state_badge};
use super::text::{size, time};
use super::{channels, links};
use crate::api::{Api, Paging, Path, PlatformFilter, Query, Result};
use crate::catalog::{ReleaseRecord, Track};
use crate::labels::share;
use crate::service::{ReleaseCost, Session, Update};

const PAGE: u32 = 20;
/// How many of a release's bases its row has room for.
const BASES: usize = 4;

pub async fn page(
    session: Session,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(PlatformFilter { platform }): Query<PlatformFilter>,
    Query(paging): Query<Paging>,
) -> Result<Markup> {
    session.grant.require(Scope::Read, Some(&app))?;
    let (service, paging) = (&api.service, paging.or_limit(PAGE));
    let platforms = service.platforms(&app).await?;
    let platform = platform.or(platforms.first().cloned()).unwrap_or_default();
    let track = Track { app: app.clone(), platform };

    let before = paging.cursor()?;
    let costs = service.costs(&track, before, paging.rows()).await?;
    let costs = paging.page::<_, ReleaseCost>(costs, |cost| cost.record.id.to_string());
    let first = before.map(|_| links::track(&track));
    let next = costs.next_cursor.map(|cursor| format!("{}&cursor={cursor}", links::track(&track)));
    let costs = costs.items;
    let offered: Vec<_> = costs.iter().filter(|cost| !cost.record.withdrawn).collect();

    let channels = service.channels_on(&track).await?;
    let traffic = service.traffic(&session.grant).await?.remove(app.as_str()).unwrap_or_default();
    let private = service.is_private(&app).await?;
    let editor = session.grant.require(Scope::Publish, Some(&app)).is_ok().then_some(&session);
    let pending = costs.iter().flat_map(|cost| &cost.updates).any(|it| is_changing(&it.patch));

    Ok(Page { session: Some(&session), pending, ..Page::new(app.as_str()) }.render(html! {
        h1 { (app) @if private { " " span.badge.plain { "private" } } }
        @if platforms.len() > 1 || track.platform != Default::default() {
            nav.tabs aria-label="Platforms" {
                @for platform in platforms {
                    @let current = (platform == track.platform).then_some("page");
                    a href=(links::track(&Track { app: app.clone(), platform: platform.clone() }))
                        aria-current=[current] { (platform) }
                }
            }
        }
        dl.figures #figures data-live {
            @if let Some(latest) = offered.first().filter(|_| before.is_none()) { (headline(latest)) }
            (figure("Served", size(traffic.served), "on all platforms"))
            (figure("Saved", size(traffic.saved), "against sending full files"))
        }
        @if !offered.is_empty() { section.card #chart data-live { (chart(&offered)) } }
        (channels::section(&track, &channels, editor))
        section.card #releases data-live {
            div.heading { h2 { "Releases" } a href=(links::patches(&track)) { "All patches" } }
            @if costs.is_empty() { p.note { "There are none here." } } @else { (releases(&track, &costs)) }
            (pager(first, next))
        }
        @if let Some(session) = editor {
            div.columns {
                (forms::upload(session, Some(app.as_str()), track.platform.as_str()))
                (build_form(session, &track, &offered))
            }
            datalist #versions { @for cost in &offered { option value=(cost.record.release.version) {} } }
        }
    }))
}

fn headline(cost: &ReleaseCost) -> Markup {
    let release = &cost.record.release;
    let name = format!("Update to {}", release.version);
    match cost.usual().zip(cost.patch_size()) {
        Some((Update { from, .. }, patch)) => {
            let note = html! {
                "from " (from.release.version) ": "
                (share(patch, release.size)) " of the full " (size(release.size))
            };
            figure(&name, size(patch), note)
        }
        None => figure(&name, size(release.size), "the full file: no patch is ready"),
    }
}

fn chart(costs: &[&ReleaseCost]) -> Markup {
    let sizes = costs.iter().flat_map(|cost| [cost.patch_size(), Some(cost.record.release.size)]);
    let axis = LogAxis::covering(sizes.flatten());
    html! {
        div.heading {
            h2 { "Patch size against full size" }
            span.note {
                span.key.fill {} "patch " span.key.full {} "full file"
            }
        }
        div.spans {
            div { span {} (axis.labels()) span.note.number { "logarithmic" } }
            @for cost in costs {
                @let release = &cost.record.release;
                div {
                    @match cost.usual() {
                        Some(update) => a href=(links::pair(&update.from.release, release)) { (release.version) },
                        None => span { (release.version) },
                    }
                    (axis.row(cost.patch_size(), release.size))
                    span.number {
                        @if let Some(patch) = cost.patch_size() { b { (size(patch)) } span.note { " of " } }
                        span.note { (size(release.size)) }
                    }
                }
            }
        }
    }
}

fn releases(track: &Track, costs: &[ReleaseCost]) -> Markup {
    html! {
        table {
            thead { tr { th { "Version" } th { "Published" } th.number { "Full size" } th { "Patches" } } }
            tbody {
                @for ReleaseCost { record, updates } in costs {
                    tr {
                        th scope="row" {
                            (record.release.version)
                            @if record.is_folder() { " " span.badge.plain { "folder" } }
                            @if record.signature.is_some() { " " span.badge.good { "signed" } }
                            @if record.withdrawn {
                                " " span.badge.plain { (if record.retired { "retired" } else { "withdrawn" }) }
                            }
                        }
                        td data-label="Published" { (time(record.published_at)) }
                        td.number data-label="Full size" { (size(record.release.size)) }
                        td { div.chips {
                            @if !record.withdrawn {
                                @for update in updates.iter().take(BASES) { (chip(record, update)) }
                                @if updates.len() > BASES {
                                    a href=(links::patches(track)) { "and " (updates.len() - BASES) " more" }
                                }
                            }
                        } }
                    }
                }
            }
        }
    }
}

fn chip(new: &ReleaseRecord, Update { from, patch }: &Update) -> Markup {
    html! {
        a.chip href=(links::pair(&from.release, &new.release)) {
            "from " (from.release.version) " "
            @match patch.ready() {
                Some(built) => b { (size(built.size)) },
                None => (state_badge(patch)),
            }
        }
    }
}

fn build_form(session: &Session, track: &Track, costs: &[&ReleaseCost]) -> Markup {
    let version = |age: usize| costs.get(age).map_or("", |it| it.record.release.version.as_str());
    html! {
        section.card {
            h2 { "Build a pair" }
            (form(session, &links::patches(track), html! {
                (field("From", "from", version(1)))
                (field("To", "to", version(0)))
                button { "Build" }
            }))
            p.note { "This builds the format that suits the pair best. Its page offers the others." }
        }
    }
}
