//! What it takes to make a folder a release. This only looks.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use patchway_delta::folder::{Digest, Entry, File, Kind, Manifest};

use super::cursor::Cursor;
use super::names::Namesakes;
use super::record::Stamp;
use super::stock::Stock;
use super::survey::{Found, Survey, is_of_kind};
use crate::Result;

pub struct Changes {
    pub new: Rc<Manifest>,
    /// The old release's entries that go, each before its folder.
    pub(super) removals: Vec<Entry>,
    /// The new release's entries that are not in place, each after its folder.
    pub(super) puts: Vec<Put>,
    /// The user's things that are where the new release needs to be.
    pub(super) obstacles: Vec<Obstacle>,
    /// One for each new entry: that of a file which is in place.
    pub(super) stamps: Vec<Option<Stamp>>,
    /// The indices of the new files whose content is nowhere on the device, one for each content.
    pub lacking: Vec<usize>,
}

pub(super) struct Put {
    pub index: usize,
    pub source: Source,
    /// It takes the place of a regular file.
    pub replaces_file: bool,
    /// The old release has the same entry.
    pub is_repair: bool,
}

/// Where a file's content comes from.
pub(super) enum Source {
    Stock,
    /// A file of the folder that goes, and so can lend its very inode.
    Moved(Vec<u8>),
    Copied(Vec<u8>),
}

pub(super) struct Obstacle {
    /// The new entry's path, as the folder spells it.
    pub needed: Vec<u8>,
    /// The same, or a path inside a folder of the old release's that is there.
    pub path: Vec<u8>,
}

impl Changes {
    pub(super) fn plan(survey: &mut Survey, stock: &mut Stock, new: Rc<Manifest>) -> Result<Self> {
        let old = survey.base().map(|base| base.manifest.clone());
        let (removals, puts, obstacles, stamps, lacking) = Default::default();
        let changes = Self { new: new.clone(), removals, puts, obstacles, stamps, lacking };
        let (cursor, removed, movable, is_at_hand) = Default::default();
        let mut planner = Planner {
            survey,
            stock,
            old: old.as_deref(),
            cursor,
            changes,
            removed,
            movable,
            is_at_hand,
        };
        if let Some(old) = old.as_deref().filter(|old| old.sha256() != new.sha256()) {
            old.entries().iter().rev().try_for_each(|entry| planner.leave(entry, &new))?;
        }
        new.entries()
            .iter()
            .enumerate()
            .try_for_each(|(index, entry)| planner.place(index, entry))?;
        // Moving a file gives it a second name for a while, which a file that it leaves its place to
        // would take for the user's hard link.
        planner.changes.puts.sort_by_key(|put| matches!(put.source, Source::Moved(_)));
        Ok(planner.changes)
    }

    pub fn is_empty(&self) -> bool {
        self.removals.is_empty() && self.puts.is_empty()
    }

    /// Leaves out the repairs that the device lacks the content for. No stamp vouches for those files,
    /// so the next update finds them.
    pub(super) fn postpone_repairs(&mut self) {
        let entries = self.new.entries();
        let content = |index: usize| entries[index].file().map(|file| file.sha256);
        let lacking = HashSet::<_>::from_iter(self.lacking.iter().map(|&index| content(index)));
        let lacks = |put: &Put| {
            matches!(put.source, Source::Stock) && lacking.contains(&content(put.index))
        };
        if self.puts.iter().all(|put| put.is_repair || !lacks(put)) {
            let postponed = self.puts.extract_if(.., |put| lacks(put));
            let paths = HashSet::<_>::from_iter(postponed.map(|put| &entries[put.index].path));
            self.obstacles.retain(|obstacle| !paths.contains(&obstacle.needed));
            self.lacking.clear();
        }
    }

    pub fn lacking_bytes(&self) -> u64 {
        self.lacking.iter().map(|&index| self.new.entries()[index].size()).sum()
    }
}

struct Planner<'a, 'b, 'c> {
    survey: &'a mut Survey<'b>,
    stock: &'a mut Stock<'c>,
    old: Option<&'a Manifest>,
    cursor: Cursor,
    changes: Changes,
    removed: Namesakes<'a>,
    /// The old files that are removed or replaced, by content and mode.
    movable: HashMap<(Digest, bool), Vec<&'a [u8]>>,
    /// The contents that an earlier put brings into the stock, or lacks.
    is_at_hand: HashSet<Digest>,
}

