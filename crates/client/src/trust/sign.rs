//! The publisher's side: what may be signed, and as of when.

use std::fs::File;
use std::path::Path;

use super::{PrivateKey, Verifier, now};
use crate::error::verify;
use crate::files::hash_file;
use crate::wire::{AppName, Platform, Release, Signature, Target, Version};
use crate::{Client, Error, Query, Result};

impl Client {
    /// Signs `release` as of now, or just after the last signature by `key` in the app's channels
    /// if that is later. So a clock that is behind, or once was ahead, strands no client.
    pub fn sign(&self, release: &Release, key: &PrivateKey) -> Result<Signature> {
        let Release { app, platform, .. } = release;
        let verifier = Verifier { keys: &[key.public_key()], app, platform };
        let offered = self.offered(app, platform)?;
        let times = offered.iter().filter_map(|target| verifier.verify(target).ok());
        let signed_at = times.map(|it| it.signed_at().saturating_add(1)).fold(now(), u64::max);
        Ok(key.sign(release, signed_at))
    }

    /// A published release, fit to be signed again because `file` is it or, without a file, because
    /// `verifier` accepts a signature of it. The server's word alone is never enough.
    pub fn vouched_release(
        &self,
        verifier: Verifier,
        version: &Version,
        file: Option<&Path>,
    ) -> Result<Release> {
        let Verifier { app, platform, .. } = verifier;
        let to = Some(version.clone());
        let query = Query { platform: platform.clone(), to, ..Query::default() };
        let target = self.check(app, None, &query)?.target;
        if let Some(path) = file {
            let hashed = File::open(path).and_then(|file| hash_file(&file));
            let (sha256, size) = hashed.map_err(Error::file(path))?;
            verify("the server's release", target.sha256, sha256)?;
            return Ok(Release { size, ..verifier.release(&target) });
        }
        let Err(reason) = verifier.verify(&target) else { return Ok(verifier.release(&target)) };
        // After a change of keys, only a channel may have the new signature.
        let offered = self.offered(app, platform)?;
        let vouched =
            offered.iter().find(|it| it.version == *version && verifier.verify(it).is_ok());
        vouched.map(|it| verifier.release(it)).ok_or_else(|| Error::untrusted(&target, reason))
    }

    /// The heads and fallbacks of all channels. A new app has none.
    fn offered(&self, app: &AppName, platform: &Platform) -> Result<Vec<Target>> {
        let channels = match self.channels(app) {
            Err(Error::Refused(problem)) if problem.status == 404 => Vec::new(),
            channels => channels?,
        };
        let channels = channels.into_iter().filter(|channel| channel.platform == *platform);
        Ok(channels.flat_map(|channel| [Some(channel.head), channel.fallback]).flatten().collect())
    }
}
