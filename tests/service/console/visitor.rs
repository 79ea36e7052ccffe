//! [`Visitor`]: as much of a browser as pages and forms need.

use crate::support::{Reply, TestApp};

pub const APP: &str = "/console/apps/demo";
pub const CHANNELS: &str = "/console/apps/demo/channels";
pub const PATCHES: &str = "/console/apps/demo/patches";
pub const PAIR: &str = "/console/apps/demo/pairs/1/2";

pub struct Visitor<'a> {
    pub app: &'a TestApp,
    pub cookie: String,
    pub csrf: String,
}

impl<'a> Visitor<'a> {
    pub fn admin(app: &'a TestApp) -> Self {
        Self::with(app, &app.bearer())
    }

    pub fn with(app: &'a TestApp, bearer: &str) -> Self {
        let reply = sign_in(app, bearer, "/", &[]).expect(303);
        let cookie = reply.header("set-cookie").split(';').next().unwrap().to_owned();
        let mut visitor = Self { app, cookie, csrf: String::new() };
        visitor.csrf = between(&visitor.page("/"), "name=\"csrf\" value=\"", "\"")[0].into();
        visitor
    }

    pub fn get(&self, path: &str) -> Reply {
        self.app.request("GET", path, &[("cookie", &self.cookie)], b"")
    }

    #[track_caller]
    pub fn page(&self, path: &str) -> String {
        self.get(path).expect(200).text()
    }

    /// Posts encoded `fields` with the session's CSRF token.
    pub fn post(&self, path: &str, fields: &str) -> Reply {
        let body = format!("csrf={}&{fields}", self.csrf);
        self.app.request("POST", path, &[("cookie", &self.cookie)], body.as_bytes())
    }

    /// Sends the form of the button that says `words`, as the page filled it, and follows the redirect.
    #[track_caller]
    pub fn press(&self, page: &str, words: &str) -> String {
        let (before, _) = page.split_once(&format!(">{words}</button>")).expect(words);
        let (form, button) = before.rsplit_once("<form").unwrap().1.rsplit_once("<button").unwrap();
        let controls = between(form, "<input", ">").into_iter().chain([button]);
        let fields =
            controls.filter_map(|it| Some((attribute(it, "name")?, attribute(it, "value")?)));
        let body = serde_urlencoded::to_string(fields.collect::<Vec<_>>()).unwrap();
        let (url, cookie) = (attribute(form, "action").unwrap(), [("cookie", &*self.cookie)]);
        let reply = self.app.request("POST", &url, &cookie, body.as_bytes()).expect(303);
        self.page(reply.header("location"))
    }
}

/// The token in an `Authorization` header.
pub fn secret(bearer: &str) -> &str {
    bearer.strip_prefix("Bearer ").unwrap()
}

pub fn sign_in(app: &TestApp, bearer: &str, next: &str, headers: &[(&str, &str)]) -> Reply {
    let body = serde_urlencoded::to_string([("token", secret(bearer)), ("next", next)]).unwrap();
    app.request("POST", "/console/sign-in", headers, body.as_bytes())
}

/// Every piece of `text` from a `start` to the next `end`.
pub fn between<'a>(text: &'a str, start: &str, end: &str) -> Vec<&'a str> {
    text.split(start).skip(1).filter_map(|rest| Some(rest.split_once(end)?.0)).collect()
}

/// Where the first link whose text begins with `words` leads.
pub fn link(page: &str, words: &str) -> Option<String> {
    let links = between(page, "<a ", "</a>");
    let mut links = links.iter().filter_map(|link| link.split_once('>'));
    attribute(&format!(" {}", links.find(|(_, text)| text.starts_with(words))?.0), "href")
}

fn attribute(tag: &str, name: &str) -> Option<String> {
    Some(between(tag, &format!(" {name}=\""), "\"").first()?.replace("&amp;", "&"))
}
