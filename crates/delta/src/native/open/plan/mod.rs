//! Decides which streams to open on each side.
//!
//! Both files are opened in rounds, one layer of compression at a time. A new stream that stands
//! unchanged in the old file stays closed on both sides, and the others are opened. [`sources`]
//! then looks at content: it closes old streams that nothing draws on, and lends closed ones that
//! help.

mod image;
mod sources;

use std::collections::HashSet;

use rayon::prelude::*;

use super::tree::{Body, Closed, Level, Node, Segment, Tree};
use crate::DiffOptions;
use crate::codec::CodecId;
use crate::matching::resemblance::{Library, Sketch};
use crate::options::Stage;
use crate::revision::Revision;

/// A recipe this short, plus this share of its stream, is taken without weighing the alternatives.
const CHEAP_RECIPE: (usize, usize) = (32, 1000);
/// What new content costs in a patch, as a share of its compressed length: decoded, and puffed.
const PLAIN_COST: f64 = 0.8;
const PUFFED_COST: f64 = 1.05;
/// What one differing token costs, as a share of the bytes that a sample covers.
const TOKEN_COST: f64 = 0.2;

/// The trees of the old file and of the new one. Once cancelled, it opens no further stream.
pub fn plan<'a>(
    old: &'a [u8],
    new: &'a [u8],
    revision: Revision,
    options: &DiffOptions,
) -> (Tree<'a>, Tree<'a>) {
    let room = options.max_expanded;
    let (mut old_tree, mut new_tree) = image::scan(old, new, room, revision);
    let mut planner = Planner { options, revision, old_room: room, new_room: room };
    planner.round(outermost(&mut old_tree), outermost(&mut new_tree), HashSet::new());
    sources::review(&mut old_tree, &new_tree, planner.old_room, options.effort);
    old_tree.segments.iter_mut().for_each(|segment| forget_reasons(&mut segment.level));
    (old_tree, new_tree)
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
    codec: CodecId,
    bytes: &'a [u8],
    name: &'a [u8],
    plain_len: u64,
    /// That of its content.
    depth: u32,
    body: &'a mut Body,
}

