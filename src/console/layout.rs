//! The frame around every page, and the pieces that several pages have.

use maud::{DOCTYPE, Markup, Render, html};

use super::forms::form;
use crate::catalog::{PatchRecord, PatchState};
use crate::service::Session;

pub const STYLE: &str = "/console/console.css";
pub const SCRIPT: &str = "/console/console.js";
pub const ICON: &str = "/console/icon.svg";

/// What surrounds a page's content.
pub struct Page<'a> {
    pub title: &'a str,
    pub session: Option<&'a Session>,
    /// The name and URL of the page between this one and the first.
    pub parent: Option<(&'a str, String)>,
    /// A patch is being built, so the script keeps the page's `data-live` parts up to date.
    pub pending: bool,
}

impl<'a> Page<'a> {
    pub fn new(title: &'a str) -> Self {
        Self { title, session: None, parent: None, pending: false }
    }

    pub fn render(self, content: Markup) -> Markup {
        html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (self.title) " · Patchway" }
                    link rel="icon" href=(ICON);
                    link rel="stylesheet" href=(STYLE);
                    script src=(SCRIPT) defer {}
                }
                body {
                    a.skip href="#content" { "Skip to the content" }
                    header {
                        nav aria-label="Breadcrumb" {
                            a.brand href="/" { img src=(ICON) alt="" width="22" height="22"; "Patchway" }
                            @if let Some((name, url)) = self.parent { a href=(url) { (name) } }
                        }
                        @if let Some(session) = self.session {
                            (form(session, "/console/sign-out", html! { button { "Sign out" } }))
                        }
                    }
                    main #content data-pending[self.pending] { (content) }
                }
            }
        }
    }
}

/// A headline figure, inside a `dl.figures`.
pub fn figure(name: &str, value: impl Render, note: impl Render) -> Markup {
    html! { div { dt { (name) } dd.value { (value) } dd.note { (note) } } }
}

/// The links under a list. `first` is given on any page but the first.
pub fn pager(first: Option<String>, next: Option<String>) -> Markup {
    html! {
        @if first.is_some() || next.is_some() {
            nav.pager aria-label="Pages" {
                @if let Some(url) = first { a href=(url) { "First page" } }
                @if let Some(url) = next { a href=(url) rel="next" { "Next page" } }
            }
        }
    }
}

pub fn state_badge(patch: &PatchRecord) -> Markup {
    let (tone, words) = match patch.state {
        PatchState::Ready if patch.refining => ("busy", "draft, improving"),
        PatchState::Ready => ("good", "ready"),
        PatchState::Queued => ("busy", "queued"),
        PatchState::Building => ("busy", "building"),
        PatchState::TooLarge => ("plain", "saves too little"),
        PatchState::Unsuitable => ("plain", "unsuitable"),
        PatchState::Failed => ("bad", "failed"),
    };
    html! { span.badge.(tone) { (words) } }
}

/// Whether a worker has yet to finish with a patch.
pub fn is_changing(patch: &PatchRecord) -> bool {
    patch.state.is_pending() || patch.refining
}
