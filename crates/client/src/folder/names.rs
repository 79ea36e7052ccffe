//! Names that some file systems cannot tell apart.

use std::collections::HashMap;
use std::io;

use patchway_delta::folder::{Entry, Manifest};
use unicode_normalization::UnicodeNormalization;

use super::system::identity;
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
        scratch.make_folder(split(one).1)?;
        let is_alike = scratch.metadata(split(other).1)?.is_some();
        scratch.remove_folder(split(one).1)?;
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
    entries: HashMap<Vec<u8>, Vec<&'a Entry>>,
    /// What each folder that has been listed holds, by folded name.
    spellings: HashMap<Vec<u8>, Spellings>,
}

type Spellings = HashMap<Vec<u8>, Vec<Vec<u8>>>;

impl<'a> Namesakes<'a> {
    pub fn add(&mut self, entry: &'a Entry) {
        self.entries.entry(fold(&entry.path)).or_default().push(entry);
    }

    /// The one that stands at `path`, where something has been found that the old release does not list.
    pub fn found_at(&mut self, path: &[u8], tree: &mut Tree) -> Result<Option<&'a Entry>> {
        'entries: for entry in self.entries.get(&fold(path)).cloned().unwrap_or_default() {
            for (one, other) in way_to(&entry.path).zip(way_to(path)) {
                if !self.are_one(one, other, tree)? {
                    continue 'entries;
                }
            }
            return Ok(Some(entry));
        }
        Ok(None)
    }

    /// Whether two paths into one folder lead to the same entry. Both lead somewhere, and fold alike.
    fn are_one(&mut self, one: &[u8], other: &[u8], tree: &mut Tree) -> Result<bool> {
        let ((folder, name), other_name) = (split(one), split(other).1);
        if name == other_name {
            return Ok(true);
        }
        if !self.spellings.contains_key(folder) {
            self.spellings.insert(folder.into(), spellings(folder, tree)?);
        }
        let alike = self.spellings[folder].get(&fold(name)).map_or(&[][..], Vec::as_slice);
        let is_listed = |name| alike.iter().any(|listed| listed == name);
        // Inode numbers come last: FUSE gives each spelling its own, and hard links share one.
        Ok(alike.len() == 1
            || !(is_listed(name) && is_listed(other_name))
                && tree.metadata(one)?.as_ref().map(identity)
                    == tree.metadata(other)?.as_ref().map(identity))
    }
}

fn spellings(folder: &[u8], tree: &mut Tree) -> Result<Spellings> {
    let mut spellings = Spellings::new();
    for path in tree.list(folder)? {
        let name = split(&path).1;
        spellings.entry(fold(name)).or_default().push(name.into());
    }
    Ok(spellings)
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
