//! Uploading a release.

use std::fmt;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use ureq::http::{HeaderName, Method, StatusCode, header};

use crate::cancel::Cancel;
use crate::error::verify;
use crate::files::hash_file;
use crate::folder::{self, Exclude};
use crate::net::{Repeat, may_have_been_done};
use crate::wire::{
    AppName, ChannelName, Platform, Problem, Release, Signature, UploadId, UploadState, Version,
};
use crate::{Client, Error, PrivateKey, Progress, Result};

/// A server may take minutes to make a large upload durable before it answers.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(15 * 60);
/// How often to ask after an upload whose answer was lost. Trades requests for a prompt end.
const POLL: Duration = Duration::from_secs(1);

/// The settings of [`Client::publish`].
#[derive(Default)]
#[non_exhaustive]
pub struct PublishOptions<'a> {
    /// The platform of the release.
    pub platform: Platform,
    /// The channel whose head it becomes.
    pub channel: ChannelName,
    /// Whether only to store the file of an existing release again, and move no channel.
    pub repair: bool,
    /// The share of the channel's clients to offer it to, if not all.
    pub rollout_percent: Option<u8>,
    /// The key to sign it with.
    pub key: Option<&'a PrivateKey>,
    /// What to leave out of a folder.
    pub exclude: Option<Exclude<'a>>,
    /// Told how the upload advances.
    pub progress: Option<Progress<'a>>,
}

/// Shows the public half of the key only.
impl fmt::Debug for PublishOptions<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { platform, channel, repair, rollout_percent, key, exclude, progress } = self;
        formatter
            .debug_struct("PublishOptions")
            .field("platform", platform)
            .field("channel", channel)
            .field("repair", repair)
            .field("rollout_percent", rollout_percent)
            .field("key", &key.map(PrivateKey::public_key))
            .field("exclude", &exclude.map(|_| ..))
            .field("progress", &progress.map(|_| ..))
            .finish()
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
    /// The release was withdrawn until now.
    pub restored: bool,
    /// What will go wrong with a folder on some devices.
    pub warnings: Vec<String>,
}

/// The answer to an upload.
#[derive(Deserialize)]
struct Uploaded {
    #[serde(flatten)]
    release: Release,
    #[serde(default)]
    restored: bool,
}

impl Client {
    /// Uploads the file at `path`, in constant memory and with its hash for the server to check. A
    /// folder is first [packed](folder::pack_to_temporary_file).
    ///
    /// If the answer is lost, as when a proxy gives up on a server that is still storing the file,
    /// it waits for the outcome, and sends the file again only if no server has it.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors): 409 if the version holds other bytes.
    /// [`Error::File`] if the file cannot be read, and [`Error::Mismatch`] if the server stored
    /// other bytes.
    pub fn publish(
        &self,
        app: &AppName,
        version: &Version,
        path: &Path,
        options: &PublishOptions,
    ) -> Result<Published> {
        let (file, sha256, size, manifest) = if path.is_dir() {
            let (file, manifest) = folder::pack_to_temporary_file(path, options.exclude)?;
            (file, manifest.sha256().into(), manifest.size(), Some(manifest))
        } else {
            let file = open_seekable(path).map_err(Error::file(path))?;
            let (sha256, size) = hash_file(&file, Cancel::NEVER).map_err(Error::file(path))?;
            (file, sha256, size, None)
        };
        let (app, version, platform) = (app.clone(), version.clone(), options.platform.clone());
        let release = Release { app, version, platform, sha256, size };
        let signature = options.key.map(|key| self.sign(&release, key)).transpose()?;
        let published = self.http.retry(Repeat::Freely, || {
            (&file).rewind().map_err(Error::file(path))?;
            let id = new_id().map_err(Error::file(path))?;
            let mut body = Upload {
                rest: (&file).take(size),
                path,
                size,
                is_folder: manifest.is_some(),
                progress: options.progress,
            };
            match self.upload(&id, &mut body, &release, signature.as_ref(), options) {
                Err(error) if body.rest.limit() == 0 && may_have_been_done(&error) => {
                    self.outcome(&release.app, &id)?.ok_or(error)
                }
                answered => answered,
            }
        })?;
        verify("the stored release", published.release.sha256, sha256)?;
        Ok(Published {
            warnings: manifest.as_ref().map(folder::warnings).unwrap_or_default(),
            ..published
        })
    }

