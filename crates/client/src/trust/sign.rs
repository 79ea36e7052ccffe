//! The publisher's side: what may be signed, and as of when.

use std::path::{Path, PathBuf};

use super::{PrivateKey, PublicKey, Verifier, now};
use crate::error::verify;
use crate::folder::identify;
use crate::wire::{
    AppName, Channel, ChannelDetails, Platform, Release, SignChannel, Signature, Target, Version,
};
use crate::{Client, Error, Query, Result};

/// What shows a release to be the publisher's, beside a signature by the key that is to sign it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Vouchers {
    /// Earlier keys, one of which may have signed it.
    pub keys: Vec<PublicKey>,
    /// Files or folders, one of which may be it.
    pub files: Vec<PathBuf>,
}

impl Client {
    /// Signs `release` as of now, or just after the last signature by `key` in the app's channels
    /// if that is later. So a clock that is behind, or once was ahead, strands no client.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors), while reading the app's channels.
    pub fn sign(&self, release: &Release, key: &PrivateKey) -> Result<Signature> {
        let Release { app, platform, .. } = release;
        let verifier = Verifier { keys: &[key.public_key()], app, platform };
        Ok(key.sign(release, time_after(verifier, &offered(&self.channels_if_any(app)?, platform))))
    }

    /// Signs afresh all that `channels` offer, and their fallbacks. Returns what to send to
    /// [`Self::sign_channel`] for each, unless a release on offer has no voucher.
    ///
    /// A client goes only to a later signature, so a channel is signed from its fallback up to its
    /// head, and releases of different channels keep their order.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors), [`Error::File`] if a voucher cannot be read, or
    /// [`Error::Untrusted`] for a release that has none.
    pub fn sign_afresh(
        &self,
        app: &AppName,
        channels: &[ChannelDetails],
        key: &PrivateKey,
        vouchers: &Vouchers,
    ) -> Result<Vec<SignChannel>> {
        let keys = [&vouchers.keys[..], &[key.public_key()]].concat();
        let files = vouchers.files.iter().map(|path| identify(path)).collect::<Result<Vec<_>>>()?;
        let all_channels = self.channels_if_any(app)?;
        let mut requests = vec![SignChannel::default(); channels.len()];
        let (mut renewals, mut first_time) = (Vec::new(), 0);
        for (channel, details) in channels.iter().enumerate() {
            let platform = &details.channel.platform;
            let offered = offered(&all_channels, platform);
            let own = Verifier { keys: &[key.public_key()], app, platform };
            first_time = first_time.max(time_after(own, &offered));

            let verifier = Verifier { keys: &keys, app, platform };
            let mut order = 0;
            for target in details.releases().rev() {
                let release = verifier.release(target);
                let is_vouched = files.contains(&(target.sha256, target.size))
                    || vouched_for(verifier, &offered, &target.version).as_ref() == Some(&release);
                match Dating::of(&details.channel, target, verifier, is_vouched)? {
                    Dating::Never => {}
                    Dating::Same(time) => {
                        let signature = key.sign(&release, time);
                        requests[channel].signatures.insert(release.version, signature);
                    }
                    Dating::Now { earlier } => {
                        order = order.max(earlier);
                        renewals.push(Renewal { order, channel, release });
                    }
                }
            }
        }
        renewals.sort_by_key(|renewal| renewal.order);
        for (Renewal { channel, release, .. }, later) in renewals.into_iter().zip(0..) {
            let signature = key.sign(&release, first_time.saturating_add(later));
            requests[channel].signatures.insert(release.version, signature);
        }
        Ok(requests)
    }

    /// A published release, fit to be signed again because `file` is it or, without a file, because
    /// `verifier` accepts a signature of it. The server's word alone is never enough.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors), [`Error::File`], or [`Error::Mismatch`] or
    /// [`Error::Untrusted`] if nothing vouches for the release.
    pub fn vouched_release(
        &self,
        verifier: Verifier,
        version: &Version,
        file: Option<&Path>,
    ) -> Result<Release> {
        let Verifier { app, platform, .. } = verifier;
        let to = Some(version.clone());
        let query = Query { platform: platform.clone(), to, folders: true, ..Query::default() };
        let target = self.check(app, None, &query)?.target;
        if let Some(path) = file {
            let (sha256, size) = identify(path)?;
            verify("the server's release", target.sha256, sha256)?;
            return Ok(Release { size, ..verifier.release(&target) });
        }
        let Err(reason) = verifier.verify(&target) else { return Ok(verifier.release(&target)) };
        // After a change of keys, only a channel may have the new signature.
        vouched_for(verifier, &offered(&self.channels_if_any(app)?, platform), version)
            .ok_or_else(|| Error::untrusted(&target, reason))
    }

    /// A new app has none.
    fn channels_if_any(&self, app: &AppName) -> Result<Vec<ChannelDetails>> {
        match self.channels_in_detail(app) {
            Err(Error::Refused(problem)) if problem.status == 404 => Ok(Vec::new()),
            channels => channels,
        }
    }
}

/// As of when one of a channel's releases is signed afresh.
enum Dating {
    /// Nothing vouches for it, and no client is offered it.
    Never,
    /// No client is offered it, and a later time would let a server take the head's clients back.
    Same(u64),
    /// `earlier` is the time of the signature that it has, or 0.
    Now { earlier: u64 },
}

impl Dating {
    fn of(
        channel: &Channel,
        target: &Target,
        verifier: Verifier,
        is_vouched: bool,
    ) -> Result<Self> {
        // A head that reaches every client leaves none for the fallback.
        let is_on_offer =
            channel.head == *target || channel.paused || channel.rollout_percent < 100;
        match verifier.verify(target).map(Signature::signed_at) {
            Ok(time) if !is_on_offer && time <= now() => Ok(Self::Same(time)),
            Ok(earlier) => Ok(Self::Now { earlier }),
            Err(_) if is_vouched => Ok(Self::Now { earlier: 0 }),
            Err(reason) if is_on_offer => Err(Error::untrusted(target, reason)),
            Err(_) => Ok(Self::Never),
        }
    }
}

/// A release that is to be signed as of now.
struct Renewal {
    /// The latest earlier signature of it, or of a release behind it in its channel.
    order: u64,
    /// The position of its channel.
    channel: usize,
    release: Release,
}

/// The heads, open rollouts and fallbacks on one platform.
fn offered(channels: &[ChannelDetails], platform: &Platform) -> Vec<Target> {
    let channels = channels.iter().filter(|details| details.channel.platform == *platform);
    channels.flat_map(ChannelDetails::releases).cloned().collect()
}

/// Now, or just after the last signature among `offered` that `verifier` accepts.
fn time_after(verifier: Verifier, offered: &[Target]) -> u64 {
    let signatures = offered.iter().filter_map(|target| verifier.verify(target).ok());
    signatures.map(|it| it.signed_at().saturating_add(1)).fold(now(), u64::max)
}

/// The release `version`, if `verifier` accepts a signature of it among `offered`.
fn vouched_for(verifier: Verifier, offered: &[Target], version: &Version) -> Option<Release> {
    let vouched = offered.iter().find(|it| it.version == *version && verifier.verify(it).is_ok());
    vouched.map(|target| verifier.release(target))
}
