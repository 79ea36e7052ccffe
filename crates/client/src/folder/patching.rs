//! Applying a patch to the files that are on the device.

use std::io::{self, Write};
use std::ops::Range;

use patchway_delta::folder::{Entry, Manifest, Patch};

use super::stock::Stock;
use super::survey::Survey;
use crate::files::MappedFile;
use crate::{ApplyOptions, Error, PatchError, Result};

/// A smaller source is copied beside the others, since a process can have only so many maps.
const MIN_MAPPED: u64 = 256 << 10;
/// Up to this many bytes of those are held in memory, and more in a file without a name.
const MAX_HELD: u64 = 32 << 20;

/// The indices of the sources that are nowhere on the device. With `must_read`, the record's word does
/// not count.
pub fn lacking_sources(
    survey: &mut Survey,
    stock: &mut Stock,
    (patch, old): (&Patch, &Manifest),
    must_read: bool,
) -> Result<Vec<usize>> {
    let mut lacking = Vec::new();
    for index in patch.sources(old)? {
        if let Some(file) = old.entries()[index].file()
            && stock.find(&file.sha256)?.is_none()
            && survey.holder(file, must_read)?.is_none()
        {
            lacking.push(index);
        }
    }
    Ok(lacking)
}

/// Brings the fresh files into the stock, and returns the new manifest.
pub fn apply(
    survey: &mut Survey,
    stock: &mut Stock,
    (patch, old): (&Patch, &Manifest),
    options: &ApplyOptions,
) -> Result<Manifest> {
    stock.make_folder()?;
    let (indices, work) = (patch.sources(old)?, &stock.path.clone());
    let sizes = indices.iter().map(|&index| old.entries()[index].size());
    let is_spooled = sizes.filter(|&size| size < MIN_MAPPED).sum::<u64>() > MAX_HELD;
    let mut spool =
        is_spooled.then(|| tempfile::tempfile_in(work)).transpose().map_err(Error::file(work))?;

    let (mut sources, mut held, mut end) = (Vec::new(), Vec::new(), 0);
    for entry in indices.into_iter().map(|index| &old.entries()[index]) {
        let mut opened = open(survey, stock, entry)?;
        let mut read = || {
            if entry.size() >= MIN_MAPPED {
                return MappedFile::of(opened.try_clone()?).map(Source::Mapped);
            }
            let out: &mut dyn Write = if let Some(spool) = &mut spool { spool } else { &mut held };
            let start = end;
            end += io::copy(&mut io::Read::take(&mut opened, entry.size()), out)? as usize;
            Ok(Source::Copied(start..end))
        };
        sources.push(read().map_err(Error::file(work))?);
    }
    let spool = spool.map(MappedFile::of).transpose().map_err(Error::file(work))?;
    let copied = spool.as_deref().unwrap_or(&held);
    let sources = sources.iter().map(|source| match source {
        Source::Mapped(file) => file,
        Source::Copied(range) => &copied[range.clone()],
    });
    stock.start_afresh();
    Ok(patch.apply(old, &Vec::from_iter(sources), stock, options)?)
}

enum Source {
    Mapped(MappedFile),
    Copied(Range<usize>),
}

/// Opens a file that has the content of `entry`.
pub fn open(survey: &mut Survey, stock: &mut Stock, entry: &Entry) -> Result<std::fs::File> {
    if let Some(file) = entry.file() {
        if let Some(name) = stock.find(&file.sha256)? {
            let path = &stock.path.join(name);
            return std::fs::File::open(path).map_err(Error::file(path));
        }
        if let Some(path) = survey.holder(file, false)? {
            return survey.open_tree().open_file(&path);
        }
    }
    Err(damaged(entry))
}

pub fn damaged(entry: &Entry) -> Error {
    let reason = format!("{:?} is missing or damaged", String::from_utf8_lossy(&entry.path));
    PatchError::WrongOld { reason }.into()
}
