//! What a folder holds.

use std::cmp::Ordering;

use super::Digest;
use crate::matches::common_prefix;

/// A file, a link or a folder inside a release.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its names from the top, with `/` between them. They need not be UTF-8.
    pub path: Vec<u8>,
    /// What it is.
    pub kind: Kind,
}

/// All that a release keeps of an entry. The archive's format has room for no other kind.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A folder, whose entries follow it.
    Folder,
    /// A symbolic link, with its target as it is written.
    Link(Vec<u8>),
    /// A regular file.
    File(File),
}

/// A regular file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct File {
    /// Its length, in bytes.
    pub size: u64,
    /// The hash of its content.
    pub sha256: Digest,
    /// Whether it can be run.
    pub is_executable: bool,
}

/// The byte that stands for a kind, in a manifest and in a patch.
pub(super) mod code {
    pub const FOLDER: u8 = b'd';
    pub const LINK: u8 = b'l';
    pub const FILE: u8 = b'f';
    pub const EXECUTABLE: u8 = b'x';
}

impl Entry {
    /// The file, if it is one.
    pub fn file(&self) -> Option<&File> {
        if let Kind::File(file) = &self.kind { Some(file) } else { None }
    }

    /// The length of its content: 0 unless it is a file.
    pub fn size(&self) -> u64 {
        self.file().map_or(0, |file| file.size)
    }
}

impl Kind {
    pub(super) fn code(&self) -> u8 {
        match self {
            Self::Folder => code::FOLDER,
            Self::Link(_) => code::LINK,
            Self::File(File { is_executable: false, .. }) => code::FILE,
            Self::File(File { is_executable: true, .. }) => code::EXECUTABLE,
        }
    }

    /// A file whose content has yet to be read.
    pub(super) fn unhashed(size: u64, is_executable: bool) -> Self {
        Self::File(File { size, sha256: Digest::default(), is_executable })
    }
}

/// The order of a release's entries: name by name, bytewise. A folder's entries follow it directly.
pub fn compare_paths(path: &[u8], other: &[u8]) -> Ordering {
    let shared = common_prefix(path, other);
    // The separator sorts before any byte of a name.
    let next = |path: &[u8]| path.get(shared).map(|&byte| (byte != b'/', byte));
    next(path).cmp(&next(other))
}