impl<'a> Planner<'a, '_, '_> {
    /// Notes what becomes of an old entry.
    fn leave(&mut self, entry: &'a Entry, new: &Manifest) -> Result<()> {
        let successor = self.cursor.find(new, &entry.path).map(|index| &new.entries()[index].kind);
        if successor == Some(&entry.kind) {
            return Ok(());
        }
        let found = self.survey.metadata(&entry.path)?;
        if !found.is_some_and(|it| is_of_kind(&it, &entry.kind)) {
            return Ok(());
        }
        if let Some(file) = entry.file() {
            self.movable.entry((file.sha256, file.is_executable)).or_default().push(&entry.path);
        }
        // A rename replaces a file or a link by either.
        if successor.is_none_or(|kind| *kind == Kind::Folder || entry.kind == Kind::Folder) {
            self.removed.add(entry);
            self.changes.removals.push(entry.clone());
        }
        Ok(())
    }

    /// Notes what a new entry needs.
    fn place(&mut self, index: usize, entry: &Entry) -> Result<()> {
        let listed = self.listed(&entry.path);
        let found = self.survey.look(entry)?;
        let namesake = match (&found, listed) {
            (Some(_), None) => self.removed.found_at(&entry.path, self.survey.open_tree())?,
            _ => None,
        };
        let is_file = found.as_ref().is_some_and(|found| found.metadata.is_file());
        if let (Some(Found { metadata, is_intact: true, .. }), None) = (&found, namesake) {
            self.changes.stamps.push(is_file.then(|| Stamp::of(metadata)));
            return Ok(());
        }
        self.changes.stamps.push(None);

        let has_content = found.as_ref().is_some_and(|found| found.has_content);
        // The old entry that stands there.
        let ours = listed
            .or(namesake)
            .filter(|old| found.as_ref().is_some_and(|it| is_of_kind(&it.metadata, &old.kind)));
        if found.is_some() && ours.is_none() && !has_content {
            self.changes
                .obstacles
                .push(Obstacle { needed: entry.path.clone(), path: entry.path.clone() });
        } else if let Some(old) = ours.filter(|old| old.kind == Kind::Folder && !has_content) {
            self.clear_out(&old.path)?;
        }
        // A file that follows another needs that one's attributes, and a time that tells the two apart.
        let may_move = listed.and_then(Entry::file).is_none();
        let is_only_renamed = namesake.is_some_and(|old| old.kind == entry.kind);
        let source = match entry.file() {
            Some(_) if has_content && !is_only_renamed => Source::Copied(entry.path.clone()),
            Some(file) => self.source(index, file, may_move)?,
            None => Source::Stock,
        };
        let replaces_file = is_file && (ours.is_some() || has_content);
        self.changes.puts.push(Put {
            index,
            source,
            replaces_file,
            is_repair: listed == Some(entry),
        });
        Ok(())
    }

    fn listed(&self, path: &[u8]) -> Option<&'a Entry> {
        let old = self.old?;
        self.cursor.find(old, path).map(|index| &old.entries()[index])
    }

    /// Finds the user's things in an old folder whose path is needed for something else.
    fn clear_out(&mut self, needed: &[u8]) -> Result<()> {
        let (old, obstacles) = (self.old, &mut self.changes.obstacles);
        self.survey.open_tree().walk(needed, |_, path, metadata| {
            let listed = old.and_then(|old| Some(&old.entries()[old.find(path)?].kind));
            let is_ours = listed.is_some_and(|kind| is_of_kind(metadata, kind));
            if !is_ours {
                obstacles.push(Obstacle { needed: needed.into(), path: path.into() });
            }
            Ok(is_ours)
        })
    }

    fn source(&mut self, index: usize, file: &File, may_move: bool) -> Result<Source> {
        while may_move
            && let Some(path) =
                self.movable.get_mut(&(file.sha256, file.is_executable)).and_then(Vec::pop)
        {
            if self.survey.has(path, file)? {
                return Ok(Source::Moved(path.into()));
            }
        }
        if file.size == 0
            || !self.is_at_hand.insert(file.sha256)
            || self.stock.find(&file.sha256)?.is_some()
        {
            return Ok(Source::Stock);
        }
        let holder = self.survey.holder(file, true)?;
        self.changes.lacking.extend(holder.is_none().then_some(index));
        Ok(holder.map_or(Source::Stock, Source::Copied))
    }
}
