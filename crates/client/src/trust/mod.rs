//! Signed releases: whether a target is the publisher's, and whether it leads backwards.

mod floor;
mod keys;
mod sign;

use std::time::{SystemTime, UNIX_EPOCH};

pub(crate) use floor::Floor;
pub use keys::{PrivateKey, PublicKey};
pub use sign::Vouchers;

use crate::wire::{AppName, Platform, Release, Signature, Target, Version};

/// Why a release is not accepted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Distrust {
    /// It has no signature.
    #[error("it is not signed")]
    Unsigned,
    /// Its signature is by none of the keys.
    #[error("it is signed by a key that is not trusted")]
    ForeignKey,
    /// Its signature is for something else.
    #[error("its signature does not match this app, platform, version, hash and size")]
    Altered,
    /// It is not the version that was asked for.
    #[error("{0} was asked for")]
    NotAskedFor(Version),
    /// It would take the file back from the version named.
    #[error("it is older than {0} by the time of signing, and no signed rollback leads to it")]
    Downgrade(Version),
}

/// Checks what a server says against what the caller knows: its own keys, app and platform.
#[derive(Clone, Copy, Debug)]
pub struct Verifier<'a> {
    /// The keys, any of which may have signed.
    pub keys: &'a [PublicKey],
    /// The app that was asked for.
    pub app: &'a AppName,
    /// The platform that was asked for.
    pub platform: &'a Platform,
}

impl Verifier<'_> {
    /// The signature of `target`, if it is a good one.
    ///
    /// # Errors
    ///
    /// If it is missing, is by none of the keys, or is for something else.
    pub fn verify<'t>(&self, target: &'t Target) -> Result<&'t Signature, Distrust> {
        let signature = target.signature.as_ref().ok_or(Distrust::Unsigned)?;
        if !self.trusts(signature) {
            return Err(Distrust::ForeignKey);
        }
        signature.covers(&self.release(target)).then_some(signature).ok_or(Distrust::Altered)
    }

    fn trusts(&self, signature: &Signature) -> bool {
        self.keys.iter().any(|key| key.is_named_by(signature))
    }

    fn release(&self, target: &Target) -> Release {
        Release {
            app: self.app.clone(),
            version: target.version.clone(),
            platform: self.platform.clone(),
            sha256: target.sha256,
            size: target.size,
        }
    }
}

/// The time as a signature states it.
fn now() -> u64 {
    let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    elapsed.as_millis().try_into().unwrap_or(u64::MAX)
}
