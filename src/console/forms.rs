//! Sending forms, and reading them.

use std::fmt::Display;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::StatusCode;
use maud::{Markup, html};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::api::{Api, ApiError, Result, SmallBody};
use crate::service::Session;

/// A form that a page of the session has sent.
pub struct Action<T>(pub Session, pub T);

#[derive(Deserialize)]
struct Proof {
    #[serde(default)]
    csrf: String,
}

impl<T: DeserializeOwned> FromRequest<Api> for Action<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, api: &Api) -> Result<Self> {
        let (mut parts, body) = request.into_parts();
        let session = Session::from_request_parts(&mut parts, api).await?;
        let body = SmallBody::from_request(Request::from_parts(parts, body), api).await?;
        api.service.check_csrf(&session, &fields::<Proof>(&body)?.csrf)?;
        Ok(Self(session, fields(&body)?))
    }
}

pub fn fields<T: DeserializeOwned>(SmallBody(body): &SmallBody) -> Result<T> {
    serde_urlencoded::from_bytes(body).map_err(|why| {
        ApiError::new(StatusCode::BAD_REQUEST, format!("cannot read the form: {why}"))
    })
}

/// A form that arrives at `url` as an [`Action`].
pub fn form(session: &Session, url: &str, controls: Markup) -> Markup {
    html! { form method="post" action=(url) { (hidden("csrf", &session.csrf)) (controls) } }
}

pub fn hidden(name: &str, value: impl Display) -> Markup {
    html! { input type="hidden" name=(name) value=(value); }
}

/// A labelled field that must be filled. It suggests the page's versions if `name` calls for one.
pub fn field(label: &str, name: &str, value: &str) -> Markup {
    let list = matches!(name, "from" | "to" | "head").then_some("versions");
    html! {
        label {
            (label)
            input name=(name) value=(value) list=[list] required maxlength="128"
                autocomplete="off" autocapitalize="none" spellcheck="false";
        }
    }
}

pub fn rollout_field(percent: u8) -> Markup {
    html! {
        label {
            "Rollout, %"
            input type="number" name="rollout_percent" value=(percent) min="0" max="100" required;
        }
    }
}

/// The form that the script sends to the API. With no `app`, it asks for one.
pub fn upload(session: &Session, app: Option<&str>, platform: &str) -> Markup {
    html! {
        section.card {
            h2 { "Upload a release" }
            form #upload data-csrf=(session.csrf) {
                label.wide { "File" input type="file" name="file" required; }
                @match app {
                    Some(app) => (hidden("app", app)),
                    None => (field("App", "app", "")),
                }
                (field("Version", "version", ""))
                (field("Platform", "platform", platform))
                (field("Channel", "channel", "stable"))
                (rollout_field(100))
                label.wide.choice {
                    input type="checkbox" name="folder" value="true";
                    "It is a zip or a tar, to be released as a folder"
                }
                button.primary disabled { "Upload" }
                progress.wide hidden aria-label="Upload" {}
                output.wide aria-live="polite" {}
            }
            noscript { p { "Uploading here needs JavaScript." } }
            p.note { "It will not be signed. To sign a release, use " code { "patchway publish --key" } "." }
        }
    }
}
