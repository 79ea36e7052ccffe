//! A patch between two folders: what becomes of each old entry, and a native patch inside.
//!
//! The old segments of that one are the old listing and the *sources*. Its new segments are the new
//! `listing` and the *fresh* files, whose content the old folder lacks.

mod apply;
#[cfg(feature = "generate")]
mod generate;
#[cfg(feature = "generate")]
mod lending;
pub mod listing;

use std::fmt;

#[cfg(feature = "generate")]
pub use self::generate::generate;
use super::{Digest, Manifest};
use crate::bytes::Reader;
use crate::error::ensure;
use crate::revision::Revision;
use crate::{Error, Result, native};

pub const MAGIC: &[u8] = b"PWAF";

/// A native patch between two folders.
pub struct Patch<'a> {
    pub(crate) old_sha256: Digest,
    pub(crate) new_sha256: Digest,
    /// The start of the new manifest. The rest of that is derived.
    pub(crate) new_state: Digest,
    /// Runs of [`Fate`]s.
    pub(crate) fates: &'a [u8],
    pub(crate) inner: &'a [u8],
}

/// What becomes of an old entry.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Fate {
    change: Change,
    is_source: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Change {
    #[default]
    Kept = 0,
    /// It stays a file with the same mode, and gets fresh content.
    Rewritten = 1,
    Removed = 2,
}

/// A run is a varint: its length less 1, then a bit for a source, then two for the change.
const SOURCE_SHIFT: u32 = 2;
const RUN_SHIFT: u32 = 3;

impl<'a> Patch<'a> {
    /// Whether `patch` starts as one between two folders does.
    pub fn is_one(patch: &[u8]) -> bool {
        patch.starts_with(MAGIC)
    }

    /// Reads a patch's envelope.
    ///
    /// # Errors
    ///
    /// [`Error::Corrupt`], or [`Error::Unsupported`] if it is of a later revision or not for folders.
    pub fn parse(patch: &'a [u8]) -> Result<Self> {
        if !Self::is_one(patch) {
            return Err(Error::unsupported("the patch is for a file, not for a folder"));
        }
        let (revision, mut reader) = native::format::open_envelope(patch)?;
        ensure!(revision >= Revision::Two, "revision 1 has no folders");
        Ok(Self {
            old_sha256: reader.array()?,
            new_sha256: reader.array()?,
            new_state: reader.array()?,
            fates: reader.counted()?,
            inner: reader.remaining(),
        })
    }

    /// The hash of the release that it applies to.
    pub fn old_sha256(&self) -> Digest {
        self.old_sha256
    }

    /// The hash of the release that it makes.
    pub fn new_sha256(&self) -> Digest {
        self.new_sha256
    }

    /// The indices of the entries of `old` whose content [`Self::apply`] needs.
    ///
    /// # Errors
    ///
    /// [`Error::WrongOld`] or [`Error::Corrupt`].
    pub fn sources(&self, old: &Manifest) -> Result<Vec<usize>> {
        let fates = self.fates(old)?;
        Ok((0..fates.len()).filter(|&index| fates[index].is_source).collect())
    }

    /// One for each entry of `old`.
    fn fates(&self, old: &Manifest) -> Result<Vec<Fate>> {
        if old.sha256() != self.old_sha256 {
            return Err(Error::wrong_old("it is not the folder that the patch was made for"));
        }
        let (mut runs, mut fates) = (Reader::new(self.fates, "the list of fates"), Vec::new());
        while !runs.remaining().is_empty() {
            let run = runs.varint()?;
            let changes = [Change::Kept, Change::Rewritten, Change::Removed];
            let change = changes.into_iter().find(|&it| it as u64 == run % (1 << SOURCE_SHIFT));
            let change = change.ok_or_else(|| Error::corrupt("an entry has an unknown fate"))?;
            let (more, left) = (run >> RUN_SHIFT, old.entries().len() - fates.len());
            ensure!(more < left as u64, "it has more fates than the old folder has entries");
            let fate = Fate { change, is_source: run >> SOURCE_SHIFT & 1 != 0 };
            fates.extend(std::iter::repeat_n(fate, more as usize + 1));
        }
        fates.resize(old.entries().len(), Fate::default());
        for (fate, entry) in fates.iter().zip(old.entries()) {
            let has_content = fate.is_source || fate.change == Change::Rewritten;
            ensure!(
                !has_content || entry.file().is_some(),
                "it takes a link or a folder for a file"
            );
        }
        Ok(fates)
    }

    #[cfg(feature = "generate")]
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = MAGIC.to_vec();
        let revision = native::native_revision(self.inner).unwrap_or(0).max(Revision::Two as u32);
        crate::bytes::put_varint(&mut out, revision.into());
        out.extend([self.old_sha256, self.new_sha256, self.new_state].as_flattened());
        crate::bytes::put_counted(&mut out, self.fates);
        out.extend(self.inner);
        out.extend(crc32fast::hash(&out).to_le_bytes());
        out
    }
}

impl fmt::Debug for Patch<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Patch").finish_non_exhaustive()
    }
}

/// The kept entries at the end are left off.
#[cfg(feature = "generate")]
fn runs_of(fates: &[Fate]) -> Vec<u8> {
    let end = fates.iter().rposition(|&fate| fate != Fate::default()).map_or(0, |last| last + 1);
    let mut runs = Vec::new();
    for run in fates[..end].chunk_by(Fate::eq) {
        let fate = u64::from(run[0].is_source) << SOURCE_SHIFT | run[0].change as u64;
        crate::bytes::put_varint(&mut runs, (run.len() as u64 - 1) << RUN_SHIFT | fate);
    }
    runs
}
