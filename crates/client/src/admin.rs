//! The calls that need a token: channels, tokens and the settings of an app.

use std::collections::HashSet;

use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, header};

use crate::http::{read_json, successful};
use crate::retry::patiently;
use crate::wire::{
    AppName, AppSettings, Channel, ChannelName, CreatedToken, NewToken, Page, Platform, Rollback,
    SetChannel, Token,
};
use crate::{Client, Error, Result};

const NO_BODY: Option<&()> = None;

/// Names one channel.
#[derive(Clone, Copy, Debug)]
pub struct ChannelId<'a> {
    /// Its app.
    pub app: &'a AppName,
    /// Its platform.
    pub platform: &'a Platform,
    /// Its name.
    pub name: &'a ChannelName,
}

impl ChannelId<'_> {
    fn path(&self, action: &str) -> String {
        let Self { app, platform, name } = self;
        format!("/v1/apps/{app}/channels/{name}{action}?platform={platform}")
    }
}

impl Client {
    /// All the channels of `app`, on every platform.
    pub fn channels(&self, app: &AppName) -> Result<Vec<Channel>> {
        self.list(&format!("/v1/apps/{app}/channels"))
    }

    /// One channel.
    pub fn channel(&self, id: ChannelId) -> Result<Channel> {
        self.call(Method::GET, &id.path(""), &[], NO_BODY)
    }

    /// Points a channel at a release, or changes its rollout.
    pub fn set_channel(&self, id: ChannelId, change: &SetChannel) -> Result<Channel> {
        self.call(Method::PUT, &id.path(""), &[], Some(change))
    }

    /// Offers the head to no further client.
    pub fn pause(&self, id: ChannelId) -> Result<Channel> {
        self.call(Method::POST, &id.path("/pause"), &[], NO_BODY)
    }

    /// Ends a pause.
    pub fn resume(&self, id: ChannelId) -> Result<Channel> {
        self.call(Method::POST, &id.path("/resume"), &[], NO_BODY)
    }

    /// Returns a channel to its fallback.
    pub fn roll_back(&self, id: ChannelId, rollback: &Rollback) -> Result<Channel> {
        self.call(Method::POST, &id.path("/rollback"), &[], Some(rollback))
    }

    /// Makes `app`, which need not exist yet, private or public.
    pub fn configure_app(&self, app: &AppName, settings: &AppSettings) -> Result<AppSettings> {
        self.call(Method::PUT, &format!("/v1/apps/{app}"), &[], Some(settings))
    }

    /// Creates a token.
    pub fn create_token(&self, token: &NewToken) -> Result<CreatedToken> {
        self.call(Method::POST, "/v1/tokens", &[], Some(token))
    }

    /// All tokens, without their secrets.
    pub fn tokens(&self) -> Result<Vec<Token>> {
        self.list("/v1/tokens")
    }

    /// Revokes a token.
    pub fn revoke_token(&self, id: i64) -> Result<()> {
        self.call(Method::DELETE, &format!("/v1/tokens/{id}"), &[], NO_BODY)
    }

    /// The items of every page.
    fn list<T: DeserializeOwned>(&self, path: &str) -> Result<Vec<T>> {
        let (mut items, mut seen, mut cursor) = (Vec::new(), HashSet::new(), None::<String>);
        loop {
            let query = cursor.as_deref().map(|cursor| ("cursor", cursor));
            let page: Page<T> = self.call(Method::GET, path, query.as_slice(), NO_BODY)?;
            items.extend(page.items);
            let Some(next) = page.next_cursor else { return Ok(items) };
            if !seen.insert(next.clone()) {
                return Err(Error::Protocol("a list that goes round in a circle".into()));
            }
            cursor = Some(next);
        }
    }

    /// Sends JSON and reads JSON. It follows no redirect, which would lose the token.
    fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, &str)],
        body: Option<&impl Serialize>,
    ) -> Result<T> {
        let url = self.server.join(path);
        let body = body.map(|body| serde_json::to_vec(body).expect("wire types are JSON"));
        let response = patiently(|| {
            let request = match method {
                Method::PUT => self.agent.put(&url),
                Method::POST => self.agent.post(&url),
                Method::DELETE => self.agent.delete(&url).force_send_body(),
                _ => self.agent.get(&url).force_send_body(),
            };
            let request = self.authorized(request).query_pairs(query.iter().copied());
            let request = request.config().max_redirects(0).build();
            let sent = match &body {
                Some(body) => request.header(header::CONTENT_TYPE, "application/json").send(body),
                None => request.send_empty(),
            };
            successful(&url, sent)
        })?;
        read_json(&url, response)
    }
}
