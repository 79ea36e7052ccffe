//! A publisher's word that a file is a release.

use std::{fmt, str::FromStr};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use ed25519_dalek::{Signer, SigningKey, VerifyingKey};
use serde::{Deserialize, Serialize};

use super::Release;

const SCHEME: &str = "ed25519";

/// An Ed25519 signature over a release and the time of signing, written as
/// `ed25519.KEY.MILLISECONDS.SIGNATURE` with URL-safe base64.
///
/// Versions have no order, so the time is what tells a client that one release follows another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Signature {
    key: [u8; 32],
    signed_at: u64,
    bytes: [u8; 64],
}

#[cfg(feature = "openapi")]
impl utoipa::PartialSchema for Signature {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        String::schema()
    }
}

#[cfg(feature = "openapi")]
impl utoipa::ToSchema for Signature {}

/// Text that is not a [`Signature`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a signature has the form ed25519.KEY.MILLISECONDS.SIGNATURE")]
pub struct InvalidSignature;

impl Signature {
    /// The header that carries an upload's signature.
    pub const HEADER: &str = "patchway-signature";

    pub(crate) fn new(key: &SigningKey, release: &Release, signed_at: u64) -> Self {
        let bytes = key.sign(statement(release, signed_at).as_bytes()).to_bytes();
        Self { key: key.verifying_key().to_bytes(), signed_at, bytes }
    }

    /// The public key that it names.
    pub fn key(&self) -> &[u8; 32] {
        &self.key
    }

    /// When it was made, in milliseconds since the Unix epoch.
    pub fn signed_at(&self) -> u64 {
        self.signed_at
    }

    /// Whether [`key`](Self::key) signed `release`. Whether to trust that key is for the caller.
    pub fn covers(&self, release: &Release) -> bool {
        let statement = statement(release, self.signed_at);
        VerifyingKey::from_bytes(&self.key)
            .is_ok_and(|key| key.verify_strict(statement.as_bytes(), &self.bytes.into()).is_ok())
    }
}

/// No name holds a line break, so no two releases have the same statement.
fn statement(Release { app, platform, version, sha256, size }: &Release, signed_at: u64) -> String {
    format!("patchway release 1\n{app}\n{platform}\n{version}\n{sha256}\n{size}\n{signed_at}\n")
}

impl FromStr for Signature {
    type Err = InvalidSignature;

    fn from_str(text: &str) -> Result<Self, InvalidSignature> {
        fn decode<const N: usize>(text: &str) -> Result<[u8; N], InvalidSignature> {
            let bytes = BASE64.decode(text).map_err(|_| InvalidSignature)?;
            bytes.try_into().map_err(|_| InvalidSignature)
        }
        let [SCHEME, key, signed_at, bytes] = text.splitn(4, '.').collect::<Vec<_>>()[..] else {
            return Err(InvalidSignature);
        };
        let signed_at = signed_at.parse().map_err(|_| InvalidSignature)?;
        Ok(Self { key: decode(key)?, signed_at, bytes: decode(bytes)? })
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, bytes) = (BASE64.encode(self.key), BASE64.encode(self.bytes));
        write!(f, "{SCHEME}.{key}.{}.{bytes}", self.signed_at)
    }
}

impl TryFrom<String> for Signature {
    type Error = InvalidSignature;

    fn try_from(text: String) -> Result<Self, InvalidSignature> {
        text.parse()
    }
}

impl From<Signature> for String {
    fn from(signature: Signature) -> Self {
        signature.to_string()
    }
}
