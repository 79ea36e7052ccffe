//! Decides which streams to open on each side.
//!
//! Both files are opened in rounds, one layer of compression at a time. A new stream that stands
//! unchanged in the old file stays closed on both sides. The others are opened: deflate in the way
//! that [`deflated`] finds cheapest, and the slower codecs where [`replays`] finds it worth a device's
//! time. [`sources`] then looks at content: it closes old streams that nothing draws on, and lends closed ones that
//! help.

mod copies;
mod deflated;
mod image;
mod replays;
mod saving;
mod sources;

use std::collections::HashSet;
use std::ops::Deref;

use self::replays::Replays;
use super::owners::Owners;
use super::tree::{Body, Level, Node, Segment, Tree};
use crate::DiffOptions;
use crate::codec::stream::{Recipe, Stream};
use crate::codec::{CodecId, Decoded};
use crate::container::{Build, Method, Record};
use crate::native::NamedFile;
use crate::native::notes::Closed;
use crate::revision::Revision;

/// The trees of the old file and of the new one. Once cancelled, it opens no further stream.
pub fn plan<'a>(
    old: &'a [u8],
    new: &'a [u8],
    revision: Revision,
    options: &DiffOptions,
) -> (Tree<'a>, Tree<'a>) {
    open(image::scan(old, new, options.max_expanded, revision), &[old], revision, options)
}

/// Likewise for two sets of files.
pub fn plan_files<'a>(
    old: &[NamedFile<'a>],
    new: &[NamedFile<'a>],
    revision: Revision,
    options: &DiffOptions,
) -> (Tree<'a>, Tree<'a>) {
    let scan = |files: &[NamedFile<'a>]| {
        let mut tree = Tree::of_files(&NamedFile::contents(files), revision);
        for (segment, file) in tree.segments.iter_mut().zip(files) {
            segment.level.owners = Owners(vec![(0, file.name.into())]);
        }
        tree
    };
    open(rayon::join(|| scan(old), || scan(new)), &NamedFile::contents(old), revision, options)
}

/// `old` has the bytes of the first tree.
fn open<'a>(
    (mut old_tree, mut new_tree): (Tree<'a>, Tree<'a>),
    old: &[&[u8]],
    revision: Revision,
    options: &DiffOptions,
) -> (Tree<'a>, Tree<'a>) {
    let room = options.max_expanded;
    let replays = Replays::new(old, revision, options);
    let mut planner = Planner { options, revision, old_room: room, new_room: room, replays };
    planner.round(outermost(&mut old_tree), outermost(&mut new_tree), HashSet::new());
    if revision > Revision::One {
        copies::close_wanted(&mut old_tree, &new_tree, &planner.replays.originals);
    }
    sources::review(
        &mut old_tree,
        &new_tree,
        &planner.replays.originals,
        planner.old_room,
        options.effort,
    );
    new_tree.segments.iter_mut().for_each(|segment| name_foreign(&mut segment.level));
    old_tree.segments.iter_mut().for_each(|segment| forget_reasons(&mut segment.level));
    (old_tree, new_tree)
}

/// Gives the reason why bodies in a foreign compression stay closed.
fn name_foreign(level: &mut Level) {
    for Node { record, body } in &mut level.nodes {
        match body {
            Body::Stored(inner) | Body::Decoded { inner, .. } => name_foreign(inner),
            _ if matches!(record.method, Method::Foreign(_)) => {
                *body = Body::Closed(Closed::NoCodec)
            }
            _ => {}
        }
    }
}

/// Makes the old tree the very one that an applier builds, which knows no reasons and no paths.
fn forget_reasons(level: &mut Level) {
    level.owners.0.clear();
    for node in &mut level.nodes {
        match &mut node.body {
            Body::Closed(reason) => *reason = Closed::Unchanged,
            Body::Stored(inner) | Body::Decoded { inner, .. } => forget_reasons(inner),
            Body::Puffed(_) | Body::Lent(_) => {}
        }
    }
}

/// A compressed stream, and the place in its tree for what becomes of it.
struct Candidate<'a> {
    record: &'a Record,
    stream: Stream<'a>,
    name: &'a [u8],
    plain_len: u64,
    /// That of its content.
    depth: u32,
    body: &'a mut Body,
}

impl<'a> Deref for Candidate<'a> {
    type Target = Stream<'a>;

    fn deref(&self) -> &Self::Target {
        &self.stream
    }
}

