//! Reading keys and certificates from PEM files.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use patchway_client::{PrivateKey, PublicKey, pem};

/// Far above any bundle of certificates, so that an image named by mistake is not read whole.
const MAX_LEN: u64 = 4 << 20;

/// What `parse` finds in the file at `path`, which an error calls `noun`.
pub fn read_pem<T, E>(noun: &str, path: &Path, parse: impl Fn(&[u8]) -> Result<T, E>) -> Result<T>
where
    anyhow::Error: From<E>,
{
    let read = || -> Result<T> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_LEN).read_to_end(&mut bytes)?;
        ensure!((bytes.len() as u64) < MAX_LEN, "it is too large for a PEM file");
        Ok(parse(&bytes)?)
    };
    read().with_context(|| format!("cannot read the {noun} {}", path.display()))
}

/// The RSA key of a payload.
pub fn read_key<Key, E>(path: &Path, parse: impl Fn(&str) -> Result<Key, E>) -> Result<Key>
where
    anyhow::Error: From<E>,
{
    read_pem("key", path, |file| parse(&pem::text(file)))
}

pub fn read_private_key(path: &Path) -> Result<PrivateKey> {
    read_pem("key", path, PrivateKey::from_pem)
}

pub fn read_public_keys(paths: &[PathBuf]) -> Result<Vec<PublicKey>> {
    let keys = paths.iter().map(|path| read_pem("key", path, PublicKey::all_from_pem));
    Ok(keys.collect::<Result<Vec<_>>>()?.concat())
}
