//! Uploading a release.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use ureq::SendBody;
use ureq::http::{StatusCode, header};

use crate::error::verify;
use crate::files::hash_file;
use crate::http::{read_json, successful};
use crate::wire::{AppName, ChannelName, Platform, Release, Version};
use crate::{Client, Error, Progress, Result};

/// A server may take minutes to make a large upload durable before it answers.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15 * 60);
/// How long to hold the body back, so that a refusal arrives before the upload rather than in it.
const CONTINUE_TIMEOUT: Duration = Duration::from_secs(5);

/// The settings of [`Client::publish`].
#[non_exhaustive]
pub struct PublishOptions<'a> {
    /// The server's admin token.
    pub token: &'a str,
    /// The platform of the release.
    pub platform: Platform,
    /// The channel whose head it becomes.
    pub channel: ChannelName,
    /// Told how the upload advances.
    pub progress: Option<Progress<'a>>,
}

impl<'a> PublishOptions<'a> {
    /// The default platform and channel.
    pub fn new(token: &'a str) -> Self {
        let (platform, channel) = Default::default();
        Self { token, platform, channel, progress: None }
    }
}

/// A release that the server holds.
#[derive(Debug)]
#[non_exhaustive]
pub struct Published {
    /// The release.
    pub release: Release,
    /// False if the server already had these bytes under this version.
    pub created: bool,
}

impl Client {
    /// Uploads the file at `path`, in constant memory and with its hash for the server to check.
    pub fn publish(
        &self,
        app: &AppName,
        version: &Version,
        path: &Path,
        options: &PublishOptions,
    ) -> Result<Published> {
        if !options.token.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return Err(Error::InvalidToken);
        }
        let mut file = open_seekable(path).map_err(Error::file(path))?;
        let (sha256, size) = hash_file(&file).map_err(Error::file(path))?;
        file.rewind().map_err(Error::file(path))?;

        // Some proxies and stores read a plus in a path as a space.
        let version = version.as_str().replace('+', "%2B");
        let url = self.server.join(&format!("/v1/apps/{app}/releases/{version}"));
        let digest = format!("sha-256=:{}:", BASE64_STANDARD.encode(sha256.as_bytes()));
        let mut request = self
            .agent
            .put(&url)
            .config()
            .max_redirects(0)
            .timeout_await_100(Some(CONTINUE_TIMEOUT))
            .timeout_per_read(Some(ANSWER_TIMEOUT))
            .build()
            .query("platform", options.platform.as_str())
            .query("channel", options.channel.as_str())
            .header(header::AUTHORIZATION, format!("Bearer {}", options.token))
            .header(header::CONTENT_TYPE, "application/octet-stream")
            .header(header::CONTENT_LENGTH, size)
            .header("content-digest", digest);
        if size > 0 {
            request = request.header(header::EXPECT, "100-continue");
        }
        let mut body = Upload { rest: file.take(size), size, progress: options.progress };
        let response = successful(&url, request.send(SendBody::from_reader(&mut body)))?;

        let created = response.status() == StatusCode::CREATED;
        let release: Release = read_json(&url, response)?;
        verify("the stored release", release.sha256, sha256)?;
        Ok(Published { release, created })
    }
}

/// The file is read twice, to hash and to send, so a pipe is first copied to a temporary file.
fn open_seekable(path: &Path) -> io::Result<File> {
    let mut file = File::open(path)?;
    if file.metadata()?.is_file() {
        return Ok(file);
    }
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut file, &mut copy)?;
    Ok(copy)
}

struct Upload<'a> {
    rest: io::Take<File>,
    size: u64,
    progress: Option<Progress<'a>>,
}

impl Read for Upload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.rest.read(buffer)?;
        if count == 0 && !buffer.is_empty() && self.rest.limit() > 0 {
            return Err(io::Error::other("the file shrank during the upload"));
        }
        if let Some(progress) = self.progress {
            progress("uploading", self.size - self.rest.limit(), self.size);
        }
        Ok(count)
    }
}
