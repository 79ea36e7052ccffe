//! Signatures: RSA with PKCS #1 v1.5 padding, over SHA-256.

use std::fmt;

use prost::Message;
use rsa::pkcs1::{DecodeRsaPrivateKey, DecodeRsaPublicKey};
use rsa::pkcs8::{DecodePrivateKey, DecodePublicKey};
use rsa::traits::PublicKeyParts;
use rsa::{Pkcs1v15Sign, RsaPrivateKey, RsaPublicKey};
use sha2::Sha256;

use super::format::{Hash, Signatures};
use crate::{Error, Result};

/// The sizes that update_engine takes.
const KEY_BITS: [usize; 2] = [2048, 4096];

/// Why a text is not a usable key. It never quotes the key.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct KeyError(String);

/// The private key that signs payloads.
#[derive(Clone)]
pub struct SigningKey(RsaPrivateKey);

/// The public key that a payload must be signed for.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct VerifyingKey(RsaPublicKey);

impl SigningKey {
    /// Reads an unencrypted RSA key of 2048 or 4096 bits, in PKCS #8 or PKCS #1 form.
    ///
    /// # Errors
    ///
    /// Unless `text` holds exactly one such key.
    pub fn from_pem(text: &str) -> Result<Self, KeyError> {
        let key = match pem_block(text, "PRIVATE KEY")? {
            (true, pem) => RsaPrivateKey::from_pkcs1_pem(&pem).ok(),
            (false, pem) => RsaPrivateKey::from_pkcs8_pem(&pem).ok(),
        };
        usable(key).map(Self)
    }

    /// The public half.
    pub fn verifying_key(&self) -> VerifyingKey {
        VerifyingKey(self.0.to_public_key())
    }
}

#[cfg(feature = "generate")]
impl SigningKey {
    /// The length of what [`sign`](Self::sign) returns, which the signed manifest must state.
    pub(super) fn signatures_len(&self, major: super::format::Major) -> usize {
        wrap(vec![0; self.0.size()], major).len()
    }

    /// A `Signatures` message. The randomness only blinds the key: the result is always the same.
    pub(super) fn sign(&self, hash: &Hash, major: super::format::Major) -> Result<Vec<u8>> {
        let padding = Pkcs1v15Sign::new::<Sha256>();
        let signed = self.0.sign_with_rng(&mut rsa::rand_core::OsRng, padding, hash);
        Ok(wrap(signed.map_err(std::io::Error::other)?, major))
    }
}

#[cfg(feature = "generate")]
fn wrap(data: Vec<u8>, major: super::format::Major) -> Vec<u8> {
    use super::format::{Major, Signature};
    let (version, unpadded_size) = match major {
        Major::InPlace => (Some(2), None),
        Major::Ab => (None, Some(data.len() as u32)),
    };
    let signature = Signature { version, data: Some(data), unpadded_size };
    Signatures { signatures: vec![signature] }.encode_to_vec()
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").finish_non_exhaustive()
    }
}

impl VerifyingKey {
    /// Reads an RSA key of 2048 or 4096 bits, as `openssl rsa -pubout` writes it or in PKCS #1 form.
    ///
    /// # Errors
    ///
    /// Unless `text` holds exactly one such key.
    pub fn from_pem(text: &str) -> Result<Self, KeyError> {
        let key = match pem_block(text, "PUBLIC KEY")? {
            (true, pem) => RsaPublicKey::from_pkcs1_pem(&pem).ok(),
            (false, pem) => RsaPublicKey::from_public_key_pem(&pem).ok(),
        };
        usable(key).map(Self)
    }

    /// Insists that the `Signatures` message holds this key's signature of `hash`.
    pub(super) fn verify(&self, what: &str, hash: &Hash, message: &[u8]) -> Result<()> {
        let signatures = Signatures::decode(message).unwrap_or_default().signatures;
        let holds = signatures.iter().any(|signature| {
            let data = signature.data();
            let data = signature.unpadded_size.map_or(Some(data), |len| data.get(..len as usize));
            data.is_some_and(|data| {
                self.0.verify(Pkcs1v15Sign::new::<Sha256>(), hash, data).is_ok()
            })
        });
        let reason = || format!("{what} was signed with another key, or has been altered");
        holds.then_some(()).ok_or_else(|| Error::Signature { reason: reason() })
    }
}

fn usable<K: PublicKeyParts>(key: Option<K>) -> Result<K, KeyError> {
    let key = key.ok_or_else(|| KeyError("the key is damaged, or is not an RSA key".into()))?;
    match key.n().bits() {
        bits if KEY_BITS.contains(&bits) => Ok(key),
        bits => Err(KeyError(format!("the key has {bits} bits, and must have 2048 or 4096"))),
    }
}

/// Whether the block of `text` with this label is PKCS #1, and the block in the strict form that
/// the decoder wants, whatever an editor has done to its lines.
fn pem_block(text: &str, label: &str) -> Result<(bool, String), KeyError> {
    if text.contains("ENCRYPTED PRIVATE KEY") || text.contains("4,ENCRYPTED") {
        return Err(KeyError("the key is encrypted; decrypt it with `openssl pkey`".into()));
    }
    let block = |(is_pkcs1, prefix)| {
        let [begin, end] = ["BEGIN", "END"].map(|it| format!("-----{it} {prefix}{label}-----"));
        let (body, rest) = text.split_once(&begin)?.1.split_once(&end)?;
        if rest.contains(&format!("{label}-----")) {
            return Some(Err(KeyError("there are several keys; give one".into())));
        }
        let body: Vec<_> = body.chars().filter(|it| !it.is_whitespace()).collect();
        let lines: Vec<_> = body.chunks(64).map(String::from_iter).collect();
        Some(Ok((is_pkcs1, format!("{begin}\n{}\n{end}\n", lines.join("\n")))))
    };
    [(false, ""), (true, "RSA ")].into_iter().find_map(block).unwrap_or_else(|| {
        Err(KeyError(format!("expected an RSA key in PEM form, from BEGIN {label} to END {label}")))
    })
}
