//! The calls that need a token: releases, patches, channels, tokens and the settings of an app.

use std::collections::HashSet;

use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::Method;

use crate::net::{Repeat, Request, may_have_been_done};
use crate::wire::{
    AppName, AppSettings, AppSummary, BuildResponse, Channel, ChannelDetails, ChannelName,
    CreatedToken, NewToken, Page, Patch, Platform, Problem, ReleaseDetails, Rollback, SetChannel,
    SignChannel, Token, Version,
};
use crate::{Client, Error, Format, Result};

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
    /// The apps that the token covers, by name.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 401 or 403 if the token does not allow it.
    pub fn apps(&self) -> Result<Vec<AppSummary>> {
        self.list("/v1/apps")
    }

    /// All the releases of `app`, latest first, on one platform or on every one.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if there is no such app.
    pub fn releases(
        &self,
        app: &AppName,
        platform: Option<&Platform>,
    ) -> Result<Vec<ReleaseDetails>> {
        let query = platform.map(|platform| format!("?platform={platform}")).unwrap_or_default();
        self.list(&format!("/v1/apps/{app}/releases{query}"))
    }

    /// Stops offering a release.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if there is no such release.
    pub fn withdraw(&self, app: &AppName, platform: &Platform, version: &Version) -> Result<()> {
        let path = format!("/v1/apps/{app}/releases/{version}?platform={platform}");
        self.call(Method::DELETE, &path, &[], NO_BODY)
    }

    /// All the patches of `app`, latest first.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if there is no such app.
    pub fn patches(&self, app: &AppName) -> Result<Vec<Patch>> {
        self.list(&format!("/v1/apps/{app}/patches"))
    }

    /// Queues a pair's patches, or tries them again. With no `formats`, the server picks the best.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 for an unknown version, 422 if no patch can
    /// join the two.
    pub fn build(
        &self,
        app: &AppName,
        platform: &Platform,
        from: &Version,
        to: &Version,
        formats: &[Format],
    ) -> Result<Vec<Patch>> {
        let formats: Vec<_> = formats.iter().map(|format| format.name()).collect();
        let request = serde_json::json!({"from": from, "to": to, "formats": formats});
        self.request_build(app, platform, &request)
    }

    /// Queues the pair's `native` patch for clients of `revision`, or tries it again.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 for an unknown version, 422 if no patch can
    /// join the two.
    pub fn build_native(
        &self,
        app: &AppName,
        platform: &Platform,
        from: &Version,
        to: &Version,
        revision: u32,
    ) -> Result<Vec<Patch>> {
        let request = serde_json::json!({
            "from": from, "to": to, "formats": [Format::Native.name()], "native_revision": revision,
        });
        self.request_build(app, platform, &request)
    }

    fn request_build(
        &self,
        app: &AppName,
        platform: &Platform,
        request: &serde_json::Value,
    ) -> Result<Vec<Patch>> {
        let path = format!("/v1/apps/{app}/patches?platform={platform}");
        Ok(self.call::<BuildResponse>(Method::POST, &path, &[], Some(request))?.items)
    }

    /// All the channels of `app`, on every platform.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if there is no such app.
    pub fn channels(&self, app: &AppName) -> Result<Vec<Channel>> {
        self.list(&format!("/v1/apps/{app}/channels"))
    }

    /// One channel.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if the channel is empty.
    pub fn channel(&self, id: ChannelId) -> Result<Channel> {
        self.call(Method::GET, &id.path(""), &[], NO_BODY)
    }

    /// [`Self::channels`], each with its overtaken rollouts and its warnings.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if there is no such app.
    pub fn channels_in_detail(&self, app: &AppName) -> Result<Vec<ChannelDetails>> {
        self.list(&format!("/v1/apps/{app}/channels"))
    }

    /// [`Self::channel`], with its overtaken rollouts and its warnings.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if the channel is empty.
    pub fn channel_in_detail(&self, id: ChannelId) -> Result<ChannelDetails> {
        self.call(Method::GET, &id.path(""), &[], NO_BODY)
    }

    /// Gives releases of a channel new signatures, such as [`Self::sign_afresh`] makes.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 400 if a signature is not its release's.
    pub fn sign_channel(&self, id: ChannelId, request: &SignChannel) -> Result<ChannelDetails> {
        self.call(Method::POST, &id.path("/sign"), &[], Some(request))
    }

    /// Points a channel at a release, or changes its rollout.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 for an unknown version, 409 if `from` is not
    /// the head.
    pub fn set_channel(&self, id: ChannelId, change: &SetChannel) -> Result<Channel> {
        self.call(Method::PUT, &id.path(""), &[], Some(change))
    }

    /// Stops a channel's open rollouts.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if the channel is empty.
    pub fn pause(&self, id: ChannelId) -> Result<Channel> {
        self.call(Method::POST, &id.path("/pause"), &[], NO_BODY)
    }

    /// Ends a pause.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if the channel is empty.
    pub fn resume(&self, id: ChannelId) -> Result<Channel> {
        self.call(Method::POST, &id.path("/resume"), &[], NO_BODY)
    }

    /// Returns a channel to its fallback.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 409 if there is no fallback, or `from` is not the
    /// head.
    pub fn roll_back(&self, id: ChannelId, rollback: &Rollback) -> Result<Channel> {
        let repeat = if rollback.from.is_some() { Repeat::Freely } else { Repeat::IfNotDone };
        self.exchange(&self.request(Method::POST, &id.path("/rollback")).json(rollback), repeat)
    }

    /// Makes `app`, which need not exist yet, private or public.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 401 or 403 if the token does not allow it.
    pub fn configure_app(&self, app: &AppName, settings: &AppSettings) -> Result<AppSettings> {
        self.call(Method::PUT, &format!("/v1/apps/{app}"), &[], Some(settings))
    }

    /// Creates a token.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 401 or 403 if the token does not allow it.
    pub fn create_token(&self, token: &NewToken) -> Result<CreatedToken> {
        self.exchange(&self.request(Method::POST, "/v1/tokens").json(token), Repeat::IfNotDone)
    }

    /// All tokens, without their secrets.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 401 or 403 if the token does not allow it.
    pub fn tokens(&self) -> Result<Vec<Token>> {
        self.list("/v1/tokens")
    }

    /// Revokes a token.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 404 if there is no such token.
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

    /// Sends JSON and reads JSON, for a call that does no harm if it is carried out twice.
    fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        query: &[(&str, &str)],
        body: Option<&impl Serialize>,
    ) -> Result<T> {
        let request = self.request(method, path);
        let request =
            query.iter().fold(request, |request, (name, value)| request.query(name, value));
        self.exchange(&body.into_iter().fold(request, Request::json), Repeat::Freely)
    }

    /// It follows no redirect, which would lose the token.
    fn exchange<T: DeserializeOwned>(&self, request: &Request, repeat: Repeat) -> Result<T> {
        let mut answer_was_lost = false;
        self.http.retry(repeat, || match self.http.send(request).and_then(|it| it.json()) {
            Err(error @ Error::Refused(Problem { status: 409, .. })) if answer_was_lost => {
                Err(error.noting("an earlier attempt, whose answer was lost, may have done it"))
            }
            result => result.inspect_err(|error| answer_was_lost |= may_have_been_done(error)),
        })
    }
}
