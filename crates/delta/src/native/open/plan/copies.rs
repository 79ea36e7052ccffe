//! Finds the old streams that the new file holds as they are, where no round has paired the two: a
//! damaged copy, or one that lies at another depth.

use std::collections::HashSet;

use rayon::prelude::*;

use super::sources::{MAX_REVIEWED, MIN_SHARED, contents};
use super::{Candidate, inside, outermost};
use crate::matching::resemblance::{Sketch, Wanted};
use crate::native::notes::Closed;
use crate::native::open::tree::{Body, Node, Tree};

/// Closes the opened old streams of which the new flat form has more as they are than decoded. Those
/// that hold one of the `originals` stay open.
pub fn close_wanted(old_tree: &mut Tree, new_tree: &Tree, originals: &HashSet<usize>) {
    let mut pieces = Vec::new();
    new_tree.segments.iter().for_each(|it| contents(&it.level, &it.bytes, &mut pieces));
    new_tree.visit(|Node { record, body }, bytes| {
        let is_changed = matches!(body, Body::Closed(reason) if *reason != Closed::Unchanged);
        pieces.extend(is_changed.then(|| &bytes[record.body.clone()]));
    });
    if outermost(old_tree).is_empty()
        || pieces.iter().map(|it| it.len()).sum::<usize>() > MAX_REVIEWED
    {
        return;
    }
    let sketches: Vec<_> = pieces.into_par_iter().map(Sketch::of).collect();
    close_if(outermost(old_tree), &Wanted::new(&sketches), originals);
}

fn close_if(mut streams: Vec<Candidate>, wanted: &Wanted, originals: &HashSet<usize>) {
    streams.par_iter_mut().for_each(|stream| {
        let Body::Decoded { plain, inner, .. } = &*stream.body else { return };
        let mut is_original = originals.contains(&stream.address());
        inner.visit(plain, &mut |node, bytes| {
            is_original |= originals.contains(&bytes[node.record.body.clone()].as_ptr().addr());
        });
        let shared = if is_original { 0 } else { wanted.found_in(&Sketch::of(stream.bytes)) };
        if shared >= MIN_SHARED && shared > wanted.found_in(&Sketch::of(plain)) {
            *stream.body = Body::Closed(Closed::NoGain);
        }
    });
    if !streams.is_empty() {
        close_if(inside(&mut streams), wanted, originals);
    }
}
