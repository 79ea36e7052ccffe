//! The part of a match that is scanned and corrected at once.

use super::program::{Program, Region};
use crate::buffers::pieces::Pieces;
use crate::bytes::word_at;
use crate::instruction_set::Site;
use crate::instruction_set::reference::{ADDRESS, Reference, Rule};
use crate::matches::Match;

/// A stretch of old bytes that is copied as one, and lies within one region and one mapping.
#[derive(Clone, Copy)]
pub struct Stretch<'a> {
    /// The old bytes around it. Nothing outside them is looked at.
    pub around: &'a [u8],
    pub start: usize,
    pub len: usize,
    pub region: Option<&'a Region>,
    /// Where it starts in the old program's file, in its memory, and in the new program's memory.
    pub offset: u32,
    pub address: u32,
    pub new_address: u32,
    pub address_bound: u32,
}

impl Stretch<'_> {
    /// The word that starts `at` bytes in, with zeros for what is not there.
    #[inline]
    pub fn word(&self, at: usize) -> u32 {
        word_at(self.around, self.start + at)
    }

    /// Whether a reference counts from itself to a target that moves with it, and so stays as it
    /// is.
    #[inline]
    pub fn contains_both_ends(&self, reference: &Reference) -> bool {
        let moved = self.new_address.wrapping_sub(self.address);
        matches!(reference.rule, Rule::Distance { origin_move } if origin_move == moved)
            && reference.space == ADDRESS
            && (reference.target.wrapping_sub(self.address) as usize) < self.len
    }

    #[inline]
    pub fn site(&self, at: usize) -> Site<'_> {
        let (word, address) = (self.word(at), self.address.wrapping_add(at as u32));
        let moved = self.new_address.wrapping_sub(self.address);
        Site { code: self.around, at: self.start + at, word, address, moved }
    }
}

/// The longest start of `matched` that lies in one piece, and in one region and mapping of
/// `program`, or else outside it.
pub fn first_stretch<'a>(
    old: &'a Pieces,
    program: Option<&'a Program>,
    matched: &Match,
) -> Stretch<'a> {
    let (piece_start, around) = old.piece_at(matched.old);
    let start = matched.old - piece_start;
    let len = matched.len.min(around.len() - start);
    let plain = Stretch {
        around,
        start,
        len,
        region: None,
        offset: 0,
        address: matched.new as u32,
        new_address: 0,
        address_bound: 0,
    };
    let Some(program) = program else { return plain };

    let until = |ahead: usize| Stretch { len: len.min(ahead), ..plain };
    let (old_bytes, new_bytes) = (&program.old.bytes, &program.new.bytes);
    if matched.new < new_bytes.start {
        return until(new_bytes.start - matched.new);
    } else if matched.old < old_bytes.start {
        return until((old_bytes.start - matched.old).min(new_bytes.end - matched.new));
    } else if matched.old >= old_bytes.end {
        return until(new_bytes.end - matched.new);
    }
    let ((address, old_end), (new_address, new_end)) =
        (program.old.locate(matched.old), program.new.locate(matched.new));
    let offset = (matched.old - old_bytes.start) as u32;
    let next = program.regions.get(program.regions.partition_point(|it| it.bytes.end <= offset));
    let region = next.filter(|it| it.bytes.start <= offset);
    let border =
        region.map(|it| it.bytes.end).or(next.map(|it| it.bytes.start)).unwrap_or(u32::MAX);
    let ahead = ((border - offset) as usize).min(old_end - matched.old).min(new_end - matched.new);
    Stretch {
        region,
        offset,
        address,
        new_address,
        address_bound: program.address_bound,
        ..until(ahead)
    }
}
