//! Applying a CrAU payload to a disk image as the payload arrives.
//!
//! Nothing of the payload is stored. A journal records the finished operations, and a call that
//! follows an interrupted one, with the same payload from its start, goes on from there.

mod destination;
mod state;
mod watched;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use patchway_delta::crau::{self, Journal};
use patchway_delta::{ApplyOptions, Error as PatchError};

use self::destination::Destination;
use self::state::State;
use self::watched::Watched;
use crate::cancel::Cancel;
use crate::error::verify;
use crate::files::{self, Attributes, Holes, Lock, Warning, lock};
use crate::wire::{PlanOption, Sha256, Target};
use crate::{Error, Format, Result};

/// As many bytes as tell a patch's format.
const HEAD_LEN: u64 = 32;

/// The settings of [`apply`] and [`apply_in_place`].
#[derive(Default)]
pub struct Settings<'a> {
    /// The limits, and the key that the payload must be signed with.
    pub options: ApplyOptions<'a>,
    /// A hash that the result must have, besides the one that the payload states. On a device it is
    /// the hash of the image, which may be shorter.
    pub sha256: Option<Sha256>,
    /// Where to keep the journal, if not beside the image. A device has no such place.
    pub state_dir: Option<&'a Path>,
    /// Whether a payload that ends early is simply damaged, as a file is, and leaves no draft.
    pub is_whole: bool,
    /// Told what the image could not keep of its owner, rights and attributes.
    pub on_warning: Option<&'a (dyn Fn(Warning) + Sync)>,
    /// The image's lock, if the caller holds it.
    pub(crate) lock: Option<&'a Lock>,
    /// The part of a plan that the payload comes from, for the next update to finish.
    pub(crate) origin: Option<(PlanOption, Target)>,
}

/// Leaves out the origin, whose URL may be signed.
impl fmt::Debug for Settings<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let ApplyOptions { max_output, max_expanded, partition, .. } = &self.options;
        formatter
            .debug_struct("Settings")
            .field("max_output", max_output)
            .field("max_expanded", max_expanded)
            .field("partition", partition)
            .field("sha256", &self.sha256)
            .field("state_dir", &self.state_dir)
            .field("is_whole", &self.is_whole)
            .finish_non_exhaustive()
    }
}

/// The format of `patch` if it is a bare payload, and the patch from its start.
///
/// # Errors
///
/// If `patch` cannot be read.
pub fn recognise(mut patch: impl Read) -> io::Result<(Option<Format>, impl Read)> {
    let mut head = Vec::new();
    patch.by_ref().take(HEAD_LEN).read_to_end(&mut head)?;
    let format = Format::of_patch(&head).ok().filter(|_| head.starts_with(b"CrAU"));
    Ok((format, io::Cursor::new(head).chain(patch)))
}

/// Turns `image` into the new image with a `crau-in-place` payload.
///
/// # Errors
///
/// [`Error::Patch`] if the payload is damaged, ends early or is for another image, and
/// [`Error::Mismatch`] if the result has the wrong hash. Also [`Error::File`], [`Error::Busy`],
/// [`Error::NoStateDir`], [`Error::Cancelled`], and the error of an
/// [`HttpStream`](crate::HttpStream).
pub fn apply_in_place(image: &Path, payload: &mut dyn Read, settings: &Settings) -> Result<()> {
    let file = File::options().read(true).write(true).open(image).map_err(Error::file(image))?;
    let mut target = Destination::new(lock(file)?, Holes::like(&[image]));
    let mut state = settings.state_for(image)?;
    if let Some(origin) = &settings.origin {
        let origin = serde_json::to_vec(origin).expect("wire types are JSON");
        state.set_origin(&origin).map_err(Error::file(image))?;
    }
    let attributes = Attributes::of(image);
    let mut payload = Watched::new(payload);
    let result = crau::apply_in_place(&mut target, &mut payload, &mut state, &settings.options);
    let result = match (payload.explain(result.map_err(Error::from)), state.foreign()) {
        (Err(error @ Error::Patch(PatchError::WrongOld { .. })), Some(folder))
            if settings.origin.is_none() =>
        {
            let advice =
                format!("{error}; another user's run left this journal, so finish it as that user");
            Err(Error::file(folder)(io::Error::other(advice)))
        }
        (result, _) => result,
    };
    if result.is_ok() || !state.has_journal() {
        state.remove();
    }
    result?;
    // The image is written, so there is nothing left to cancel.
    settings.verify(&target, image, Cancel::NEVER)?;
    settings.warn(attributes.map(|it| it.restore(&target.file)).unwrap_or_default());
    Ok(())
}

