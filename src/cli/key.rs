//! Reading keys and certificates from PEM files.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use patchway_client::{PrivateKey, PublicKey, pem};

/// What `parse` finds in the file at `path`, which an error calls `noun`.
pub fn read_pem<T, E>(noun: &str, path: &Path, parse: impl Fn(&[u8]) -> Result<T, E>) -> Result<T>
where
    anyhow::Error: From<E>,
{
    let read = || -> Result<T> { Ok(parse(&pem::read(path)?)?) };
    read().with_context(|| format!("cannot read the {noun} {}", path.display()))
}

/// The RSA key of a payload.
pub fn read_key<Key, E>(path: &Path, parse: impl Fn(&str) -> Result<Key, E>) -> Result<Key>
where
    anyhow::Error: From<E>,
{
    read_pem::<_, anyhow::Error>("key", path, |file| {
        pem::refuse_ssh(file, "`openssl genrsa` makes the RSA key that a payload needs")?;
        Ok(parse(&pem::text(file))?)
    })
}

pub fn read_private_key(path: &Path) -> Result<PrivateKey> {
    read_pem("key", path, PrivateKey::from_pem)
}

pub fn read_public_keys(paths: &[PathBuf]) -> Result<Vec<PublicKey>> {
    let keys = paths.iter().map(|path| read_pem("key", path, PublicKey::all_from_pem));
    Ok(keys.collect::<Result<Vec<_>>>()?.concat())
}
