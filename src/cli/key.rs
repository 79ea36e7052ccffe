//! Reading a PEM file however it was saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};

/// Far above any key, so that an image named by mistake is not read whole.
const MAX_LEN: u64 = 1 << 20;

/// The key that `parse` finds in the file at `path`.
pub fn read_key<Key, E>(path: &Path, parse: impl Fn(&str) -> Result<Key, E>) -> Result<Key>
where
    anyhow::Error: From<E>,
{
    let read = || -> Result<Key> {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_LEN).read_to_end(&mut bytes)?;
        Ok(parse(&ascii(&bytes))?)
    };
    read().with_context(|| format!("cannot read the key {}", path.display()))
}

/// PEM is ASCII, so dropping all other bytes undoes byte-order marks, UTF-16 and no-break spaces.
fn ascii(bytes: &[u8]) -> String {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    bytes.iter().copied().filter(is_text).map(char::from).collect()
}
