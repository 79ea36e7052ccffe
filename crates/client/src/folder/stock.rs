//! New content that waits for its place: files named by their hashes, which outlive a failed run.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;

use patchway_delta::folder::{Digest, Manifest, Receiver};

use super::system::flush;
use super::tree::Tree;
use crate::cancel::Cancel;
use crate::files::{HashingWriter, hash_file};
use crate::staging::Staging;
use crate::wire::Sha256;
use crate::{Error, Result};

/// The name of a file whose hash is not known yet.
const INCOMING: &str = "incoming";

pub struct Stock<'a> {
    staging: &'a Staging,
    /// Inside `staging`. It is made when it is first needed.
    pub path: PathBuf,
    is_made: bool,
    /// The name of a file with each content.
    held: HashMap<Digest, String>,
    /// The names of what an earlier run has left, which is hashed before it is used.
    left: HashMap<Digest, Vec<String>>,
    incoming: Option<File>,
    last_number: u64,
    cancel: Cancel<'a>,
}

impl<'a> Stock<'a> {
    pub fn open(staging: &'a Staging, path: PathBuf, cancel: Cancel<'a>) -> Self {
        let (mut left, mut last_number) = (HashMap::<_, Vec<_>>::new(), 0);
        let entries = staging.exists().then(|| fs::read_dir(&path).ok()).flatten();
        for name in entries.into_iter().flatten().flatten().map(|entry| entry.file_name()) {
            let name = name.to_string_lossy().into_owned();
            let Some((sha256, number)) = name.split_once('.') else { continue };
            last_number = last_number.max(number.parse().unwrap_or(0));
            if let Ok(sha256) = sha256.parse::<Sha256>() {
                left.entry(*sha256.as_bytes()).or_default().push(name);
            }
        }
        let (held, incoming) = Default::default();
        Self { staging, path, is_made: false, held, left, incoming, last_number, cancel }
    }

    pub fn make_folder(&mut self) -> Result<()> {
        if !self.is_made {
            self.staging.create()?;
            fs::create_dir_all(&self.path).map_err(Error::file(&self.path))?;
            self.is_made = true;
        }
        Ok(())
    }

    /// The name of a file that has this content.
    pub fn find(&mut self, sha256: &Digest) -> Result<Option<String>> {
        while !self.held.contains_key(sha256)
            && let Some(name) = self.left.get_mut(sha256).and_then(Vec::pop)
        {
            let hashed =
                File::open(self.path.join(&name)).and_then(|it| hash_file(&it, self.cancel));
            self.cancel.check()?;
            if hashed.is_ok_and(|(actual, _)| actual.as_bytes() == sha256) {
                self.held.insert(*sha256, name);
            }
        }
        Ok(self.held.get(sha256).cloned())
    }

    /// A name that nothing has yet, for something with this content.
    pub fn new_name(&mut self, sha256: &Digest) -> String {
        self.last_number += 1;
        format!("{}.{}", Sha256::from(*sha256), self.last_number)
    }

    /// Keeps all of `content` in a new file. Returns its name and its hash.
    pub fn add(&mut self, content: &mut dyn Read) -> Result<(String, Sha256)> {
        self.start_afresh();
        let (path, cancel) = (&self.path.clone(), self.cancel);
        let mut out = HashingWriter::new(&mut *self);
        let content = &mut io::BufReader::with_capacity(64 << 10, cancel.reader(content));
        // A download's own errors come wrapped.
        io::copy(content, &mut out)
            .map_err(|error| error.downcast().unwrap_or_else(Error::file(path)))?;
        let sha256 = out.sha256();
        Ok((self.keep(*sha256.as_bytes()).map_err(Error::file(path))?, sha256))
    }

    /// Takes back the files of `release` that an interrupted first install has put into `tree`.
    pub fn take_back(&mut self, release: &Manifest, tree: &mut Tree) -> Result<()> {
        let mut own = self.make_folder().and_then(|()| Tree::open(&self.path))?;
        for entry in release.entries() {
            if let Some(file) = entry.file()
                && tree.metadata(&entry.path)?.is_some_and(|it| it.is_file())
            {
                let name = self.new_name(&file.sha256);
                tree.rename(&entry.path, &mut own, name.as_bytes())?;
                self.left.entry(file.sha256).or_default().push(name);
            }
        }
        Ok(())
    }

    /// Drops the part of a file that a failure has left.
    pub fn start_afresh(&mut self) {
        self.incoming = None;
    }

    /// Makes the files with these names durable.
    pub fn flush(&self, names: &[&str]) -> Result<()> {
        flush(&self.path, names.len(), || {
            for path in names.iter().map(|name| self.path.join(name)) {
                File::open(&path).and_then(|file| file.sync_all()).map_err(Error::file(&path))?;
            }
            Ok(())
        })
    }

    /// Makes all that it holds durable.
    pub fn flush_all(&self) -> Result<()> {
        self.flush(&Vec::from_iter(self.held.values().map(String::as_str)))
    }

    /// Removes everything.
    pub fn clear(&mut self) {
        if self.staging.exists() {
            let _ = fs::remove_dir_all(&self.path);
        }
        *self = Self::open(self.staging, self.path.clone(), self.cancel);
    }

    fn incoming(&mut self) -> io::Result<&mut File> {
        self.make_folder().map_err(io::Error::other)?;
        let file =
            self.incoming.take().map_or_else(|| File::create(self.path.join(INCOMING)), Ok)?;
        Ok(self.incoming.insert(file))
    }

    fn keep(&mut self, sha256: Digest) -> io::Result<String> {
        self.incoming()?;
        self.incoming = None;
        let name = self.new_name(&sha256);
        fs::rename(self.path.join(INCOMING), self.path.join(&name))?;
        self.held.insert(sha256, name.clone());
        Ok(name)
    }
}

impl Write for Stock<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.incoming()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Receiver for Stock<'_> {
    fn end_file(&mut self, sha256: Digest) -> io::Result<()> {
        self.keep(sha256).map(drop)
    }
}
