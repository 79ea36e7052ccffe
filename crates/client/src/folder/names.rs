//! Names that some file systems cannot tell apart.

use std::collections::HashMap;
use std::io;

use patchway_delta::folder::Manifest;
use unicode_normalization::UnicodeNormalization;

use super::tree::{Tree, split};
use crate::{Error, Result};

/// Trades a complete list for a message that can be read.
const MAX_WARNINGS: usize = 10;

/// What a publisher should know about a folder: that it is empty, or has names that collide on some
/// devices.
pub fn warnings(manifest: &Manifest) -> Vec<String> {
    if manifest.entries().is_empty() {
        return vec!["the folder is empty, so it removes the release's files from every client that takes it".into()];
    }
    let collisions = collisions(manifest);
    let warning = |&(one, other): &(&[u8], &[u8])| {
        format!(
            "{}, so a device whose file system ignores that cannot install it",
            describe(one, other)
        )
    };
    let mut warnings = Vec::from_iter(collisions.iter().take(MAX_WARNINGS).map(warning));
    if let more @ 1.. = collisions.len() - warnings.len() {
        warnings.push(format!("{more} more pairs of names collide likewise"));
    }
    warnings
}

/// Fails if the file system of `scratch`, an empty folder, takes two of a release's names for one.
pub fn check(manifest: &Manifest, scratch: &mut Tree, folder: &std::path::Path) -> Result<()> {
    for (one, other) in collisions(manifest) {
        scratch.at(split(one).1, |folder, name| folder.create_dir(name))?;
        let is_alike = scratch.metadata(split(other).1)?.is_some();
        scratch.at(split(one).1, |folder, name| folder.remove_dir(name))?;
        if is_alike {
            let why = format!("{}, and this file system cannot hold both", describe(one, other));
            return Err(Error::file(folder)(io::Error::other(why)));
        }
    }
    Ok(())
}

fn describe(one: &[u8], other: &[u8]) -> String {
    let [one, other] = [one, other].map(String::from_utf8_lossy);
    format!("the release's {one:?} and {other:?} differ only in case or Unicode form")
}

/// Pairs of paths in one folder whose last names are alike once they are folded.
fn collisions(manifest: &Manifest) -> Vec<(&[u8], &[u8])> {
    // The names seen in each of the folders that hold the entry.
    let (mut seen, mut pairs) = (Vec::new(), Vec::new());
    for entry in manifest.entries() {
        let depth = entry.path.iter().filter(|&&byte| byte == b'/').count();
        seen.resize_with(depth + 1, HashMap::new);
        if let Some(earlier) = seen[depth].insert(fold(split(&entry.path).1), &entry.path[..]) {
            pairs.push((earlier, &entry.path[..]));
        }
    }
    pairs
}

/// By way of upper case, since some letters have two lower-case forms.
pub fn fold(name: &[u8]) -> Vec<u8> {
    match str::from_utf8(name) {
        Ok(text) if !text.is_ascii() => {
            String::from_iter(text.to_uppercase().to_lowercase().nfd()).into()
        }
        _ => name.to_ascii_lowercase(),
    }
}
