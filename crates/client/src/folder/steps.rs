//! The changes to a folder's names that turn one release into another.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};

use super::system::{Owner, flush, make_link};
use super::tree::{Tree, beneath, join, split};
use crate::files::{Attributes, TEMPORARY_PREFIX, check_folder, check_replaceable};
use crate::{Error, Result};

pub struct Step {
    pub path: Vec<u8>,
    pub action: Action,
}

pub enum Action {
    Remove,
    /// A folder that still has something of the user's stays.
    RemoveFolder,
    MakeFolder,
    /// The file or link with this name in the stock.
    Put(String),
}

/// Steps that are ready to be taken.
pub struct Steps {
    pub all: Vec<Step>,
    /// The stock's folder.
    pub staged: Tree,
    pub owner: Owner,
}

/// What becomes of a staged file when it is put.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Staged {
    Moves,
    /// It is linked, so that the steps can be taken once more.
    Stays,
}

impl Steps {
    /// The deepest folder that holds every step's path.
    pub fn top(&self) -> Vec<u8> {
        let mut top = self.all.first().map_or(&[][..], |step| split(&step.path).0);
        for step in &self.all {
            while beneath(top, split(&step.path).0).is_none() {
                top = split(top).0;
            }
        }
        top.into()
    }

    /// Fails for what would stop the steps half way.
    pub fn check(&self, tree: &mut Tree) -> Result<()> {
        for Step { path, action } in &self.all {
            let folder = split(path).0;
            if !folder.is_empty() && !tree.metadata(folder)?.is_some_and(|it| it.is_dir()) {
                continue;
            }
            let is_file = tree.metadata(path)?.is_some_and(|it| it.is_file());
            let checked = match action {
                Action::Remove | Action::Put(_) if is_file => check_replaceable(&tree.locate(path)),
                _ => check_folder(&tree.locate(folder)),
            };
            checked.map_err(Error::file(&tree.locate(path)))?;
        }
        Ok(())
    }

    /// Takes the steps in `tree`, which is the folder at `top`, and makes them durable.
    pub fn take(&mut self, tree: &mut Tree, top: &[u8], staged: Staged) -> Result<()> {
        let mut touched = BTreeSet::new();
        for Step { path, action } in &self.all {
            let path = beneath(top, path).expect("the top holds every step");
            touched.insert(split(path).0);
            match action {
                Action::Remove => remove_if_there(tree, path)?,
                Action::RemoveFolder => tree.at(path, |folder, name| {
                    use ErrorKind::{AlreadyExists, DirectoryNotEmpty, NotFound, ResourceBusy};
                    unless(
                        &[NotFound, DirectoryNotEmpty, AlreadyExists, ResourceBusy],
                        folder.remove_dir(name),
                    )
                })?,
                Action::MakeFolder => tree.at(path, |folder, name| {
                    let made = folder.create_dir(name).map(|()| self.owner.give(folder, name));
                    unless(&[ErrorKind::AlreadyExists], made)
                })?,
                Action::Put(name) if staged == Staged::Stays => {
                    remove_if_there(tree, path)?;
                    self.staged.hard_link(name.as_bytes(), tree, path)?;
                }
                Action::Put(name) => put(&mut self.staged, name.as_bytes(), tree, path)?,
            }
        }
        flush_folders(tree, touched)
    }
}

/// Makes the names in these folders durable, where the system allows and the folder is still there.
pub fn flush_folders(tree: &mut Tree, folders: BTreeSet<&[u8]>) -> Result<()> {
    flush(&tree.locate(b""), folders.len(), || {
        for folder in folders {
            let _ = tree.open_folder(folder).map(|folder| folder.sync_all());
        }
        Ok(())
    })
}

fn remove_if_there(tree: &mut Tree, path: &[u8]) -> Result<()> {
    tree.at(path, |folder, name| unless(&[ErrorKind::NotFound], folder.remove_file(name)))
}

fn unless(harmless: &[ErrorKind], result: io::Result<()>) -> io::Result<()> {
    result.or_else(|error| if harmless.contains(&error.kind()) { Ok(()) } else { Err(error) })
}

fn put(staged: &mut Tree, name: &[u8], tree: &mut Tree, path: &[u8]) -> Result<()> {
    match staged.rename(name, tree, path) {
        Err(Error::File { source, .. }) if source.kind() == ErrorKind::CrossesDevices => {}
        renamed => return renamed,
    }
    // It is put together on the other mount, under its hash.
    let hash = name.split(|&byte| byte == b'.').next().unwrap_or_default();
    let crossing = &join(split(path).0, &[TEMPORARY_PREFIX.as_bytes(), hash].concat());
    remove_if_there(tree, crossing)?;
    if staged.metadata(name)?.is_some_and(|it| it.is_symlink()) {
        let target = staged.link_target(name)?;
        tree.at(crossing, |folder, name| make_link(folder, name, &target))?;
    } else {
        let mut original = staged.open_file(name)?;
        let attributes = Attributes::of_open(&original, tree.locate(path));
        tree.at(crossing, |folder, name| {
            let mut options = cap_std::fs::OpenOptions::new();
            let mut copy = folder.open_with(name, options.write(true).create_new(true))?.into_std();
            io::copy(&mut original, &mut copy)?;
            copy.set_modified(original.metadata()?.modified()?)?;
            attributes?.give_to(&copy)?;
            copy.sync_all()
        })?;
    }
    tree.subtree(b"")?.rename(crossing, tree, path)
}
