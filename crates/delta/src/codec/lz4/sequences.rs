//! Reads the sequences of an LZ4 block: each is some literals and a match, but for the last.
//!
//! A block has no end mark and does not state its content's length. Walking its sequences tells
//! both, without making the content.

use std::ops::Range;

use crate::bytes::Fields;

/// No match reaches further back.
pub const HISTORY_LEN: usize = 64 << 10;
const MIN_MATCH_LEN: u64 = 4;
/// A length of this in half a token goes on in the bytes that follow.
const LONG: u8 = 15;
/// A decoder passes its content on once it has this much beside the history.
const PIECE_LEN: usize = 128 << 10;

pub struct Sequence {
    /// Where its token lies in the block.
    pub start: usize,
    pub literals: Range<usize>,
    /// The block's content up to the end of the literals.
    pub content_len: u64,
    /// `None` if no sound match follows, which ends the sequences.
    pub repeat: Option<Match>,
}

#[derive(Clone, Copy)]
pub struct Match {
    distance: usize,
    len: u64,
}

/// The sequences that `bytes` start with, whose matches may reach into `history_len` earlier bytes.
pub fn sequences(bytes: &[u8], history_len: u64) -> impl Iterator<Item = Sequence> {
    let (mut next, mut content_len) = (Some(0), 0);
    std::iter::from_fn(move || {
        let start = next.take()?;
        let (token, mut at) = (*bytes.get(start)?, start + 1);
        let len = length(token >> 4, bytes, &mut at)?;
        let literals = at..at + bytes.slice_at(at, len.try_into().ok()?)?.len();
        content_len += len;
        at = literals.end + size_of::<u16>();
        let distance = bytes.u16_at(literals.end);
        let distance = distance.filter(|&it| it > 0 && u64::from(it) <= history_len + content_len);
        let repeat = distance.and_then(|distance| {
            let len = MIN_MATCH_LEN + length(token & LONG, bytes, &mut at)?;
            Some(Match { distance: distance.into(), len })
        });
        let sequence = Sequence { start, literals, content_len, repeat };
        if let Some(repeat) = repeat {
            (next, content_len) = (Some(at), content_len + repeat.len);
        }
        Some(sequence)
    })
}

#[inline]
fn length(half_token: u8, bytes: &[u8], at: &mut usize) -> Option<u64> {
    let (mut len, mut goes_on) = (u64::from(half_token), half_token == LONG);
    while goes_on {
        let byte = *bytes.get(*at)?;
        *at += 1;
        len += u64::from(byte);
        goes_on = byte == u8::MAX;
    }
    Some(len)
}

/// The length of the content, if `block` is one whole block.
pub fn measure(block: &[u8], history_len: u64) -> Option<u64> {
    let last = sequences(block, history_len).last()?;
    (last.literals.end == block.len()).then_some(last.content_len)
}

/// Makes the content of blocks that were measured, in little memory however long they are.
pub struct Decoder<'a> {
    /// The history, then what has not been passed on.
    window: Vec<u8>,
    emitted: usize,
    emit: &'a mut dyn FnMut(&[u8]),
}

impl<'a> Decoder<'a> {
    pub fn new(emit: &'a mut dyn FnMut(&[u8])) -> Self {
        Self { window: Vec::new(), emitted: 0, emit }
    }

    pub fn block(&mut self, block: &[u8]) {
        for sequence in sequences(block, self.window.len() as u64) {
            self.literals(&block[sequence.literals]);
            sequence.repeat.inspect(|&repeat| self.repeat(repeat));
        }
    }

    #[inline]
    pub fn literals(&mut self, literals: &[u8]) {
        for piece in literals.chunks(PIECE_LEN) {
            self.window.extend_from_slice(piece);
            self.make_room();
        }
    }

    pub fn finish(self) {
        (self.emit)(&self.window[self.emitted..]);
    }

    #[inline]
    fn repeat(&mut self, Match { mut distance, mut len }: Match) {
        while len > 0 {
            let (start, count) = (self.window.len() - distance, len.min(distance as u64));
            self.window.extend_from_within(start..start + count as usize);
            self.make_room();
            len -= count;
            // What overlaps itself is periodic, so twice the distance gives the same bytes.
            if distance <= HISTORY_LEN / 2 {
                distance *= 2;
            }
        }
    }

    #[inline]
    fn make_room(&mut self) {
        if self.window.len() >= HISTORY_LEN + PIECE_LEN {
            (self.emit)(&self.window[self.emitted..]);
            self.window.drain(..self.window.len() - HISTORY_LEN);
            self.emitted = HISTORY_LEN;
        }
    }
}
