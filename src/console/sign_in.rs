//! Trading a token for a session, and ending it.

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::forms::{Action, fields, hidden};
use super::layout::Page;
use crate::api::{Api, Client, Prefix, Result, SmallBody, cookie, judge_token};

/// Whether the server speaks HTTPS itself.
#[derive(Clone, Copy)]
pub struct Https(pub bool);

/// The form, which leads on to `next`, with `more` under it.
pub fn page(next: &str, refusal: Option<&str>, more: Markup) -> Markup {
    Page::new("Sign in").render(html! {
        div.narrow {
            section.card {
                h1 { "Sign in" }
                form method="post" action="/console/sign-in" {
                    (hidden("next", next))
                    label.wide {
                        "Token"
                        input type="password" name="token" required autofocus
                            autocomplete="current-password";
                    }
                    @if let Some(refusal) = refusal { p.refusal.wide role="alert" { (refusal) } }
                    button.primary { "Sign in" }
                }
                p.note {
                    "A new server keeps its admin token in the file " code { "admin-token" }
                    " of its data folder. " code { "patchway token create" } " makes others."
                }
            }
            (more)
        }
    })
}

#[derive(Deserialize)]
struct SignIn {
    token: String,
    #[serde(default)]
    next: String,
}

pub async fn sign_in(
    State(api): State<Api>,
    Extension(Https(https)): Extension<Https>,
    client: Client,
    prefix: Prefix,
    headers: HeaderMap,
    body: SmallBody,
) -> Result<Response> {
    let SignIn { token, next } = fields(&body)?;
    let is_ours =
        next.starts_with("/console/apps/") && next.bytes().all(|it| it.is_ascii_graphic());
    let (token, next) = (token.trim(), if is_ours { &next } else { "/" });
    match judge_token(&api, token, client, api.service.authenticate(token)).await {
        Err(refusal) if refusal.status() == StatusCode::UNAUTHORIZED => {
            let form = page(next, Some("That token is unknown or revoked."), html! {});
            return Ok((StatusCode::FORBIDDEN, form).into_response());
        }
        judged => judged?,
    };
    // Behind a proxy that ends TLS, only the browser knows.
    let origin = headers.get(header::ORIGIN).map(|origin| origin.as_bytes());
    let https = https || origin.is_some_and(|origin| origin.starts_with(b"https:"));
    let secret = api.service.open_session(token).await?;
    Ok((cookie::set(Some(&secret), https, &prefix), Redirect::to(next)).into_response())
}

pub async fn sign_out(
    State(api): State<Api>,
    prefix: Prefix,
    Action(session, _): Action<IgnoredAny>,
) -> Result<impl IntoResponse> {
    api.service.close_session(session).await?;
    Ok((cookie::set(None, false, &prefix), Redirect::to("/")))
}
