//! Changing a folder without a server.

use std::fmt;
use std::io;
use std::path::Path;
use std::rc::Rc;

use patchway_delta::folder::{Manifest, Patch};

use super::record::Record;
use super::survey::Survey;
use super::tree::Tree;
use super::{Changed, Exclude, Installation, Place, patching};
use crate::cancel::Cancel;
use crate::error::verify;
use crate::files::Lock;
use crate::staging::Staging;
use crate::wire::Sha256;
use crate::{ApplyOptions, Error, PatchError, Result};

/// The settings of [`apply`].
#[derive(Default)]
#[non_exhaustive]
pub struct Settings<'a> {
    /// The limits, and the means to watch and to cancel.
    pub options: ApplyOptions<'a>,
    /// The hash that the new folder must have as a release.
    pub sha256: Option<Sha256>,
    /// What the old folder holds beside the release that the patch was made from.
    pub exclude: Option<Exclude<'a>>,
}

impl fmt::Debug for Settings<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Settings")
            .field("options", &self.options)
            .field("sha256", &self.sha256)
            .finish_non_exhaustive()
    }
}

/// Makes `folder` the release that an update has [only downloaded](crate::UpdateOptions::download_only),
/// or finishes a switch that was interrupted. `None` means that there was nothing to do.
///
/// # Errors
///
/// [`Error::Busy`] while an update of the folder is running. [`Error::File`], also if the new release
/// needs a file that has been lost since the download: an update then fetches that.
pub fn switch(folder: &Path) -> Result<Option<Changed>> {
    let place = Place::of(folder).map_err(Error::file(folder))?;
    if place.path.is_file() {
        return Err(Error::file(folder)(io::ErrorKind::NotADirectory.into()));
    }
    with_installation(&place, Cancel::NEVER, |installation| match installation.switch()? {
        None if installation.is_waiting() || installation.is_switching() => {
            let why = "a file has been lost or damaged since the download; update it again";
            Err(Error::file(folder)(io::Error::other(why)))
        }
        None if !installation.exists() => {
            let why = "there is no such folder, and no release is waiting for it";
            Err(Error::file(folder)(io::Error::new(io::ErrorKind::NotFound, why)))
        }
        changed => Ok(changed),
    })
}

/// Makes `new` what `patch` makes of the folder `old`. It is `old` itself, or missing, or empty, and
/// changes only as a whole.
///
/// # Errors
///
/// [`Error::Patch`], [`Error::File`], [`Error::Busy`], [`Error::Cancelled`], or [`Error::Mismatch`]
/// for another hash than [`Settings::sha256`].
pub fn apply(old: &Path, patch: &[u8], new: &Path, settings: &Settings) -> Result<Changed> {
    let (patch, cancel) = (&Patch::parse(patch)?, Cancel(settings.options.cancel));
    if let Some(expected) = settings.sha256 {
        verify("the patch's folder", patch.new_sha256().into(), expected)?;
    }
    let from = Place::of(old).map_err(Error::file(old))?;
    let to = Place::of(new).map_err(Error::file(new))?;
    let old_tree = Tree::open(&from.path)?;
    with_installation(&to, cancel, |installation| {
        if from.path == to.path {
            return apply_in_place(installation, patch, settings);
        }
        if to.path.starts_with(&from.path) || !installation.survey.is_blank()? {
            let why = "the new folder must be the old one, or an empty or missing one outside it";
            return Err(Error::file(new)(io::Error::other(why)));
        }
        let survey = &mut Survey::new(Some(old_tree), Record::read(&from.record())?, cancel);
        let old = identify(survey, &[patch.old_sha256()], settings)?;
        let stock = &mut installation.stock;
        let new = patching::apply(survey, stock, (patch, &old), &settings.options)?;
        installation.survey.set_base(None);
        let changes = installation.plan(new.into())?;
        for entry in changes.lacking.iter().map(|&index| &changes.new.entries()[index]) {
            let stock = &mut installation.stock;
            let mut file = patching::open(survey, stock, entry)?;
            let (_, sha256) = stock.add(&mut file)?;
            entry.file().map_or(Ok(()), |it| {
                verify("a file of the old folder", sha256, it.sha256.into())
            })?;
        }
        installation.commit(changes).inspect(|_| installation.forget())
    })
}

fn apply_in_place(
    installation: &mut Installation,
    patch: &Patch,
    settings: &Settings,
) -> Result<Changed> {
    let has_record = installation.base().is_some();
    let mut release =
        identify(&mut installation.survey, &[patch.old_sha256(), patch.new_sha256()], settings)?;
    installation.adopt(release.clone());
    if release.sha256() != patch.new_sha256() {
        release = installation.apply(patch, &release, &settings.options)?.into();
    }
    let changes = installation.plan(release)?;
    if let Some(&index) = changes.lacking.first() {
        return Err(patching::damaged(&changes.new.entries()[index]));
    }
    let changed = installation.commit(changes)?;
    if !has_record {
        installation.forget();
    }
    Ok(changed)
}

/// The folder's release, which must have one of these hashes: by its record, or else by its files.
fn identify(survey: &mut Survey, hashes: &[[u8; 32]], settings: &Settings) -> Result<Rc<Manifest>> {
    let is_wanted = |manifest: &Rc<Manifest>| hashes.contains(&manifest.sha256());
    let manifest = match survey.base().map(|base| base.manifest.clone()).filter(is_wanted) {
        None => survey.scan(settings.exclude)?.map(Rc::new).filter(is_wanted),
        recorded => recorded,
    };
    let reason = "the folder has other files than the one that the patch was made from".into();
    let manifest = manifest.ok_or(PatchError::WrongOld { reason })?;
    survey.set_base(Some(Record::unstamped("", manifest.clone())));
    Ok(manifest)
}

fn with_installation<T>(
    place: &Place,
    cancel: Cancel,
    work: impl FnOnce(&mut Installation) -> Result<T>,
) -> Result<T> {
    let (_lock, staging) = (Lock::beside(&place.anchor)?, Staging::beside(&place.anchor));
    let mut installation = Installation::open(place, &staging, None, cancel)?;
    let result = work(&mut installation);
    if result.is_err() {
        installation.make_room();
    }
    installation.tidy();
    staging.keep_only(|_| true);
    result
}
