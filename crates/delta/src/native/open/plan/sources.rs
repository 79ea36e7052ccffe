//! Matches the old file's opened streams to the content that the new file needs.

use std::cmp::Reverse;
use std::collections::HashSet;

use rayon::prelude::*;

use super::{Candidate, inside, outermost};
use crate::Effort;
use crate::matching::resemblance::{Sketch, Wanted};
use crate::native::notes::Closed;
use crate::native::open::tree::{Body, Level, Tree};

/// Past this much content, sketches would take more memory than the review can save.
pub const MAX_REVIEWED: usize = 512 << 20;
/// The shared bytes that make it worth opening one more old stream.
pub const MIN_SHARED: usize = 256;
/// An opened stream this short stays open: closing it would save nothing worth having.
const MIN_CLOSED: usize = 16 << 10;
/// How many bytes an applier may be asked to decode for each shared byte, and in all.
const LENT_PER_SHARED: u64 = 256;
const MAX_LENT: u64 = 16 << 20;

/// Closes the old streams that nothing draws on, and lends closed ones that hold wanted content.
/// At most `room` more bytes are decoded. The streams at the addresses of `originals` stay open.
pub fn review(
    old_tree: &mut Tree,
    new_tree: &Tree,
    originals: &HashSet<usize>,
    room: u64,
    effort: Effort,
) {
    if outermost(old_tree).is_empty() {
        return;
    }
    let [mut at_hand, mut targets] = [Vec::new(), Vec::new()];
    old_tree.segments.iter().for_each(|it| contents(&it.level, &it.bytes, &mut at_hand));
    new_tree.segments.iter().for_each(|it| contents(&it.level, &it.bytes, &mut targets));
    if at_hand.iter().chain(&targets).map(|it| it.len()).sum::<usize>() > MAX_REVIEWED {
        return;
    }
    let sketch = |all: Vec<&[u8]>| all.into_par_iter().map(Sketch::of).collect::<Vec<_>>();
    let (at_hand, targets) = (sketch(at_hand), sketch(targets));
    let mut missing = Wanted::new(&targets);
    at_hand.iter().for_each(|sketch| missing.supply(sketch));
    let mut names = HashSet::new();
    new_tree.segments.iter().for_each(|it| opened_names(&it.level, &it.bytes, &mut names));

    let mut reviewer = Reviewer {
        names,
        originals,
        wanted: Wanted::new(&targets),
        room: if effort == Effort::Fast || missing.is_empty() { 0 } else { room },
        missing,
        lendable: MAX_LENT,
    };
    reviewer.review(outermost(old_tree));
}

/// Lists the ranges of `level` that are not compressed.
pub fn contents<'a>(level: &'a Level, bytes: &'a [u8], out: &mut Vec<&'a [u8]>) {
    let mut at = 0;
    for node in &level.nodes {
        out.extend(Some(&bytes[at..node.record.start]).filter(|range| !range.is_empty()));
        at = node.record.end;
        node.inner(bytes).inspect(|(inner, content)| contents(inner, content, out));
    }
    out.push(&bytes[at..]);
}

fn opened_names<'a>(level: &'a Level, bytes: &'a [u8], out: &mut HashSet<&'a [u8]>) {
    for node in &level.nodes {
        let Some((inner, content)) = node.inner(bytes) else { continue };
        out.extend(Some(node.record.name(bytes)).filter(|name| !name.is_empty()));
        out.extend(level.owners.at(node.record.start));
        opened_names(inner, content, out);
    }
}

struct Reviewer<'a> {
    /// Those of the new file's opened parts.
    names: HashSet<&'a [u8]>,
    originals: &'a HashSet<usize>,
    /// The content of those parts, and as much of it as the old file has only in closed streams.
    wanted: Wanted,
    missing: Wanted,
    room: u64,
    lendable: u64,
}

impl Reviewer<'_> {
    fn review(&mut self, mut streams: Vec<Candidate>) {
        if streams.is_empty() {
            return;
        }
        streams.par_iter_mut().for_each(|stream| {
            let address = stream.address();
            if let Body::Decoded { plain, inner, .. } = stream.body
                && inner.nodes.is_empty()
                && plain.len() >= MIN_CLOSED
                && !self.names.contains(stream.name)
                && !self.originals.contains(&address)
                && self.wanted.found_in(&Sketch::of(plain)) < MIN_SHARED
            {
                *stream.body = Body::Closed(Closed::NoGain);
            }
        });
        self.lend(&mut streams);
        self.review(inside(&mut streams));
    }

    fn lend(&mut self, streams: &mut [Candidate]) {
        let mut closed: Vec<_> = streams.iter_mut().collect();
        closed.retain(|stream| {
            let is_copied = matches!(stream.body, Body::Closed(Closed::Unchanged));
            let affordable = is_copied && stream.plain_len <= self.lendable.min(self.room);
            self.room -= if affordable { stream.plain_len } else { 0 };
            affordable
        });
        let helps = |missing: &Wanted, stream: &Candidate, sketch: &Sketch| {
            let price = MIN_SHARED + (stream.plain_len / LENT_PER_SHARED) as usize;
            Some(missing.found_in(sketch)).filter(|&shared| shared >= price)
        };
        let sketched = closed.into_par_iter().filter_map(|stream| {
            let sketch = Sketch::of(&stream.decode().ok()?);
            Some((helps(&self.missing, stream, &sketch)?, stream, sketch))
        });
        let mut sketched: Vec<_> = sketched.collect();
        sketched.sort_by_key(|candidate| Reverse(candidate.0));
        for (_, stream, sketch) in sketched {
            if stream.plain_len <= self.lendable
                && helps(&self.missing, stream, &sketch).is_some()
                && let Some(plain) = stream.decode().ok()
            {
                self.missing.supply(&sketch);
                self.lendable -= stream.plain_len;
                *stream.body = Body::Lent(plain);
            }
        }
    }
}
