//! What a folder really holds. A file is read only if the record cannot vouch for it.

use std::collections::HashMap;
use std::io::{self, ErrorKind};

use cap_std::fs::Metadata;
use patchway_delta::folder::{Digest, Entry, File, Kind, Manifest};

use super::cursor::Cursor;
use super::pack::{Exclude, is_reserved, pack_tree};
use super::record::{Record, Stamp};
use super::system::is_executable;
use super::tree::Tree;
use crate::cancel::Cancel;
use crate::files::hash_file;
use crate::{Error, Result};

pub struct Survey<'a> {
    /// `None` if the folder does not exist.
    pub tree: Option<Tree>,
    /// The release that the folder is taken to have.
    base: Option<Record>,
    cursor: Cursor,
    /// The indices of the base's files, in the order of their hashes, once they are needed.
    by_content: Vec<usize>,
    /// The files that have been read: the time and the size of each, and its hash.
    hashed: HashMap<Vec<u8>, (u64, u64, Digest)>,
    pub cancel: Cancel<'a>,
}

/// What stands at an entry's path.
pub struct Found {
    pub metadata: Metadata,
    /// It is the entry, apart from a file's mode.
    pub has_content: bool,
    pub is_intact: bool,
}

/// How a release's files and links compare with a folder's.
#[derive(Default)]
pub struct Fit {
    pub intact: i64,
    pub changed: i64,
    pub missing: i64,
}

impl Fit {
    /// Positive if more than half are intact.
    pub fn score(&self) -> i64 {
        self.intact - self.changed - self.missing
    }
}

/// Whether something is a file, a link or a folder as `kind` is.
pub fn is_of_kind(metadata: &Metadata, kind: &Kind) -> bool {
    match kind {
        Kind::Folder => metadata.is_dir(),
        Kind::Link(_) => metadata.is_symlink(),
        Kind::File(_) => metadata.is_file(),
    }
}

impl<'a> Survey<'a> {
    pub fn new(tree: Option<Tree>, base: Option<Record>, cancel: Cancel<'a>) -> Self {
        let (cursor, by_content, hashed) = Default::default();
        Self { tree, base, cursor, by_content, hashed, cancel }
    }

    pub fn base(&self) -> Option<&Record> {
        self.base.as_ref()
    }

    pub fn set_base(&mut self, base: Option<Record>) {
        (self.base, self.by_content) = (base, Vec::new());
    }

    /// Has the file at `path` read when it is next asked about.
    pub fn distrust(&mut self, path: &[u8]) {
        if let Some(base) = &mut self.base
            && let Some(index) = base.manifest.find(path)
        {
            base.stamps[index] = None;
        }
    }

    /// Whether it is missing, or holds nothing but the client's own files.
    pub fn is_blank(&mut self) -> Result<bool> {
        let Some(tree) = &mut self.tree else { return Ok(true) };
        Ok(tree.list(b"")?.iter().all(|path| is_reserved(path)))
    }

    /// Whether the base can be that of this folder, and not of one that had its path before: a file
    /// still has its stamp, or half of them their content.
    pub fn bears_out_base(&mut self) -> Result<bool> {
        let Some(Record { manifest, .. }) = &self.base else { return Ok(true) };
        let manifest = manifest.clone();
        for Entry { path, .. } in manifest.entries() {
            let stamp = self.recorded(path).map(|(_, stamp)| stamp);
            if stamp.is_some() && self.metadata(path)?.as_ref().map(Stamp::of) == stamp {
                return Ok(true);
            }
        }
        Ok(self.fit(&manifest)?.score() >= 0)
    }

    pub fn fit(&mut self, manifest: &Manifest) -> Result<Fit> {
        let mut fit = Fit::default();
        for entry in manifest.entries().iter().filter(|entry| entry.kind != Kind::Folder) {
            match self.look(entry)? {
                Some(found) if found.has_content => fit.intact += 1,
                Some(_) => fit.changed += 1,
                None => fit.missing += 1,
            }
        }
        Ok(fit)
    }

    /// Whether its entries, at a tar's 512 bytes each, and its files take no more than `limit`.
    pub fn is_within(&mut self, limit: u64) -> Result<bool> {
        let (Some(tree), mut size) = (&mut self.tree, 0u64) else { return Ok(true) };
        tree.walk(b"", |_, path, metadata| {
            let content = if metadata.is_file() { metadata.len() } else { 0 };
            size = size.saturating_add(content).saturating_add(512);
            Ok(size <= limit && !is_reserved(path))
        })?;
        Ok(size <= limit)
    }

