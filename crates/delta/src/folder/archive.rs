//! Writing and reading a folder's archive.

use std::io::{self, BufRead, BufReader, Read, Write};

use sha2::{Digest as _, Sha256};

use super::hasher::Hasher;
use super::rules::Rules;
use super::{Digest, Entry, Kind, Manifest, tar};
use crate::buffers::tap::tap;
use crate::bytes::Reader;
use crate::error::{check_limit, ensure};
use crate::options::Stage;
use crate::ranges::in_memory;
use crate::{ApplyOptions, Error, Result};

/// Large enough that system calls cost little.
const BUFFER_LEN: u64 = 256 << 10;

/// Writes an archive. Entries must come in the order of [`compare_paths`](super::compare_paths).
///
/// Each method fails with [`Error::BadFolder`] for an entry that a release may not have, and with
/// [`Error::Io`].
pub struct Packer<W> {
    out: W,
    hasher: Hasher,
    rules: Rules,
    entries: Vec<Entry>,
}

#[expect(clippy::missing_errors_doc, reason = "the type has them")]
impl<W: Write> Packer<W> {
    /// Starts an archive in `out`. Over [`io::sink`] it only makes the manifest.
    pub fn new(out: W) -> Self {
        Self { out, hasher: Hasher::new(), rules: Rules::default(), entries: Vec::new() }
    }

    /// Adds a folder.
    pub fn folder(&mut self, path: &[u8]) -> Result<()> {
        self.add(Entry { path: path.into(), kind: Kind::Folder }, &mut io::empty())
    }

    /// Adds a symbolic link.
    pub fn link(&mut self, path: &[u8], target: &[u8]) -> Result<()> {
        self.add(Entry { path: path.into(), kind: Kind::Link(target.into()) }, &mut io::empty())
    }

    /// Adds a file, of the next `size` bytes of `content`.
    pub fn file(
        &mut self,
        path: &[u8],
        is_executable: bool,
        size: u64,
        content: &mut dyn Read,
    ) -> Result<()> {
        self.add(Entry { path: path.into(), kind: Kind::unhashed(size, is_executable) }, content)
    }

    /// Ends the archive with its manifest.
    pub fn finish(mut self) -> Result<Manifest> {
        self.write(&tar::END)?;
        let manifest = Manifest::new(self.entries, &self.hasher.state());
        self.out.write_all(manifest.as_bytes())?;
        self.out.flush()?;
        Ok(manifest)
    }

    pub(super) fn add(&mut self, mut entry: Entry, content: &mut dyn Read) -> Result<()> {
        self.rules.admit(&entry)?;
        self.write(&tar::head(&entry))?;
        if let Kind::File(file) = &mut entry.kind {
            let capacity = file.size.min(BUFFER_LEN) as usize;
            let mut content = BufReader::with_capacity(capacity, content.take(file.size));
            let mut sha256 = Sha256::new();
            while let bytes @ [_, ..] = content.fill_buf()? {
                sha256.update(bytes);
                self.write(bytes)?;
                let len = bytes.len();
                content.consume(len);
            }
            if content.get_ref().limit() > 0 {
                let why = "a file is shorter than its stated size";
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, why).into());
            }
            file.sha256 = sha256.finalize().into();
            self.write(tar::padding(file.size))?;
        }
        self.entries.push(entry);
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.hasher.update(bytes);
        self.out.write_all(bytes)
    }
}

impl Manifest {
    /// The manifest of `archive`, once every byte of that has been found to be canonical.
    ///
    /// # Errors
    ///
    /// [`Error::BadFolder`] if it is not a folder's archive.
    pub fn of_archive(archive: &[u8]) -> Result<Self> {
        let manifest = Self::parse(archive)?;
        let differs = || Error::bad_folder("its manifest does not describe its tar");
        if manifest.size() != archive.len() as u64 {
            return Err(differs());
        }
        let (mut rest, mut nowhere) = (archive, io::sink());
        let mut packer = Packer::new(tap(&mut nowhere, |bytes| {
            rest = rest.strip_prefix(bytes).ok_or_else(differs)?;
            Ok(())
        }));
        for (index, entry) in manifest.entries().iter().enumerate() {
            packer.add(entry.clone(), &mut manifest.content_in(archive, index))?;
        }
        packer.finish()
    }

    /// The content of the entry at `index`, out of an `archive` that has this manifest's size.
    pub(crate) fn content_in<'a>(&self, archive: &'a [u8], index: usize) -> &'a [u8] {
        &archive[in_memory(&self.content_range(index))]
    }
}

/// Takes the contents of files, one after another.
pub trait Receiver: Write {
    /// Ends the content that has been written since the last call, which may be empty.
    ///
    /// # Errors
    ///
    /// If it cannot be kept.
    fn end_file(&mut self, sha256: Digest) -> io::Result<()>;
}

/// Gives `receiver` the content of every file in `archive`, and returns the manifest that lists
/// them. Trust that only if it has the [`sha256`](Manifest::sha256) that you expect.
///
/// # Errors
///
/// [`Error::BadFolder`]; [`Error::Limit`] past [`ApplyOptions::max_output`] bytes of `archive`;
/// [`Error::Io`] from `receiver`; [`Error::Cancelled`].
pub fn unpack(
    archive: &mut dyn BufRead,
    receiver: &mut dyn Receiver,
    options: &ApplyOptions,
) -> Result<Manifest> {
    let reader = &mut Reader::new(archive, "the archive");
    let stage = Stage::start(options.monitor(), "unpacking", options.max_output);
    let mut read = || {
        let (mut entries, mut rules, mut len) = (Vec::new(), Rules::default(), 0);
        while let Some(mut entry) = tar::read_head(reader)? {
            rules.admit(&entry)?;
            let padding = tar::padding(entry.size()).len() as u64;
            len += tar::head_len(&entry) + entry.size() + padding;
            check_limit("the archive", len, options.max_output)?;
            stage.advance((tar::head_len(&entry) + padding) as usize)?;
            if let Kind::File(file) = &mut entry.kind {
                file.sha256 = receive(reader, file.size, receiver, Some(&stage))?;
                reader.copy_to(padding, &mut io::sink())?;
            }
            entries.push(entry);
        }
        let state = reader.array()?;
        let manifest = Manifest::new(entries, &state);
        let expected = &manifest.as_bytes()[state.len()..];
        let mut rest = vec![0; expected.len()];
        reader.fill(&mut rest)?;
        ensure!(rest == expected, "its manifest does not describe its tar");
        reader.finish().map(|()| manifest)
    };
    read().map_err(Error::of_folder)
}

/// Passes the next `size` bytes to `receiver` as one file, and returns their hash.
pub(super) fn receive(
    reader: &mut Reader<impl BufRead>,
    size: u64,
    receiver: &mut dyn Receiver,
    stage: Option<&Stage>,
) -> Result<Digest> {
    let mut sha256 = Sha256::new();
    let watch = |bytes: &[u8]| {
        sha256.update(bytes);
        stage.map_or(Ok(()), |stage| stage.advance(bytes.len()))
    };
    reader.copy_to(size, &mut tap(receiver, watch))?;
    let sha256 = sha256.finalize().into();
    receiver.end_file(sha256)?;
    Ok(sha256)
}
