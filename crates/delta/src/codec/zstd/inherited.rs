//! Predicts a frame's matches from those of the original, for compressors that have no parser here.
//!
//! The recipe aligns the two contents. Each old match is expected again at its new place, copying
//! from where its source has moved to.

use super::format::block::Tables;
use super::format::frame::{BlockKind, Blocks, Header};
use super::format::symbols::{MIN_MATCH, REPEAT_CODES, Repeats};
use super::parsers::Guess;
use super::window::View;
use crate::codec::Original;
use crate::matches::{Match, overlapping};

/// A match of the original frame.
pub struct OldMatch {
    start: u32,
    len: u32,
    distance: u32,
    /// The repeat code, or zero.
    repeat_code: u8,
    /// Whether it went on for as long as the bytes agreed.
    is_whole: bool,
}

impl OldMatch {
    fn end(&self) -> usize {
        (self.start + self.len) as usize
    }
}

/// The matches of `original`, if it is a sound frame of less than 4 GiB and has at most `limit`.
pub fn old_matches(original: Original, limit: usize) -> Option<Vec<OldMatch>> {
    let Original { stream, content } = original;
    let (mut tables, mut repeats) = (Tables::default(), Repeats::INITIAL);
    let (mut matches, mut block_start) = (Vec::new(), 0);
    for raw in Blocks::new(stream, Header::parse(stream)?.len()) {
        let block = tables.read(raw)?;
        let mut at = u32::try_from(block_start).ok()?;
        block_start += block.len;
        at.checked_add(block.len as u32).filter(|_| block_start <= content.len())?;
        if raw.kind != BlockKind::Compressed {
            continue;
        }
        // Room is doubled, but never beyond what the recipe has declared.
        let needed = Some(matches.len() + block.sequences.len()).filter(|&count| count <= limit)?;
        matches.reserve_exact(needed.next_power_of_two().min(limit) - matches.len());
        for sequence in block.sequences {
            let distance = repeats.advance(sequence.offset_value, sequence.literals);
            let (start, len) = (at + sequence.literals, sequence.len);
            at = start + len;
            let is_whole =
                content.get(at as usize) != content.get(at.checked_sub(distance)? as usize);
            let is_repeat = sequence.offset_value <= REPEAT_CODES;
            let repeat_code = if is_repeat { sequence.offset_value as u8 } else { 0 };
            matches.push(OldMatch { start, len, distance, repeat_code, is_whole });
        }
    }
    Some(matches)
}

pub struct Inherited<'a> {
    matches: &'a [OldMatch],
    alignment: &'a [Match],
    /// The alignment in the order of the old content, less the pieces that lie within others.
    by_old: Vec<Match>,
}

impl<'a> Inherited<'a> {
    pub fn new(matches: &'a [OldMatch], alignment: &'a [Match]) -> Self {
        let mut by_old = alignment.to_vec();
        by_old.sort_unstable_by_key(|piece| (piece.old, piece.new));
        by_old.dedup_by(|next, kept| next.old_range().end <= kept.old_range().end);
        Self { matches, alignment, by_old }
    }

    /// The most bytes that so many old matches and pieces of alignment take.
    pub fn memory(matches: u64, pieces: u64) -> u64 {
        // Each is in a list that grows, and may be there twice. The figures hold on any machine.
        const { assert!(size_of::<OldMatch>() <= 16 && size_of::<Match>() <= 24) };
        matches.saturating_mul(2 * 16).saturating_add(pieces.saturating_mul(3 * 24))
    }

    /// Adds the guesses for the span of `view`, which lies at `offset` of the new content.
    pub fn guess(&self, view: View, offset: usize, guesses: &mut Vec<Guess>) {
        let span = offset..offset + view.end() - view.start;
        let mut covered = view.start;
        for whole_piece in overlapping(self.alignment, &span) {
            let piece = whole_piece.within(span.clone());
            let position = |old: usize| old - piece.old + piece.new - offset + view.start;
            let first = self.matches.partition_point(|old| old.end() <= piece.old);
            let is_inside = |old: &&OldMatch| (old.start as usize) < piece.old_range().end;
            for old in self.matches[first..].iter().take_while(is_inside) {
                let start = position(piece.old.max(old.start as usize)).max(covered);
                let end = position(old.end()).min(view.end());
                if start + MIN_MATCH as usize > end {
                    continue;
                }
                let reach =
                    if old.is_whole { view } else { View { bytes: &view.bytes[..end], ..view } };
                let distances =
                    [old.distance].into_iter().chain(self.moved_distance(old, whole_piece));
                let lens =
                    distances.map(|distance| (reach.len_at_distance(start, distance), distance));
                if let Some((len @ 3.., distance)) = lens.max_by_key(|&(len, _)| len) {
                    guesses.push(Guess::new(start, len, distance, old.repeat_code.into()));
                    covered = start + len;
                }
            }
        }
    }

    /// The distance of a match in `piece`, if its source has moved otherwise than it has.
    fn moved_distance(&self, old: &OldMatch, piece: &Match) -> Option<u32> {
        let source = old.start.checked_sub(old.distance)? as usize;
        if piece.old_range().contains(&source) {
            return None;
        }
        let home = self.by_old[..self.by_old.partition_point(|it| it.old <= source)].last()?;
        let shift = |piece: &Match| piece.new as i64 - piece.old as i64;
        let distance = i64::from(old.distance) + shift(piece) - shift(home);
        u32::try_from(distance).ok().filter(|&distance| distance != old.distance)
    }
}
