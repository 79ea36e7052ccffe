//! Making every new file and link, whole and durable, before the folder is touched.

use std::collections::HashSet;
use std::fs;
use std::io;
use std::mem::take;
use std::path::Path;

use cap_fs_ext::MetadataExt;
use cap_std::fs::Metadata;
use patchway_delta::folder::{Entry, File, Kind};

use super::changes::{Changes, Put, Source};
use super::record::Stamp;
use super::steps::{Action, Step};
use super::stock::Stock;
use super::survey::Survey;
use super::system::{Owner, make_link, set_executable};
use super::tree::{Tree, split};
use crate::error::verify;
use crate::files::Attributes;
use crate::{Error, Result, Warning};

/// The steps that carry out `changes`, which lack nothing, and whose stamps this completes.
pub fn stage(
    changes: &mut Changes,
    survey: &mut Survey,
    stock: &mut Stock,
    owner: Owner,
    warnings: &mut Vec<Warning>,
) -> Result<Vec<Step>> {
    let removal = |Entry { path, kind, .. }| Step {
        path,
        action: if kind == Kind::Folder { Action::RemoveFolder } else { Action::Remove },
    };
    let mut steps = Vec::from_iter(take(&mut changes.removals).into_iter().map(removal));
    let staged = Tree::open(&stock.path)?;
    let mut stager = Stager { survey, stock, staged, owner, warnings, taken: HashSet::new() };
    for put in &changes.puts {
        stager.survey.cancel.check()?;
        let Entry { path, kind, .. } = &changes.new.entries()[put.index];
        let action = match kind {
            Kind::Folder => Action::MakeFolder,
            Kind::Link(target) => Action::Put(stager.link(target)?),
            Kind::File(file) => {
                let (name, stamp) = stager.file(put, path, file)?;
                changes.stamps[put.index] = Some(stamp);
                Action::Put(name)
            }
        };
        steps.push(Step { path: path.clone(), action });
    }
    stager.stock.flush(&Vec::from_iter(stager.taken.iter().map(String::as_str)))?;
    changes.puts.iter().filter_map(|put| changes.stamps[put.index]).for_each(Stamp::outwait);
    Ok(steps)
}

/// Fails if `changes` put a symbolic link, and the file system of `scratch`, an empty folder, has none.
pub fn check_links(changes: &Changes, scratch: &mut Tree, folder: &Path) -> Result<()> {
    let mut entries = changes.puts.iter().map(|put| &changes.new.entries()[put.index]);
    let Some(Entry { path, kind: Kind::Link(target), .. }) =
        entries.find(|entry| matches!(entry.kind, Kind::Link(_)))
    else {
        return Ok(());
    };
    let tried = scratch.at(split(path).1, |scratch, name| {
        Ok(make_link(scratch, name, target).and_then(|()| scratch.remove_file(name)))
    })?;
    tried.map_err(|error| {
        let path = String::from_utf8_lossy(path);
        let why = format!("cannot make the release's symbolic link {path:?}: {error}");
        Error::file(folder)(io::Error::new(error.kind(), why))
    })
}

struct Stager<'a, 'b, 'c> {
    survey: &'a mut Survey<'b>,
    stock: &'a mut Stock<'c>,
    /// The stock's folder.
    staged: Tree,
    owner: Owner,
    warnings: &'a mut Vec<Warning>,
    /// The stock's files that have been given a place, and have yet to be made durable.
    taken: HashSet<String>,
}

impl Stager<'_, '_, '_> {
    fn link(&mut self, target: &[u8]) -> Result<String> {
        let name = self.stock.new_name(&Default::default());
        self.staged.at(name.as_bytes(), |folder, name| {
            make_link(folder, name, target).map(|()| self.owner.give(folder, name))
        })?;
        Ok(name)
    }

    /// The name in the stock of a file that is all that `path` should be, and its stamp.
    fn file(&mut self, put: &Put, path: &[u8], file: &File) -> Result<(String, Stamp)> {
        let name = match &put.source {
            Source::Moved(from) => match self.hard_link(from, file)? {
                Some(linked) => return Ok(linked),
                None => self.copy(from, file)?,
            },
            Source::Copied(from) => self.copy(from, file)?,
            Source::Stock => self.take(file)?,
        };
        let opened = self.staged.open_file(name.as_bytes())?;
        let location = self.staged.locate(name.as_bytes());
        // One that cannot be read has no attributes to give.
        match put.replaces_file.then(|| self.survey.open_tree().open_file(path).ok()).flatten() {
            Some(old) => {
                let attributes = Attributes::of_open(&old, self.survey.open_tree().locate(path));
                let lost = attributes.and_then(|it| it.give_to(&opened));
                self.warnings.extend(lost.map_err(Error::file(&location))?);
            }
            None => self.staged.at(name.as_bytes(), |folder, name| {
                self.owner.give(folder, name);
                Ok(())
            })?,
        }
        let metadata =
            set_executable(&opened, file.is_executable).and_then(|()| Metadata::from_file(&opened));
        self.taken.insert(name.clone());
        Ok((name, Stamp::of(&metadata.map_err(Error::file(&location))?)))
    }

    /// `None` if the file system or the file's owner rules that out, or its mode has been changed.
    fn hard_link(&mut self, from: &[u8], file: &File) -> Result<Option<(String, Stamp)>> {
        let is_right =
            |it: &Metadata| super::system::is_executable(it) != Some(!file.is_executable);
        let Some(metadata) = self.survey.metadata(from)?.filter(is_right) else { return Ok(None) };
        let name = self.stock.new_name(&file.sha256);
        let linked = self.survey.open_tree().hard_link(from, &mut self.staged, name.as_bytes());
        Ok(linked.ok().map(|()| (name, Stamp::of(&metadata))))
    }

    fn copy(&mut self, from: &[u8], file: &File) -> Result<String> {
        let (name, sha256) = self.stock.add(&mut self.survey.open_tree().open_file(from)?)?;
        verify("a file of the folder", sha256, file.sha256.into()).map(|()| name)
    }

    /// No two paths share an inode, so a content that is needed twice is copied.
    fn take(&mut self, file: &File) -> Result<String> {
        let Some(name) = self.stock.find(&file.sha256)? else {
            let (name, sha256) = self.stock.add(&mut io::empty())?;
            return verify("an empty file", sha256, file.sha256.into()).map(|()| name);
        };
        let is_linked = self.staged.metadata(name.as_bytes())?.is_some_and(|it| it.nlink() > 1);
        if !is_linked && !self.taken.contains(&name) {
            return Ok(name);
        }
        let location = &self.staged.locate(name.as_bytes());
        Ok(self.stock.add(&mut fs::File::open(location).map_err(Error::file(location))?)?.0)
    }
}
