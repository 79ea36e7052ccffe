//! Access to a folder's entries that follows no symbolic link, whoever puts one in the way and when.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use cap_fs_ext::{DirExt, FollowSymlinks, OpenOptionsFollowExt, OpenOptionsSyncExt};
use cap_std::fs::{Dir, Metadata, OpenOptions};

use super::system::{is_link_in_the_way, os_name};
use crate::{Error, Result};

/// An open folder. Paths are as in a manifest, and the empty one is the folder itself.
pub struct Tree {
    root: Dir,
    location: PathBuf,
    /// The folders on the way to the last entry that was used. In a manifest's order, the next one
    /// mostly shares them.
    way: Vec<(Vec<u8>, Dir)>,
}

impl Tree {
    pub fn open(location: &Path) -> Result<Self> {
        let root = Dir::open_ambient_dir(location, cap_std::ambient_authority());
        Ok(Self {
            root: root.map_err(Error::file(location))?,
            location: location.into(),
            way: Vec::new(),
        })
    }

    /// A tree of its own for the folder at `path`.
    pub fn subtree(&mut self, path: &[u8]) -> Result<Self> {
        let root = self.inside(path, Dir::try_clone)?;
        Ok(Self { root, location: self.locate(path), way: Vec::new() })
    }

    /// Where `path` lies, for people to read.
    pub fn locate(&self, path: &[u8]) -> PathBuf {
        locate(&self.location, path)
    }

    /// Has `act` work on the folder at `path`.
    pub fn inside<T>(&mut self, path: &[u8], act: impl FnOnce(&Dir) -> io::Result<T>) -> Result<T> {
        let result = self.enter(path).and_then(act);
        result.map_err(|source| Error::File { path: self.locate(path), source })
    }

    /// Has `act` work on the entry at `path`, given its folder and its name.
    pub fn at<T>(
        &mut self,
        path: &[u8],
        act: impl FnOnce(&Dir, &OsStr) -> io::Result<T>,
    ) -> Result<T> {
        let (folder, name) = split(path);
        let result = self.enter(folder).and_then(|folder| act(folder, os_name(name)?));
        result.map_err(|source| Error::File { path: self.locate(path), source })
    }

    /// `None` if nothing is there, or if it could be reached only through a link.
    pub fn metadata(&mut self, path: &[u8]) -> Result<Option<Metadata>> {
        match self.at(path, |folder, name| folder.symlink_metadata(name)) {
            Err(Error::File { source, .. }) if is_absent(&source) => Ok(None),
            found => found.map(Some),
        }
    }

    pub fn link_target(&mut self, path: &[u8]) -> Result<Vec<u8>> {
        let target = self.at(path, |folder, name| folder.read_link_contents(name))?;
        Ok(target.into_os_string().into_encoded_bytes())
    }

    /// Opens a regular file for reading.
    pub fn open_file(&mut self, path: &[u8]) -> Result<File> {
        self.at(path, |folder, name| {
            let mut options = OpenOptions::new();
            options.read(true).follow(FollowSymlinks::No).nonblock(true);
            let file = folder.open_with(name, &options)?;
            let is_file = file.metadata()?.is_file();
            is_file.then(|| file.into_std()).ok_or_else(|| io::Error::other("not a regular file"))
        })
    }

    /// Opens a folder for its attributes, or to make it durable.
    pub fn open_folder(&mut self, path: &[u8]) -> Result<File> {
        self.inside(path, |folder| Ok(folder.open(".")?.into_std()))
    }

    /// The paths of what the folder at `path` holds, in a manifest's order.
    pub fn list(&mut self, path: &[u8]) -> Result<Vec<Vec<u8>>> {
        let child = |name: &OsStr| join(path, name.as_encoded_bytes());
        let mut paths: Vec<_> = self.inside(path, |folder| {
            folder.entries()?.map(|it| Ok(child(&it?.file_name()))).collect()
        })?;
        paths.sort_unstable();
        Ok(paths)
    }

