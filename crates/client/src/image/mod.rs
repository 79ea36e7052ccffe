//! Applying a CrAU payload to a disk image as the payload arrives.
//!
//! Nothing of the payload is stored. A journal records the finished operations, and a call that
//! follows an interrupted one, with the same payload from its start, goes on from there.

mod state;

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::path::Path;

use patchway_delta::ApplyOptions;
use patchway_delta::crau::{self, Journal};

use self::state::State;
use crate::error::verify;
use crate::files::{self, hash_file};
use crate::private_folder::lock;
use crate::wire::{PlanOption, Sha256, Target};
use crate::{Error, Format, Result};

/// As many bytes as tell a patch's format.
const HEAD_LEN: u64 = 32;

/// The settings of [`apply`] and [`apply_in_place`].
#[derive(Default)]
pub struct Settings<'a> {
    /// The limits, and the key that the payload must be signed with.
    pub options: ApplyOptions<'a>,
    /// A hash that the result must have, besides the one that the payload states.
    pub sha256: Option<Sha256>,
    /// Where to keep the journal, if not beside the image. A device has no such place.
    pub state_dir: Option<&'a Path>,
    /// Whether a payload that ends early is simply damaged, as a file is, and leaves no draft.
    pub is_whole: bool,
    /// The part of a plan that the payload comes from, for the next update to finish.
    pub(crate) origin: Option<(PlanOption, Target)>,
}

/// The format of `patch` if it is a bare payload, and the patch from its start.
pub fn recognise(mut patch: impl Read) -> io::Result<(Option<Format>, impl Read)> {
    let mut head = Vec::new();
    patch.by_ref().take(HEAD_LEN).read_to_end(&mut head)?;
    let format = Format::of_patch(&head).ok().filter(|_| head.starts_with(b"CrAU"));
    Ok((format, io::Cursor::new(head).chain(patch)))
}

/// Turns `image` into the new image with a `crau-in-place` payload.
pub fn apply_in_place(image: &Path, payload: &mut dyn Read, settings: &Settings) -> Result<()> {
    let file = File::options().read(true).write(true).open(image).map_err(Error::file(image))?;
    let mut file = lock(file)?;
    let mut state = settings.state_for(image)?;
    if let Some(origin) = &settings.origin {
        let origin = serde_json::to_vec(origin).expect("wire types are JSON");
        state.set_origin(&origin).map_err(Error::file(image))?;
    }
    let mut payload = Watched::new(payload);
    let result = crau::apply_in_place(&mut file, &mut payload, &mut state, &settings.options);
    if result.is_ok() || !state.has_journal() {
        state.remove();
    }
    payload.explain(result)?;
    settings.verify(&file, image)
}

/// Makes `new`, which may be `old`, from a payload of either format.
///
/// A regular file appears whole or not at all. A device is written directly, and only by `crau`.
pub fn apply(old: &Path, payload: &mut dyn Read, new: &Path, settings: &Settings) -> Result<()> {
    let mut old_file = File::open(old).map_err(Error::file(old))?;
    let mut payload = Watched::new(payload);
    let is_file = is_file(new);
    let new = &if is_file { files::resolve(new).map_err(Error::file(new))? } else { new.into() };
    // A draft is renamed into place, so it must lie beside its destination.
    let mut state = if is_file { State::open(new)? } else { settings.state_for(new)? };

    let mut write = || -> Result<()> {
        let (mut target, path) = if is_file {
            state.draft()?
        } else {
            let device = File::options().read(true).write(true).open(new);
            (lock(device.map_err(Error::file(new))?)?, new.clone())
        };
        let (format, mut stream) = recognise(&mut payload).map_err(Error::file(new))?;
        if format == Some(Format::CrauInPlace) && is_file {
            state.store(&[]).map_err(Error::file(&path))?;
            copy(&mut old_file, &mut target).map_err(Error::file(&path))?;
            crau::apply_in_place(&mut target, &mut stream, &mut Vec::new(), &settings.options)?;
        } else {
            crau::apply_ab(&old_file, &mut stream, &mut target, &mut state, &settings.options)?;
        }
        settings.verify(&target, &path)?;
        if is_file {
            files::replace(&target, &path, new).map_err(Error::file(new))?;
        }
        Ok(())
    };
    let result = write();
    let result = payload.explain(result);
    // Only a payload that stopped short can do better the next time.
    if result.is_ok() || !payload.stopped || settings.is_whole || !state.has_journal() {
        state.remove();
    }
    result
}

/// The plan option that an in-place update of `image` began and did not finish.
pub(crate) fn unfinished(image: &Path) -> Option<(PlanOption, Target)> {
    let state = State::exists(image).then(|| State::open(image).ok())??;
    serde_json::from_slice(&state.origin()?).ok()
}

/// Drops what was kept for `image`, which has been updated by other means.
pub(crate) fn forget(image: &Path) {
    if let Some(Ok(state)) = State::exists(image).then(|| State::open(image)) {
        state.remove();
    }
}

impl Settings<'_> {
    fn state_for(&self, image: &Path) -> Result<State> {
        let path = files::resolve(image).map_err(Error::file(image))?;
        match self.state_dir {
            Some(folder) => State::open(&folder.join(path.file_name().unwrap_or_default())),
            None if is_file(image) => State::open(&path),
            None => Err(Error::NoStateDir(image.into())),
        }
    }

    fn verify(&self, file: &File, path: &Path) -> Result<()> {
        let Some(expected) = self.sha256 else { return Ok(()) };
        verify("the new image", hash_file(file).map_err(Error::file(path))?.0, expected)
    }
}

/// Whether `path` is a regular file, or would be if it were written.
fn is_file(path: &Path) -> bool {
    fs::metadata(path).map_or(true, |metadata| metadata.is_file())
}

fn copy(from: &mut File, to: &mut File) -> io::Result<()> {
    to.set_len(0)?;
    to.rewind()?;
    io::copy(from, to).map(drop)
}

/// Notes how a payload's reader ended, which the applier's error does not tell.
struct Watched<'a> {
    inner: &'a mut dyn Read,
    /// Whether it was asked for more than it could give.
    stopped: bool,
    /// The failure of an [`HttpStream`](crate::HttpStream).
    failure: Option<Error>,
}

impl<'a> Watched<'a> {
    fn new(inner: &'a mut dyn Read) -> Self {
        Self { inner, stopped: false, failure: None }
    }

    fn explain(&mut self, result: Result<(), impl Into<Error>>) -> Result<()> {
        result.map_err(|error| self.failure.take().unwrap_or_else(|| error.into()))
    }
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let result = self.inner.read(buffer);
        self.stopped = !buffer.is_empty() && !matches!(result, Ok(1..));
        result.map_err(|error| match error.downcast::<Error>() {
            Ok(failure) => io::Error::other(self.failure.insert(failure).to_string()),
            Err(error) => error,
        })
    }
}