impl Candidate<'_> {
    fn decode(&self) -> Option<Vec<u8>> {
        self.codec.content(self.bytes, self.plain_len).ok()
    }

    fn open(&mut self, plain: Vec<u8>, recipe: Vec<u8>, revision: Revision) {
        let inner = Level::scan(&plain, self.depth, revision);
        *self.body = Body::Decoded { inner, plain, recipe };
    }

    fn plain(&self) -> &[u8] {
        if let Body::Decoded { plain, .. } = &*self.body { plain } else { &[] }
    }

    /// Takes `weight` times its content's length out of `room`, or stays closed.
    fn fits(&mut self, room: &mut u64, weight: u64) -> bool {
        let left = room.checked_sub(self.plain_len.saturating_mul(weight));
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
        let (bytes, depth) = (&bytes[record.body.clone()], depth + 1);
        if let Some(codec) = record.method.codec() {
            out.push(Candidate { codec, bytes, name, plain_len: record.plain_len, depth, body });
        } else if let Body::Stored(inner) = body {
            collect(inner, bytes, name, depth, out);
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

        // Under a tight limit, streams whose name is on both sides gain the most.
        let names =
            |streams: &[Candidate<'a>]| streams.iter().map(|it| it.name).collect::<HashSet<_>>();
        let (old_names, new_names) = (names(&old), names(&new));
        old.sort_by_key(|stream| !new_names.contains(stream.name));
        new.sort_by_key(|stream| !old_names.contains(stream.name));
        new.retain_mut(|stream| stream.fits(&mut self.new_room, stream.codec.work()));
        old.retain_mut(|stream| stream.fits(&mut self.old_room, 1));
        self.open(&mut old, &mut new);
        self.round(inside(&mut old), inside(&mut new), kept);
    }

    fn open(&mut self, old: &mut [Candidate], new: &mut [Candidate]) {
        let total = new.iter().map(|stream| stream.plain_len).sum();
        let mut monitor = self.options.monitor();
        monitor.progress.take_if(|_| total == 0);
        let stage = Stage::start(monitor, "inflating", total);
        let (effort, revision) = (self.options.effort, self.revision);
        let open_old = |stream: &mut Candidate| {
            if let Some(plain) = monitor.check().ok().and_then(|()| stream.decode()) {
                stream.open(plain, Vec::new(), revision);
            }
        };
        // Opens a stream if that is plainly best, and otherwise returns what is known of it.
        let open_new = |(index, stream): (usize, &mut Candidate)| {
            let plain = monitor.check().ok().and_then(|()| stream.decode())?;
            let recipe = stream.codec.analyse(stream.bytes, &plain, effort);
            stage.advance(plain.len()).ok()?;
            match recipe {
                Some(recipe)
                    if recipe.len() <= CHEAP_RECIPE.0 + stream.bytes.len() / CHEAP_RECIPE.1 =>
                {
                    stream.open(plain, recipe, revision);
                    None
                }
                recipe => Some((index, plain, recipe)),
            }
        };
        let (doubtful, ()): (Vec<_>, ()) = rayon::join(
            || new.par_iter_mut().with_max_len(1).enumerate().filter_map(open_new).collect(),
            || old.par_iter_mut().for_each(open_old),
        );
        if doubtful.is_empty() {
            return;
        }
        let sketches: Vec<_> = old.par_iter().map(|stream| Sketch::of(stream.plain())).collect();
        let library = Library::new(&sketches);
        let mut drawn_on = HashSet::new();
        for (index, plain, recipe) in doubtful {
            let sketch = Sketch::of(&plain);
            let partner = library.ranked(&sketch).first().map(|best| best.0);
            let novelty = partner.map_or(1.0, |partner| sketch.novelty(&sketches[partner]));
            let stream = &mut new[index];
            let closed = stream.bytes.len() as f64;
            let replayed = recipe
                .as_ref()
                .map_or(f64::MAX, |it| it.len() as f64 + closed * novelty * PLAIN_COST);
            let free = partner.filter(|partner| !drawn_on.contains(partner));
            let puffs = free.and_then(|it| Some((it, self.puff_both(&old[it], stream)?)));
            match (puffs, recipe) {
                (Some((partner, puffs)), _)
                    if closed * puffs.cost(novelty) < replayed.min(closed) =>
                {
                    self.old_room = self.old_room + old[partner].plain_len - puffs.old.len() as u64;
                    (*old[partner].body, *stream.body) =
                        (Body::Puffed(puffs.old), Body::Puffed(puffs.new));
                }
                (_, Some(recipe)) if replayed < closed => stream.open(plain, recipe, revision),
                _ => *stream.body = Body::Closed(Closed::NoGain),
            }
            drawn_on.extend(partner);
        }
    }

    fn puff_both(&self, old: &Candidate, new: &Candidate) -> Option<Puffs> {
        let limit = |room: u64, stream: &Candidate| {
            room.saturating_add(stream.plain_len).try_into().unwrap_or(usize::MAX)
        };
        let (old_puff, new_puff) = rayon::join(
            || old.codec.puff(old.bytes, limit(self.old_room, old)),
            || new.codec.puff(new.bytes, limit(self.new_room, new)),
        );
        let (old, puffed) = (old_puff?, new_puff?);
        (new.codec.huff(&puffed).ok()? == new.bytes).then_some(())?;
        Some(Puffs { novelty: Sketch::of(&puffed).novelty(&Sketch::of(&old)), old, new: puffed })
    }
}

/// The puff forms of a new stream and its partner, and the share of the new one that differs.
struct Puffs {
    old: Vec<u8>,
    new: Vec<u8>,
    novelty: f64,
}

impl Puffs {
    /// The cost of puffing, as a share of the compressed length, if `new_content` of it is new.
    fn cost(&self, new_content: f64) -> f64 {
        // Elsewhere samples differ by scattered tokens, and one sample may hide several.
        let intact = ((1.0 - self.novelty) / (1.0 - new_content)).min(1.0);
        let scattered = (-intact.ln() * TOKEN_COST).min(1.0);
        (new_content + (1.0 - new_content) * scattered) * PUFFED_COST
    }
}