    /// Visits all that lies beneath `path`, in a manifest's order. `visit` says whether to enter a
    /// folder.
    pub fn walk(
        &mut self,
        path: &[u8],
        mut visit: impl FnMut(&mut Self, &[u8], &Metadata) -> Result<bool>,
    ) -> Result<()> {
        let mut pending = Vec::from_iter(self.list(path)?.into_iter().rev());
        while let Some(path) = pending.pop() {
            let Some(metadata) = self.metadata(&path)? else { continue };
            if visit(self, &path, &metadata)? && metadata.is_dir() {
                pending.extend(self.list(&path)?.into_iter().rev());
            }
        }
        Ok(())
    }

    pub fn remove_file(&mut self, path: &[u8]) -> Result<()> {
        self.at(path, |folder, name| folder.remove_file(name))
    }

    pub fn remove_folder(&mut self, path: &[u8]) -> Result<()> {
        self.at(path, |folder, name| folder.remove_dir(name))
    }

    pub fn make_folder(&mut self, path: &[u8]) -> Result<()> {
        self.at(path, |folder, name| folder.create_dir(name))
    }

    /// Makes the folder at `path` and those above it, unless they are there.
    pub fn make_folders(&mut self, path: &[u8]) -> Result<()> {
        for step in way_to(path) {
            if !self.metadata(step)?.is_some_and(|it| it.is_dir()) {
                self.make_folder(step)?;
            }
        }
        Ok(())
    }

    /// Renames the entry at `path` to `new_path` in `tree`.
    pub fn rename(&mut self, path: &[u8], tree: &mut Self, new_path: &[u8]) -> Result<()> {
        self.pair(path, tree, new_path, |from, name, to, new_name| from.rename(name, to, new_name))
    }

    /// Gives the entry at `path`, which may be a link itself, a second name in `tree`.
    pub fn hard_link(&mut self, path: &[u8], tree: &mut Self, new_path: &[u8]) -> Result<()> {
        self.pair(path, tree, new_path, |from, name, to, new_name| {
            from.hard_link(name, to, new_name)
        })
    }

    /// Has `act` work on two entries. A failure names the second.
    pub fn pair(
        &mut self,
        path: &[u8],
        tree: &mut Self,
        other_path: &[u8],
        act: impl FnOnce(&Dir, &OsStr, &Dir, &OsStr) -> io::Result<()>,
    ) -> Result<()> {
        self.at(path, |folder, name| {
            Ok(tree.at(other_path, |other, other_name| act(folder, name, other, other_name)))
        })?
    }

    fn enter(&mut self, path: &[u8]) -> io::Result<&Dir> {
        let names = || path.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
        let shared = names().zip(&self.way).take_while(|(name, open)| *name == open.0).count();
        self.way.truncate(shared);
        for name in names().skip(shared) {
            let folder = self.innermost().open_dir_nofollow(os_name(name)?)?;
            self.way.push((name.into(), folder));
        }
        Ok(self.innermost())
    }

    fn innermost(&self) -> &Dir {
        self.way.last().map_or(&self.root, |(_, folder)| folder)
    }
}

fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
        || is_link_in_the_way(error)
}

/// Where `path` lies if its tree is at `location`.
pub fn locate(location: &Path, path: &[u8]) -> PathBuf {
    let names = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
    names.fold(location.into(), |location: PathBuf, name| match os_name(name) {
        Ok(name) => location.join(name),
        Err(_) => location.join(&*String::from_utf8_lossy(name)),
    })
}

/// A path's folder and its last name.
pub fn split(path: &[u8]) -> (&[u8], &[u8]) {
    let slash = path.iter().rposition(|&byte| byte == b'/');
    slash.map_or((b"", path), |slash| (&path[..slash], &path[slash + 1..]))
}

/// The paths of the folders that hold `path`, outermost first, and then `path`.
pub fn way_to(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    (1..=path.len())
        .filter(|&end| matches!(path.get(end), None | Some(b'/')))
        .map(|end| &path[..end])
}

pub fn join(folder: &[u8], rest: &[u8]) -> Vec<u8> {
    if folder.is_empty() { rest.into() } else { [folder, rest].join(&b'/') }
}

/// `path` as seen from `folder`, if that is it or holds it.
pub fn beneath<'a>(folder: &[u8], path: &'a [u8]) -> Option<&'a [u8]> {
    match path.strip_prefix(folder)? {
        rest if folder.is_empty() || rest.is_empty() => Some(rest),
        rest => rest.strip_prefix(b"/"),
    }
}
