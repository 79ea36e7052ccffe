//! The list of a release's entries, which ends its archive.

use std::fmt;
use std::ops::Range;

use super::entry::code;
use super::hasher::Hasher;
use super::rules::{MAX_TEXT_LEN, Rules};
use super::{Digest, Entry, File, Kind, MAX_ENTRIES, compare_paths, tar};
use crate::bytes::{Reader, put_counted, put_varint};
use crate::error::ensure;
use crate::matches::common_prefix;
use crate::{Error, Result};

const MAGIC: &[u8; 8] = b"PWAYDIR1";
/// Beside its path and target, no entry takes more than 64 bytes.
const MAX_LEN: usize = MAX_TEXT_LEN + 64 * (MAX_ENTRIES + 1);

/// The entries of a folder release, in order.
///
/// It starts with the state of SHA-256 after the tar before it, so it determines the archive's hash.
/// To forge one for a given hash takes a collision in SHA-256's compression function.
#[derive(Clone)]
pub struct Manifest {
    entries: Vec<Entry>,
    /// Where each entry's content starts in the archive.
    offsets: Vec<u64>,
    bytes: Vec<u8>,
    sha256: Digest,
    size: u64,
}

impl Manifest {
    /// The length of its last bytes, which give [its own length](Self::len_from_trailer).
    pub const TRAILER_LEN: usize = 16;

    /// `entries` have passed the [`Rules`], and their tar leaves SHA-256 in `state`.
    pub(super) fn new(entries: Vec<Entry>, state: &Digest) -> Self {
        let (mut bytes, mut offsets, mut tar_len) = (state.to_vec(), Vec::new(), 0);
        let mut last_path: &[u8] = b"";
        for entry in &entries {
            put_entry(&mut bytes, entry, last_path);
            last_path = &entry.path;
            tar_len += tar::head_len(entry);
            offsets.push(tar_len);
            tar_len += entry.size() + tar::padding(entry.size()).len() as u64;
        }
        tar_len += tar::END.len() as u64;
        bytes.extend(((bytes.len() + Self::TRAILER_LEN) as u64).to_le_bytes());
        bytes.extend(MAGIC);
        let mut hasher = Hasher::resume(state, tar_len);
        hasher.update(&bytes);
        let size = tar_len + bytes.len() as u64;
        Self { entries, offsets, bytes, sha256: hasher.finish(), size }
    }

    /// The length of the manifest that `bytes` end with, judged by their last
    /// [`TRAILER_LEN`](Self::TRAILER_LEN).
    ///
    /// # Errors
    ///
    /// [`Error::BadFolder`] if they end in no manifest, or in one that is over the limits.
    pub fn len_from_trailer(bytes: &[u8]) -> Result<usize> {
        let len = bytes.strip_suffix(MAGIC).and_then(<[u8]>::last_chunk);
        len.and_then(|&len| usize::try_from(u64::from_le_bytes(len)).ok())
            .filter(|len| (Self::TRAILER_LEN..=MAX_LEN).contains(len))
            .ok_or_else(|| Error::bad_folder("it does not end in a manifest"))
    }

    /// Reads the manifest that `bytes` end with. Trust it only if it has the [`sha256`](Self::sha256)
    /// that you expect.
    ///
    /// # Errors
    ///
    /// [`Error::BadFolder`] if it is damaged, breaks a limit, or has a path that leaves the folder.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let len = Self::len_from_trailer(bytes)?;
        Self::read(&bytes[bytes.len().saturating_sub(len)..]).map_err(Error::of_folder)
    }

    fn read(bytes: &[u8]) -> Result<Self> {
        let mut reader = Reader::new(&bytes[..bytes.len() - Self::TRAILER_LEN], "the manifest");
        let (state, mut entries, mut rules) = (reader.array()?, Vec::new(), Rules::default());
        while !reader.remaining().is_empty() {
            let entry = read_entry(&mut reader, entries.last())?;
            rules.admit(&entry)?;
            entries.push(entry);
        }
        let manifest = Self::new(entries, &state);
        ensure!(manifest.bytes == bytes, "the manifest is not in its canonical form");
        Ok(manifest)
    }

    /// The entries, each folder before what it holds.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The index of the entry at `path`.
    pub fn find(&self, path: &[u8]) -> Option<usize> {
        self.entries.binary_search_by(|entry| compare_paths(&entry.path, path)).ok()
    }

    /// Where the content of the entry at `index` lies in the archive.
    pub fn content_range(&self, index: usize) -> Range<u64> {
        self.offsets[index]..self.offsets[index] + self.entries[index].size()
    }

    /// The manifest as it stands in the archive.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The hash of the archive, which identifies the release.
    pub fn sha256(&self) -> Digest {
        self.sha256
    }

    /// The length of the archive.
    pub fn size(&self) -> u64 {
        self.size
    }
}

impl fmt::Debug for Manifest {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("Manifest")
            .field("entries", &self.entries.len())
            .field("size", &self.size)
            .finish_non_exhaustive()
    }
}

fn put_entry(out: &mut Vec<u8>, Entry { path, kind }: &Entry, last_path: &[u8]) {
    let shared = common_prefix(path, last_path);
    put_varint(out, shared as u64);
    put_counted(out, &path[shared..]);
    out.push(kind.code());
    match kind {
        Kind::Folder => {}
        Kind::Link(target) => put_counted(out, target),
        Kind::File(file) => {
            put_varint(out, file.size);
            out.extend(file.sha256);
        }
    }
}

fn read_entry(reader: &mut Reader<&[u8]>, last: Option<&Entry>) -> Result<Entry> {
    let last_path = last.map_or(&[][..], |last| &last.path);
    let shared = Reader::new(last_path, "a path in the manifest").take(reader.varint()?)?;
    let path = [shared, reader.counted()?].concat();
    let kind = match reader.u8()? {
        code::FOLDER => Kind::Folder,
        code::LINK => Kind::Link(reader.counted()?.into()),
        code @ (code::FILE | code::EXECUTABLE) => Kind::File(File {
            size: reader.varint()?,
            sha256: reader.array()?,
            is_executable: code == code::EXECUTABLE,
        }),
        _ => return Err(Error::bad_folder("the manifest has an entry of an unknown kind")),
    };
    Ok(Entry { path, kind })
}
