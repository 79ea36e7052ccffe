//! Searches a pair of files, with what their file systems say if they are disk images.
//!
//! The search finds an archive wherever it lies in one piece. The file system adds the pieces of
//! those that do not, and a path for every part.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use crate::container::{self, File};
use crate::native::open::arrangement::Arrangement;
use crate::native::open::owners::Owners;
use crate::native::open::tree::{Level, Tree};
use crate::ranges::{complement, in_memory, join};
use crate::revision::Revision;

/// The name of the bytes that are in no file.
const NO_FILE: &[u8] = b"(file system)";

/// The trees of both files, with every stream closed. At most `room` bytes of each are gathered.
pub fn scan<'a>(
    old: &'a [u8],
    new: &'a [u8],
    room: u64,
    revision: Revision,
) -> (Tree<'a>, Tree<'a>) {
    let (old, new) = rayon::join(|| Image::read(old, revision), || Image::read(new, revision));
    rayon::join(|| old.tree(&new, room), || new.tree(&old, room))
}

struct Image<'a> {
    bytes: &'a [u8],
    files: Vec<File>,
    revision: Revision,
}

impl<'a> Image<'a> {
    fn read(bytes: &'a [u8], revision: Revision) -> Self {
        Self { bytes, files: container::files(bytes, revision), revision }
    }

    fn tree(&self, other: &Self, room: u64) -> Tree<'a> {
        let archives = self.fragmented_archives(other, room);
        let mut tree = Tree::scan(self.bytes, arrange(&archives, self.bytes.len()), self.revision);
        let owners = self.owners();
        if tree.arrangement.segments.is_empty() {
            tree.segments[0].level.owners = owners;
            return tree;
        }
        for (pieces, segment) in tree.arrangement.segments.iter().zip(&mut tree.segments) {
            // A segment of several pieces is one file, so its first piece tells all.
            let (start, end) = (pieces[0].start as usize, pieces[0].end as usize);
            let shares =
                owners.split(start..end).map(|(it, name)| (it.start - start, name.clone()));
            segment.level.owners = Owners(shares.collect());
        }
        tree
    }

    /// The files in several pieces that hold a compressed stream. One whose path in `other` has the
    /// very same pieces is left out: it is copied just as well, and takes no memory.
    fn fragmented_archives(&self, other: &Self, mut room: u64) -> Vec<&File> {
        let by_path: HashMap<_, _> = other.files.iter().map(|file| (&file.path, file)).collect();
        let worth_gathering = |file: &&File| {
            let is_same = |twin: &&File| self.pieces(file).eq(other.pieces(twin));
            if by_path.get(&file.path).is_some_and(is_same) || stored_len(file) > room {
                return false;
            }
            let mut is_archive = false;
            let bytes = &join(self.pieces(file));
            Level::scan(bytes, 0, self.revision)
                .visit(bytes, &mut |node, _| is_archive |= node.record.method.codec().is_some());
            room -= if is_archive { stored_len(file) } else { 0 };
            is_archive
        };
        self.files.iter().filter(|file| file.bytes.len() > 1).filter(worth_gathering).collect()
    }

    fn pieces(&self, file: &File) -> impl Iterator<Item = &'a [u8]> {
        file.bytes.iter().map(|piece| &self.bytes[in_memory(piece)])
    }

    fn owners(&self) -> Owners {
        let (mut names, no_file) = (BTreeMap::new(), Arc::<[u8]>::from(NO_FILE));
        for file in &self.files {
            let path = Arc::<[u8]>::from(&file.path[..]);
            names.entry(0).or_insert_with(|| no_file.clone());
            for piece in &file.bytes {
                names.insert(piece.start as usize, path.clone());
                names.entry(piece.end as usize).or_insert_with(|| no_file.clone());
            }
        }
        Owners(names.into_iter().collect())
    }
}

fn stored_len(file: &File) -> u64 {
    file.bytes.iter().map(|piece| piece.end - piece.start).sum()
}

/// A segment for each of `files`, and one for each range between their pieces.
fn arrange(files: &[&File], image_len: usize) -> Arrangement {
    if files.is_empty() {
        return Arrangement::default();
    }
    let mut segments: Vec<_> = files.iter().map(|it| (place(it), it.bytes.clone())).collect();
    let taken = files.iter().flat_map(|file| &file.bytes).map(in_memory);
    let between = complement(taken, image_len).into_iter().map(|it| it.start as u64..it.end as u64);
    segments.extend(between.map(|piece| (piece.start, vec![piece])));
    segments.sort_by_key(|segment| segment.0);
    let is_searched_whole = files.iter().any(|file| file.is_among_records);
    Arrangement { segments: segments.into_iter().map(|it| it.1).collect(), is_searched_whole }
}

/// Where a file stands among the segments. At its lowest piece, an applier holds back the file's
/// other pieces; at its highest, what lies between them.
fn place(file: &File) -> u64 {
    let lowest = file.bytes.iter().min_by_key(|piece| piece.start).unwrap_or(&(0..0));
    let highest = file.bytes.iter().max_by_key(|piece| piece.start).unwrap_or(lowest);
    let between = highest.end - lowest.start - stored_len(file);
    let others = stored_len(file) - (lowest.end - lowest.start);
    if between < others { highest.start } else { lowest.start }
}