/// Makes `new`, which may be `old`, from a payload of either format.
///
/// A regular file appears whole or not at all. A device is written directly, and only by `crau`.
///
/// # Errors
///
/// As [`apply_in_place`].
pub fn apply(old: &Path, payload: &mut dyn Read, new: &Path, settings: &Settings) -> Result<()> {
    let old_file = File::open(old).map_err(Error::file(old))?;
    let mut payload = Watched::new(payload);
    let is_file = is_file(new);
    let new = &if is_file { files::resolve(new).map_err(Error::file(new))? } else { new.into() };
    // A draft is renamed into place, so it must lie beside its destination.
    let mut state = if is_file {
        files::check_replaceable(new).map_err(Error::file(new))?;
        State::open(new, settings.lock)?
    } else {
        settings.state_for(new)?
    };

    let cancel = Cancel(settings.options.cancel);
    let mut write = || -> Result<()> {
        let (mut target, path) = if is_file {
            let (draft, path) = state.draft()?;
            (Destination::new(draft, Holes::like(&[new, old])), path)
        } else {
            let device = File::options().read(true).write(true).open(new);
            (Destination::new(lock(device.map_err(Error::file(new))?)?, Holes::Fill), new.clone())
        };
        let (format, mut stream) = recognise(&mut payload).map_err(Error::file(new))?;
        if format == Some(Format::CrauInPlace) && is_file {
            state.store(&[]).map_err(Error::file(&path))?;
            target.copy(cancel.reader(&old_file)).map_err(Error::file(&path))?;
            crau::apply_in_place(&mut target, &mut stream, &mut Vec::new(), &settings.options)?;
        } else {
            crau::apply_ab(&old_file, &mut stream, &mut target, &mut state, &settings.options)?;
        }
        settings.verify(&target, &path, cancel)?;
        if is_file {
            settings.warn(files::replace(&target.file, &path, new).map_err(Error::file(new))?);
        }
        Ok(())
    };
    let result = write();
    let result = payload.explain(result);
    // Only a call that was cancelled, or whose payload stopped short, can do better the next time.
    let can_resume =
        matches!(result, Err(Error::Cancelled)) || payload.stopped && !settings.is_whole;
    if result.is_ok() || !can_resume || !state.has_journal() {
        state.remove();
    }
    result
}

/// The plan option that an in-place update of `image` began and did not finish.
pub(crate) fn unfinished(image: &Path, lock: &Lock) -> Option<(PlanOption, Target)> {
    serde_json::from_slice(&State::existing(image, lock)?.origin()?).ok()
}

/// Drops what was kept for `image`, which has been updated by other means.
pub(crate) fn forget(image: &Path, lock: &Lock) {
    if let Some(state) = State::existing(image, lock) {
        state.remove();
    }
}

impl Settings<'_> {
    fn state_for(&self, image: &Path) -> Result<State> {
        let path = files::resolve(image).map_err(Error::file(image))?;
        match self.state_dir {
            Some(folder) => State::open(&folder.join(path.file_name().unwrap_or_default()), None),
            None if is_file(image) => State::open(&path, self.lock),
            None => Err(Error::NoStateDir(image.into())),
        }
    }

    fn verify(&self, target: &Destination, path: &Path, cancel: Cancel) -> Result<()> {
        let Some(expected) = self.sha256 else { return Ok(()) };
        verify("the new image", target.hash(expected, cancel).map_err(Error::file(path))?, expected)
    }

    fn warn(&self, warnings: Vec<Warning>) {
        warnings.into_iter().for_each(self.on_warning.unwrap_or(&drop));
    }
}

/// Whether `path` is a regular file, or would be if it were written.
fn is_file(path: &Path) -> bool {
    fs::metadata(path).map_or(true, |metadata| metadata.is_file())
}
