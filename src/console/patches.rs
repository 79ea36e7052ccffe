//! All of an app's patches, latest first.

use axum::extract::State;
use maud::{Markup, html};
use patchway_client::wire::{AppName, Scope};

use super::layout::{Page, is_changing, pager, state_badge};
use super::links;
use super::text::size;
use crate::api::{Api, OnPlatform, Paging, Path, Query, Result};
use crate::labels::{duration, patch_kind, share};
use crate::service::{NamedPatch, Pair, Session};

const PAGE: u32 = 50;

pub async fn page(
    session: Session,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(platform): Query<OnPlatform>,
    Query(paging): Query<Paging>,
) -> Result<Markup> {
    session.grant.require(Scope::Read, Some(&app))?;
    let (track, paging) = (platform.track(app.clone()), paging.or_limit(PAGE));
    let before = paging.cursor()?;
    let patches = api.service.patches(&app, before, paging.rows()).await?;
    let page = paging.page(patches, |patch| patch.id.to_string());
    let next = page.next_cursor.map(|cursor| format!("{}&cursor={cursor}", links::patches(&track)));
    let pending = page.items.iter().any(is_changing);
    let patches = api.service.name_patches(&app, page.items).await?;

    let (title, parent) = (format!("Patches of {app}"), Some((app.as_str(), links::track(&track))));
    Ok(Page { title: &title, session: Some(&session), parent, pending }.render(html! {
        h1 { (title) }
        section.card #patches data-live {
            @if patches.is_empty() {
                p.note { "There are none here. A patch is built when a second release is published." }
            } @else {
                table {
                    thead { tr {
                        th { "Pair" } th { "Format" } th { "State" } th.number { "Size" }
                        th.number { "Of the full file" } th.number { "Built in" }
                    } }
                    tbody { @for patch in &patches { (row(patch)) } }
                }
            }
            (pager(before.map(|_| links::patches(&track)), next))
        }
    }))
}

fn row(NamedPatch { pair: Pair { old, new }, patch }: &NamedPatch) -> Markup {
    let name = html! { (old.release.version) " → " (new.release.version) };
    let revision = patch.built.and_then(|built| built.revision);
    let has_page = !new.withdrawn && old.release.platform == new.release.platform;
    html! {
        tr {
            th scope="row" {
                @if has_page { a href=(links::pair(&old.release, &new.release)) { (name) } } @else { (name) }
                @if new.release.platform != Default::default() { " " span.note { (new.release.platform) } }
            }
            td data-label="Format" { (patch_kind(patch.key.format, patch.key.encoding.name(), revision)) }
            td data-label="State" { (state_badge(patch)) }
            @if let Some(built) = patch.built {
                td.number data-label="Size" { (size(built.size)) }
                td.number data-label="Of the full file" { (share(built.size, patch.new_size)) }
                td.number data-label="Built in" { (duration(built.build_ms)) }
            } @else {
                td colspan="3" {}
            }
        }
    }
}