    /// Reads the whole folder as if it were a release.
    pub fn scan(&mut self, exclude: Option<Exclude>) -> Result<Option<Manifest>> {
        let (Some(tree), mut stamps) = (&mut self.tree, Vec::new()) else { return Ok(None) };
        let manifest = pack_tree(tree, exclude, &mut io::sink(), self.cancel, |_, metadata| {
            stamps.push(Stamp::of(metadata));
            Stamp::of(metadata).outwait();
        })?;
        for (entry, stamp) in manifest.entries().iter().zip(stamps) {
            if let Some(file) = entry.file() {
                self.hashed.insert(entry.path.clone(), (stamp.time, file.size, file.sha256));
            }
        }
        Ok(Some(manifest))
    }

    pub fn metadata(&mut self, path: &[u8]) -> Result<Option<Metadata>> {
        self.cancel.check()?;
        self.tree.as_mut().map_or(Ok(None), |tree| tree.metadata(path))
    }

    pub fn look(&mut self, Entry { path, kind, .. }: &Entry) -> Result<Option<Found>> {
        let Some(metadata) = self.metadata(path)? else { return Ok(None) };
        let has_content = is_of_kind(&metadata, kind)
            && match kind {
                Kind::Folder => true,
                Kind::Link(target) => self.open_tree().link_target(path)? == *target,
                Kind::File(file) => self.holds(path, &metadata, file)?,
            };
        let has_mode = |file: &File| {
            let is_as_installed = |(was, stamp): (&File, Stamp)| {
                was.is_executable == file.is_executable && stamp == Stamp::of(&metadata)
            };
            is_executable(&metadata).is_none_or(|it| it == file.is_executable)
                || self.recorded(path).is_some_and(is_as_installed)
        };
        let is_intact =
            has_content && if let Kind::File(file) = kind { has_mode(file) } else { true };
        Ok(Some(Found { metadata, has_content, is_intact }))
    }

    /// Whether the content of `file` is at `path`.
    pub fn has(&mut self, path: &[u8], file: &File) -> Result<bool> {
        match self.metadata(path)? {
            Some(metadata) if metadata.is_file() => self.holds(path, &metadata, file),
            _ => Ok(false),
        }
    }

    /// The path of one of the base's files that has the content of `file`. With `must_read`, the
    /// record's word does not count.
    pub fn holder(&mut self, file: &File, must_read: bool) -> Result<Option<Vec<u8>>> {
        let Some(base) = self.base.as_ref().map(|base| base.manifest.clone()) else {
            return Ok(None);
        };
        let content = |index: &usize| base.entries()[*index].file().map(|file| file.sha256);
        if self.by_content.is_empty() {
            self.by_content = Vec::from_iter(0..base.entries().len());
            self.by_content.sort_by_key(content);
        }
        let mut next = self.by_content.partition_point(|it| content(it) < Some(file.sha256));
        while let Some(&index) =
            self.by_content.get(next).filter(|it| content(it) == Some(file.sha256))
        {
            let path = &base.entries()[index].path;
            if must_read {
                self.distrust(path);
            }
            if self.has(path, file)? {
                return Ok(Some(path.clone()));
            }
            next += 1;
        }
        Ok(None)
    }

    /// The folder, in which something has been found.
    pub fn open_tree(&mut self) -> &mut Tree {
        self.tree.as_mut().expect("a folder that has entries exists")
    }

    fn recorded(&self, path: &[u8]) -> Option<(&File, Stamp)> {
        let base = self.base.as_ref()?;
        let index = self.cursor.find(&base.manifest, path)?;
        base.manifest.entries()[index].file().zip(base.stamps[index])
    }

    /// `metadata` is that of a regular file.
    fn holds(&mut self, path: &[u8], metadata: &Metadata, file: &File) -> Result<bool> {
        if metadata.len() != file.size || file.size == 0 {
            return Ok(metadata.len() == file.size);
        }
        let stamp = Stamp::of(metadata);
        let recorded = self.recorded(path).map(|(was, stamp)| (stamp.time, was.size, was.sha256));
        let mut known = self.hashed.get(path).copied().into_iter().chain(recorded);
        if let Some((.., sha256)) = known.find(|it| (it.0, it.1) == (stamp.time, file.size)) {
            return Ok(sha256 == file.sha256);
        }
        stamp.outwait();
        let (cancel, tree) = (self.cancel, self.open_tree());
        let opened = match tree.open_file(path) {
            Err(Error::File { source, .. }) if source.kind() == ErrorKind::PermissionDenied => {
                return Ok(false);
            }
            opened => opened?,
        };
        let (sha256, size) = hash_file(&opened, cancel).map_err(Error::file(&tree.locate(path)))?;
        self.hashed.insert(path.into(), (stamp.time, size, *sha256.as_bytes()));
        Ok(*sha256.as_bytes() == file.sha256)
    }
}
