//! Finds how the addresses have moved that no byte of a file stands for, such as RAM or function
//! indices. No match covers them, so the references to them vote, and the result is sent as pins.

use std::collections::HashMap;

use crate::buffers::pieces::Pieces;
use crate::bytes::word_at;
use crate::executable::outline::{Outline, Unmapped};
use crate::matches::{Match, overlapping};
use crate::native::references::program::ReferenceType::{Anchored, Instructions};
use crate::native::references::program::{OldAndNew, Program, Region};
use crate::native::references::scan::Scanner;
use crate::native::references::stretch::first_stretch;

/// A pin costs about as much as this many targets that are mispredicted once.
const PIN_COST: u32 = 2;
/// Leaves room for the pins of sections, in the longest list that a program may have.
const MAX_PINS: usize = 160;
/// References in a shorter match are too often paired by chance.
const MIN_MATCH_LEN: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Vote {
    target: u32,
    shift: u32,
}

/// Pins for the unmapped addresses of `program`, whose old release has this `outline`.
pub fn pins(
    (old, new): (&[u8], &[u8]),
    program: &Program,
    outline: &Outline,
    (Unmapped { addresses, anchor }, after): (&Unmapped, &Unmapped),
    matches: &[Match],
) -> Vec<OldAndNew> {
    // The first instruction set is that of the code, whose references are the surest.
    let code = outline.instruction_sets.first().copied().map(Instructions);
    let types = Vec::from_iter(anchor.zip(after.anchor).map(Anchored).or(code));
    let regions = vec![Region { bytes: 0..outline.len as u32, is_packed: false, types }];
    let mut votes = votes(old, new, &Program { regions, ..program.clone() }, matches);
    votes.retain(|vote| addresses.contains(&vote.target));
    votes.sort_unstable();
    let winners = votes.chunk_by(|a, b| a.target == b.target).filter_map(|of_target| {
        Some(of_target.chunk_by(Vote::eq).max_by_key(|same| same.len())?[0])
    });
    let winners: Vec<_> = winners.collect();
    let mut attempts = (0..24).map(|doublings| steps(&winners, PIN_COST << doublings));
    let steps = attempts.find(|steps| steps.len() < MAX_PINS).unwrap_or_default();
    // Without a pin at their start, the addresses would move with whatever lies before them.
    let start = (addresses.start > 0).then_some(Vote { target: addresses.start, shift: 0 });
    let start = start.filter(|start| steps.first().is_none_or(|it| it.target > start.target));
    start.into_iter().chain(steps).map(|it| (it.target, it.target.wrapping_add(it.shift))).collect()
}

/// The shift that each matched reference shows.
fn votes(old: &[u8], new: &[u8], program: &Program, matches: &[Match]) -> Vec<Vote> {
    let mut whole = Pieces::default();
    whole.push(old);
    let (mut scanner, mut references, mut votes) = (Scanner::new(vec![]), vec![], vec![]);
    for matched in overlapping(matches, &program.new.bytes) {
        let mut rest = matched.within(program.new.bytes.clone());
        while rest.len > 0 && matched.len >= MIN_MATCH_LEN {
            let stretch = first_stretch(&whole, Some(program), &rest);
            scanner.enter(&stretch);
            let mut at = scanner.skip(&stretch, 0, stretch.len);
            while at < stretch.len {
                scanner.references(&stretch, at, &mut references);
                votes.extend(references.drain(..).filter_map(|reference| {
                    let error =
                        reference.error(stretch.word(at), 0, word_at(new, rest.new + at))?;
                    Some(Vote {
                        target: reference.target,
                        shift: (error << reference.scale) as u32,
                    })
                }));
                at = scanner.skip(&stretch, at + 1, stretch.len);
            }
            rest = rest.within(rest.new + stretch.len..usize::MAX);
        }
    }
    votes
}

/// The votes at which the shift should change, from zero at first, so that it is right for the
/// most targets less `cost` for each change. This is the Viterbi algorithm, with shifts for states.
fn steps(votes: &[Vote], cost: u32) -> Vec<Vote> {
    /// The worth of a sequence of steps, and its last, as a place in `taken`.
    #[derive(Clone, Copy, Default)]
    struct Path {
        worth: i64,
        last: Option<usize>,
    }
    let (mut best, mut taken) = (Path::default(), Vec::new());
    let mut by_shift = HashMap::from([(0, best)]);
    for &vote in votes {
        let changed = best.worth - i64::from(cost);
        let path = by_shift.entry(vote.shift).or_insert(Path { worth: i64::MIN, last: None });
        if path.worth < changed {
            *path = Path { worth: changed, last: Some(taken.len()) };
            taken.push((vote, best.last));
        }
        path.worth += 1;
        if path.worth > best.worth {
            best = *path;
        }
    }
    let places = std::iter::successors(best.last, |&place| taken[place].1);
    let mut steps: Vec<_> = places.map(|place| taken[place].0).collect();
    steps.reverse();
    steps
}
