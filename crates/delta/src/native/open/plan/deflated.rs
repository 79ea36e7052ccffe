//! Opens deflate streams. Each is replayed, puffed together with its old partner, or left closed,
//! whichever seems to cost least.

use std::collections::HashSet;

use rayon::prelude::*;

use super::{Candidate, Planner};
use crate::codec::Hints;
use crate::codec::stream::Recipe;
use crate::matching::resemblance::{Library, Sketch};
use crate::native::notes::Closed;
use crate::native::open::tree::Body;
use crate::options::Stage;
use crate::revision::Revision;

/// A recipe this short, plus this share of its stream, is taken without weighing the alternatives.
const CHEAP_RECIPE: (usize, usize) = (32, 1000);
/// What new content costs in a patch, as a share of its compressed length: decoded, and puffed.
const PLAIN_COST: f64 = 0.8;
const PUFFED_COST: f64 = 1.05;
/// What one differing token costs, as a share of the bytes that a sample covers.
const TOKEN_COST: f64 = 0.2;

impl Planner<'_> {
    /// Also decodes the `old` streams, of every codec.
    pub(super) fn open_deflated(&mut self, old: &mut [Candidate], new: &mut [Candidate]) {
        let total = new.iter().map(|stream| stream.plain_len).sum();
        let mut monitor = self.options.monitor();
        monitor.progress.take_if(|_| total == 0);
        let stage = Stage::start(monitor, "inflating", total);
        let (effort, revision) = (self.options.effort, self.revision);
        let open_old = |stream: &mut Candidate| {
            if let Some(plain) = monitor.check().ok().and_then(|()| stream.decode().ok()) {
                stream.open(plain, Recipe::default(), revision);
            }
        };
        // Opens a stream if that is plainly best, and otherwise returns what is known of it.
        let open_new = |(index, stream): (usize, &mut Candidate)| {
            let plain = monitor.check().ok().and_then(|()| stream.decode().ok())?;
            let hints = Hints { effort, last: None, original: None, monitor };
            let recipe = stream.codec.analyse(stream.bytes, &plain, hints);
            stage.advance(plain.len()).ok()?;
            match recipe {
                Some(recipe)
                    if recipe.len() <= CHEAP_RECIPE.0 + stream.bytes.len() / CHEAP_RECIPE.1 =>
                {
                    stream.replay(plain, recipe, revision);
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
                (_, Some(recipe)) if replayed < closed => stream.replay(plain, recipe, revision),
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

impl Candidate<'_> {
    fn replay(&mut self, plain: Vec<u8>, bytes: Vec<u8>, revision: Revision) {
        let cost = self.codec.cost(&bytes);
        let (work, memory) = (cost.work(plain.len() as u64), cost.memory);
        self.open(plain, Recipe { bytes, work, memory, ..Recipe::default() }, revision);
    }
}