impl Candidate<'_> {
    /// What tells it from every other stream of its file.
    fn address(&self) -> usize {
        self.bytes.as_ptr().addr()
    }

    fn decode(&self) -> Decoded<Vec<u8>> {
        self.content(self.plain_len)
    }

    fn open(&mut self, plain: Vec<u8>, recipe: Recipe, revision: Revision) {
        let inner = Level::inside(self.record, &plain, self.depth, revision);
        *self.body = Body::Decoded { inner, plain, recipe };
    }

    fn plain(&self) -> &[u8] {
        if let Body::Decoded { plain, .. } = &*self.body { plain } else { &[] }
    }

    /// Takes its content's length out of `room`, or stays closed. One that fits counts as broken
    /// until it has been decoded.
    fn fits(&mut self, room: &mut u64) -> bool {
        let left = room.checked_sub(self.plain_len);
        *self.body = Body::Closed(if left.is_some() { Closed::Broken } else { Closed::TooLarge });
        left.map(|left| *room = left).is_some()
    }
}

/// The streams of a file that are inside no other.
fn outermost<'a>(tree: &'a mut Tree) -> Vec<Candidate<'a>> {
    let mut found = Vec::new();
    for Segment { bytes, level } in &mut tree.segments {
        collect(level, bytes, b"", 0, &mut found);
    }
    found
}

/// Lists the streams of `level` that are inside no other.
fn collect<'a>(
    level: &'a mut Level,
    bytes: &'a [u8],
    name: &'a [u8],
    depth: u32,
    out: &mut Vec<Candidate<'a>>,
) {
    for Node { record, body } in &mut level.nodes {
        let name = level.owners.at(record.start).unwrap_or(name);
        let name = Some(record.name(bytes)).filter(|name| !name.is_empty()).unwrap_or(name);
        let depth = depth + 1;
        if let Some(stream) = record.stream(bytes) {
            let plain_len = record.plain_len;
            out.push(Candidate { record, stream, name, plain_len, depth, body });
        } else if let Body::Stored(inner) = body {
            collect(inner, &bytes[record.body.clone()], name, depth, out);
        }
    }
}

/// The streams directly inside those that have been decoded.
fn inside<'a>(streams: &'a mut [Candidate]) -> Vec<Candidate<'a>> {
    let mut found = Vec::new();
    for stream in streams {
        if let Body::Decoded { plain, inner, .. } = stream.body {
            collect(inner, plain, stream.name, stream.depth, &mut found);
        }
    }
    found
}

struct Planner<'a> {
    options: &'a DiffOptions<'a>,
    revision: Revision,
    /// What is left of the expansion limit.
    old_room: u64,
    new_room: u64,
    replays: Replays<'a>,
}

impl Planner<'_> {
    /// `kept` holds the old streams that earlier rounds left closed.
    fn round<'a>(
        &mut self,
        mut old: Vec<Candidate<'a>>,
        mut new: Vec<Candidate<'a>>,
        mut kept: HashSet<&'a [u8]>,
    ) {
        if old.is_empty() && new.is_empty() {
            return;
        }
        let originals: HashSet<_> = old.iter().map(|stream| stream.bytes).collect();
        new.retain(|stream| {
            let is_copy = originals.contains(stream.bytes) || kept.contains(stream.bytes);
            if is_copy {
                kept.insert(stream.bytes);
            }
            !is_copy
        });
        old.retain(|stream| !kept.contains(stream.bytes));

        // Under a tight limit, tables and streams whose name is on both sides gain the most.
        let names =
            |streams: &[Candidate<'a>]| streams.iter().map(|it| it.name).collect::<HashSet<_>>();
        let (old_names, new_names) = (names(&old), names(&new));
        let is_table = |stream: &Candidate| stream.record.kind.build() == Build::Table;
        old.sort_by_key(|stream| (!is_table(stream), !new_names.contains(stream.name)));
        new.sort_by_key(|stream| (!is_table(stream), !old_names.contains(stream.name)));
        new.retain_mut(|stream| stream.fits(&mut self.new_room));
        old.retain_mut(|stream| stream.fits(&mut self.old_room));
        let mut slower = Vec::from_iter(new.extract_if(.., |it| it.codec != CodecId::DEFLATE));
        self.open_deflated(&mut old, &mut new);
        self.replays.open(&mut old, &mut slower);
        new.extend(slower);
        self.round(inside(&mut old), inside(&mut new), kept);
    }
}
