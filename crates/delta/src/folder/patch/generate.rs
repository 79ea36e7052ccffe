//! Compares two folders entry by entry, and diffs the files that changed as one.

use std::collections::{HashMap, HashSet};

use super::listing::{self, Origin};
use super::{Change, Fate, Patch, lending, runs_of};
use crate::folder::{Digest, Entry, Manifest};
use crate::native::{self, NamedFile};
use crate::{DiffOptions, Result};

/// What `explain` calls the listing.
const LISTING_NAME: &[u8] = b"(names and sizes)";

/// The patch between two files, if both are folders' archives.
pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Option<Vec<u8>>> {
    let (old_archive, new_archive) = (old, new);
    let (Ok(old), Ok(new)) =
        rayon::join(|| Manifest::of_archive(old), || Manifest::of_archive(new))
    else {
        return Ok(None);
    };
    let Comparison { mut fates, rewritten, added, fresh } = Comparison::of(&old, &new);
    let (old_files, new_files) = (files(&old, old_archive), files(&new, new_archive));
    let fresh = Vec::from_iter(fresh.into_iter().map(|index| new_files[index]));
    let is_source = Vec::from_iter(fates.iter().map(|fate| fate.is_source));
    for index in lending::choose(&old_files, &is_source, &fresh, options.monitor())? {
        fates[index].is_source = true;
    }

    let (old_listing, new_listing) = (listing::of_old(&old), listing::of_new(&rewritten, &added));
    let listing = |bytes| std::iter::once(NamedFile { name: LISTING_NAME, bytes });
    let sources = old_files.iter().zip(&fates).filter(|(_, fate)| fate.is_source);
    let sources = Vec::from_iter(listing(&old_listing).chain(sources.map(|(file, _)| *file)));
    let fresh = Vec::from_iter(listing(&new_listing).chain(fresh));
    let patch = Patch {
        old_sha256: old.sha256(),
        new_sha256: new.sha256(),
        new_state: *new.as_bytes().first_chunk().expect("a manifest starts with its state"),
        fates: &runs_of(&fates),
        inner: &native::generate_for_files(&sources, &fresh, options)?,
    };
    Ok(Some(patch.to_bytes()))
}

/// One for each entry. Only a file has bytes.
fn files<'a>(manifest: &'a Manifest, archive: &'a [u8]) -> Vec<NamedFile<'a>> {
    let file = |(index, entry): (usize, &'a Entry)| NamedFile {
        name: &entry.path,
        bytes: manifest.content_in(archive, index),
    };
    manifest.entries().iter().enumerate().map(file).collect()
}

struct Comparison<'a> {
    /// The sources so far are the old contents that the new folder lacks.
    fates: Vec<Fate>,
    /// The old and the new size of each such file.
    rewritten: Vec<(u64, u64)>,
    added: Vec<(&'a Entry, Origin)>,
    /// The indices of the new files that have bytes, and are no copies.
    fresh: Vec<usize>,
}

impl<'a> Comparison<'a> {
    fn of(old: &Manifest, new: &'a Manifest) -> Self {
        let content = |entry: &Entry| Some(entry.file().filter(|file| file.size > 0)?.sha256);
        let holders = old.entries().iter().enumerate().rev();
        let holders: HashMap<Digest, usize> =
            holders.filter_map(|(index, entry)| Some((content(entry)?, index))).collect();

        let removed = Fate { change: Change::Removed, is_source: false };
        let mut fates = vec![removed; old.entries().len()];
        let (mut rewritten, mut added, mut fresh) = (Vec::new(), Vec::new(), Vec::new());
        for (index, entry) in new.entries().iter().enumerate() {
            let copied = content(entry).and_then(|it| holders.get(&it)).copied();
            if copied.is_none() && entry.size() > 0 {
                fresh.push(index);
            }
            match old.find(&entry.path).map(|at| (at, &old.entries()[at])) {
                Some((at, was)) if was == entry => fates[at].change = Change::Kept,
                Some((at, was))
                    if copied.is_none()
                        && was.file().is_some()
                        && was.kind.code() == entry.kind.code() =>
                {
                    fates[at].change = Change::Rewritten;
                    rewritten.push((was.size(), entry.size()));
                }
                _ => added.push((entry, copied.map_or(Origin::Fresh, Origin::Old))),
            }
        }

        // With nothing to make, nothing needs to be read.
        if !fresh.is_empty() {
            let mut seen: HashSet<_> = new.entries().iter().filter_map(content).collect();
            for (fate, entry) in fates.iter_mut().zip(old.entries()) {
                fate.is_source = content(entry).is_some_and(|it| seen.insert(it));
            }
        }
        Self { fates, rewritten, added, fresh }
    }
}
