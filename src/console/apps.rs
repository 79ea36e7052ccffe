//! The first page: every app, with the bytes that it has served and saved.

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use maud::{Markup, html};
use patchway_client::wire::{AppSummary, Scope};

use super::host::host;
use super::layout::{Page, figure, pager};
use super::sign_in::{self, Https};
use super::text::size;
use super::{charts, forms, links};
use crate::api::{Api, Paging, Prefix, Query, Result};
use crate::catalog::Traffic;
use crate::labels::share;
use crate::service::{ReleaseCost, Session};

const PAGE: u32 = 25;
/// How many of an app's platforms its row has room for.
const PLATFORMS: usize = 3;

pub async fn page(
    State(api): State<Api>,
    Extension(https): Extension<Https>,
    Query(paging): Query<Paging>,
    session: Result<Session>,
    prefix: Prefix,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Markup> {
    let welcome = welcome(https, &prefix, &uri, &headers);
    let (service, paging) = (&api.service, paging.or_limit(PAGE));
    let session = match session {
        Err(refusal) if refusal.status() == StatusCode::UNAUTHORIZED => {
            let is_new = service.apps(None, 1).await?.is_empty();
            return Ok(sign_in::page("/", None, html! { @if is_new { (welcome) } }));
        }
        session => session?,
    };
    let after = paging.cursor()?;
    let first = after.is_some().then(|| "/".to_owned());
    let apps = service.apps_for(&session.grant, after, paging.rows()).await?;
    let apps = paging.page::<_, AppSummary>(apps, |app| app.name.to_string());
    let traffic = service.traffic(&session.grant).await?;
    let mut rows = Vec::new();
    for app in &apps.items {
        let traffic = traffic.get(app.name.as_str()).copied().unwrap_or_default();
        rows.push(row(app, traffic, &service.latest_costs(&app.name).await?));
    }
    let total: Traffic = traffic.values().copied().sum();

    Ok(Page { session: Some(&session), ..Page::new("Apps") }.render(html! {
        h1 { "Apps" }
        @if apps.items.is_empty() && first.is_none() {
            (welcome)
        } @else {
            dl.figures {
                (figure("Served", size(total.served), "patches and full files"))
                (figure("Saved", size(total.saved), "against sending full files"))
                (figure("Traffic avoided", avoided(total), "since the first release"))
            }
            section.card {
                table {
                    thead { tr {
                        th { "App" } th.number { "Releases" } th { "Latest update" }
                        th.number { span.key.fill {} "Served" } th.number { span.key.saved {} "Saved" }
                        th.chart { "Traffic avoided" }
                    } }
                    tbody { @for row in rows { (row) } }
                }
                (pager(first, apps.next_cursor.map(|cursor| format!("/?cursor={cursor}"))))
            }
        }
        @if session.grant.scope() >= Scope::Publish { (forms::upload(&session, None, "any")) }
    }))
}

fn avoided(Traffic { served, saved }: Traffic) -> String {
    if served == 0 { "–".into() } else { share(saved, served.saturating_add(saved)) }
}

fn row(app: &AppSummary, traffic: Traffic, latest: &[ReleaseCost]) -> Markup {
    html! {
        tr {
            th scope="row" {
                a href=(links::app(&app.name)) { (app.name) }
                @if app.private { " " span.badge.plain { "private" } }
            }
            td.number data-label="Releases" { (app.releases) }
            td data-label="Latest update" { div {
                @for cost in latest.iter().take(PLATFORMS) {
                    @let release = &cost.record.release;
                    div {
                        span.note {
                            (release.version)
                            @if release.platform != Default::default() { " " (release.platform) } ": "
                        }
                        @if let Some(patch) = cost.patch_size() { b { (size(patch)) } span.note { " of " } }
                        span.note { (size(release.size)) }
                    }
                }
                @if latest.len() > PLATFORMS { div.note { "and " (latest.len() - PLATFORMS) " more" } }
            } }
            td.number data-label="Served" { (size(traffic.served)) }
            td.number data-label="Saved" { (size(traffic.saved)) }
            td.chart { div.measure { (charts::split_bar(traffic.served, traffic.saved)) span { (avoided(traffic)) } } }
        }
    }
}

/// The commands to begin with, for the address that the browser has used.
fn welcome(Https(https): Https, prefix: &Prefix, uri: &Uri, headers: &HeaderMap) -> Markup {
    let host = host(headers, uri).unwrap_or("127.0.0.1:8080");
    html! {
        section.card {
            h2 { "Nothing is published yet" }
            p { "Publish two versions of a file. The patch between them is built at once." }
            pre tabindex="0" { code {
                "export PATCHWAY_SERVER=" span #origin { (if https { "https://" } else { "http://" }) (host) (prefix.join("")) } "\n"
                "patchway publish demo 1.0 app-1.0.zip\n"
                "patchway publish demo 2.0 app-2.0.zip\n"
                "patchway update demo installed.zip"
            } }
            p.note { "On another machine than the server's, set " code { "PATCHWAY_TOKEN" } " too." }
        }
    }
}
