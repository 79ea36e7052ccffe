//! The publisher's Ed25519 keys, in the PEM forms that OpenSSL reads and writes.

use std::io;

use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{
    DecodePrivateKey, DecodePublicKey, EncodePrivateKey, EncodePublicKey, KeypairBytes,
};
use ed25519_dalek::{SigningKey, VerifyingKey};

use crate::pem::{self, Block, InvalidPem};
use crate::wire::{Release, Signature};

const PRIVATE: &str = "PRIVATEKEY";
const PUBLIC: &str = "PUBLICKEY";
const INSTEAD_OF_SSH: &str = "`patchway keygen` makes a pair of keys to sign releases with";

/// The key that signs releases. It stays with the publisher.
#[derive(Clone, Debug)]
pub struct PrivateKey(SigningKey);

/// The key with which clients check a [`PrivateKey`]'s signatures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey(VerifyingKey);

fn invalid<T>(reason: &str) -> Result<T, InvalidPem> {
    Err(InvalidPem(reason.into()))
}

impl PrivateKey {
    /// A new key, from the system's randomness.
    ///
    /// # Errors
    ///
    /// If the system gives no randomness.
    pub fn generate() -> io::Result<Self> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)?;
        Ok(Self(SigningKey::from_bytes(&secret)))
    }

    /// The one PKCS#8 key in a PEM file.
    ///
    /// # Errors
    ///
    /// If the file holds no usable Ed25519 private key.
    pub fn from_pem(file: &[u8]) -> Result<Self, InvalidPem> {
        pem::refuse_ssh(file, INSTEAD_OF_SSH)?;
        let blocks = pem::blocks(file)?;
        let private: Vec<_> = blocks.iter().filter(|it| it.label.ends_with(PRIVATE)).collect();
        match private[..] {
            [] if blocks[0].label.ends_with(PUBLIC) => {
                invalid("it is a public key, and signing needs the private one")
            }
            [] => invalid("it holds no private key"),
            [block] if block.label.starts_with("ENCRYPTED") => invalid(pem::ENCRYPTED),
            [block] => SigningKey::from_pkcs8_der(&block.der)
                .map(Self)
                .or_else(|_| invalid("it is not an Ed25519 key in PKCS#8 form")),
            _ => invalid("it holds several private keys"),
        }
    }

    /// The key as PKCS#8, without the public half, which many versions of OpenSSL cannot read.
    pub fn to_pem(&self) -> String {
        let bytes = KeypairBytes { secret_key: self.0.to_bytes(), public_key: None };
        bytes.to_pkcs8_pem(LineEnding::LF).expect("a key of fixed size encodes").to_string()
    }

    /// Its public half.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verifying_key())
    }

    /// Signs `release` as of `signed_at`, in milliseconds since the Unix epoch.
    /// [`Client::sign`](crate::Client::sign) chooses that time.
    pub fn sign(&self, release: &Release, signed_at: u64) -> Signature {
        Signature::new(&self.0, release, signed_at)
    }
}

impl PublicKey {
    /// All the keys in a PEM file: at least one, and nothing else.
    ///
    /// # Errors
    ///
    /// If the file holds no usable Ed25519 public key.
    pub fn all_from_pem(file: &[u8]) -> Result<Vec<Self>, InvalidPem> {
        pem::refuse_ssh(file, INSTEAD_OF_SSH)?;
        let key = |Block { label, der }: &Block| {
            if label.ends_with(PRIVATE) {
                return invalid(
                    "it holds a private key, which must stay with the publisher; \
                     `openssl pkey -in FILE -pubout` prints the public one",
                );
            }
            VerifyingKey::from_public_key_der(der)
                .map(Self)
                .or_else(|_| invalid("it holds something other than an Ed25519 public key"))
        };
        pem::blocks(file)?.iter().map(key).collect()
    }

    /// The key as a `SubjectPublicKeyInfo`.
    pub fn to_pem(&self) -> String {
        self.0.to_public_key_pem(LineEnding::LF).expect("a key of fixed size encodes")
    }

    /// Whether `signature` names this key.
    pub(crate) fn is_named_by(&self, signature: &Signature) -> bool {
        self.0.as_bytes() == signature.key()
    }
}