    fn upload(
        &self,
        id: &UploadId,
        body: &mut Upload,
        release: &Release,
        signature: Option<&Signature>,
        options: &PublishOptions,
    ) -> Result<Published> {
        let Release { ref app, ref version, sha256, size, .. } = *release;
        // Some proxies and stores read a plus in a path as a space.
        let version = version.as_str().replace('+', "%2B");
        let digest = format!("sha-256=:{}:", BASE64_STANDARD.encode(sha256.as_bytes()));
        let mut request = self
            .request(Method::PUT, &format!("/v1/apps/{app}/releases/{version}"))
            .read_timeout(ANSWER_TIMEOUT)
            .query("platform", &options.platform)
            .query("channel", &options.channel)
            .query_if_some("rollout_percent", options.rollout_percent)
            .query_if_some("repair", options.repair.then_some(true))
            .query_if_some("folder", body.is_folder.then_some(true))
            .header(header::CONTENT_TYPE, "application/octet-stream")
            .header(header::CONTENT_LENGTH, size)
            .header(HeaderName::from_static("content-digest"), digest)
            .header(HeaderName::from_static(UploadId::HEADER), id.as_str());
        if let Some(signature) = signature {
            request =
                request.header(HeaderName::from_static(Signature::HEADER), signature.to_string());
        }
        if size > 0 {
            request = request.header(header::EXPECT, "100-continue");
        }
        let response = self.http.upload(&request, body)?;
        let created = response.status == StatusCode::CREATED;
        let Uploaded { release, restored } = response.json()?;
        Ok(Published { release, created, restored, warnings: Vec::new() })
    }

    /// Waits for as long as a server is at work on the upload `id`. `None` means that none has it.
    fn outcome(&self, app: &AppName, id: &UploadId) -> Result<Option<Published>> {
        let request = self.request(Method::GET, &format!("/v1/apps/{app}/uploads/{id}"));
        loop {
            match self.http.retry(Repeat::Freely, || self.http.send(&request)?.json()) {
                Ok(UploadState::Pending) => sleep(POLL),
                Ok(UploadState::Done { release, created, restored }) => {
                    return Ok(Some(Published {
                        release,
                        created,
                        restored,
                        warnings: Vec::new(),
                    }));
                }
                Ok(UploadState::Failed { problem }) => return Err(Error::Refused(problem)),
                Err(Error::Refused(Problem { status: 404, .. })) => return Ok(None),
                Err(error) => {
                    return Err(error.noting("the whole file was sent, so it may be published"));
                }
            }
        }
    }
}

fn new_id() -> io::Result<UploadId> {
    let mut random = [0; 16];
    getrandom::fill(&mut random)?;
    Ok(hex::encode(random).parse().expect("hexadecimal digits are a name"))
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
    rest: io::Take<&'a File>,
    path: &'a Path,
    size: u64,
    is_folder: bool,
    progress: Option<Progress<'a>>,
}

impl Read for Upload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // The file's faults must not pass for the connection's, which are worth another attempt.
        let local = |error| io::Error::other(Error::file(self.path)(error));
        let count = self.rest.read(buffer).map_err(local)?;
        if count == 0 && !buffer.is_empty() && self.rest.limit() > 0 {
            return Err(local(io::Error::other("the file shrank during the upload")));
        }
        if let Some(progress) = self.progress {
            progress("uploading", self.size - self.rest.limit(), self.size);
        }
        Ok(count)
    }
}
