//! Names that some file systems cannot tell apart.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;

use patchway_delta::folder::Manifest;
use unicode_normalization::UnicodeNormalization;

use super::tree::{Tree, split, way_to};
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

/// The old release's entries that go. Where names ignore case, one of them can be found under a new
/// entry's path.
#[derive(Default)]
pub struct Namesakes<'a> {
    /// By their folded paths.
    paths: HashMap<Vec<u8>, &'a [u8]>,
    listings: HashMap<Vec<u8>, Vec<Vec<u8>>>,
}

impl<'a> Namesakes<'a> {
    pub fn add(&mut self, path: &'a [u8]) {
        self.paths.insert(fold(path), path);
    }

    /// Whether what stands at `path`, which the old release does not list, is one of them. It is not if
    /// their folder lists both spellings. Inode numbers cannot tell: FUSE gives each spelling its own.
    pub fn is_found_at(&mut self, path: &[u8], tree: &mut Tree) -> Result<bool> {
        let Some(&old) = self.paths.get(&fold(path)) else { return Ok(false) };
        let Some((one, other)) = way_to(old).zip(way_to(path)).find(|(one, other)| one != other)
        else {
            return Ok(false);
        };
        let folder = split(one).0;
        let listing = match self.listings.entry(folder.into()) {
            Entry::Occupied(listed) => listed.into_mut(),
            Entry::Vacant(unlisted) => unlisted.insert(tree.list(folder)?),
        };
        let is_listed = |path| listing.binary_search_by_key(&path, Vec::as_slice).is_ok();
        Ok(!(is_listed(one) && is_listed(other)))
    }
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
fn fold(name: &[u8]) -> Vec<u8> {
    match str::from_utf8(name) {
        Ok(text) if !text.is_ascii() => {
            String::from_iter(text.to_uppercase().to_lowercase().nfd()).into()
        }
        _ => name.to_ascii_lowercase(),
    }
}
