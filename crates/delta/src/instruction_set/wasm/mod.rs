//! WebAssembly: the operands in its [`code`], and the pointers in its [`data`].
//!
//! Their targets do not lie in the file. So each kind is given a range of addresses, whose shifts
//! the program's pins tell. A LEB128 number keeps its length in bytes.

pub mod code;
pub mod data;

use std::ops::Range;

use super::decoder::Site;
use super::reference::{ADDRESS, Rule};
use super::{Bits, Reference};
use crate::bytes::word_before;

/// The address of function 0. Engines allow a million functions.
const FUNCTIONS: u32 = 0;
/// The address of entry 0 in the table of functions.
const TABLE: u32 = 1 << 20;
/// The address of byte 0 of the linear memory.
pub const MEMORY: u32 = 2 << 20;
/// Linkers put no data lower than this.
const LEAST_POINTER: u64 = 1024;
/// Where Go's functions start in the table.
const GO_FIRST_ENTRY: u32 = 4096;

const I32_CONST: u8 = 0x41;

/// How many offsets a search tests at once, in vector code.
const BATCH: usize = 32;

/// The two bytes before an offset, and the four from it on.
type Window = [u8; 6];

#[inline]
fn window(site: Site) -> Window {
    let [.., second_last, last] = word_before(site.code, site.at).to_le_bytes();
    let [a, b, c, d] = site.word.to_le_bytes();
    [second_last, last, a, b, c, d]
}

/// The first offset in `range` that passes `test`, or one before it near the end of `bytes`.
#[inline(always)]
fn search(bytes: &[u8], range: Range<usize>, test: impl Fn(Window) -> bool) -> Option<usize> {
    let mut start = Some(range.start).filter(|&start| start >= 4)?;
    while start < range.end
        && let Some(batch) = bytes[start - 2..].first_chunk::<{ BATCH + 5 }>()
    {
        let mut hits = [0; BATCH];
        for (at, hit) in hits.iter_mut().enumerate() {
            *hit = test(std::array::from_fn(|offset| batch[at + offset])).into();
        }
        for sixteen in hits.as_chunks().0.iter().map(|it| u128::from_le_bytes(*it)) {
            start += sixteen.trailing_zeros() as usize / 8;
            if sixteen != 0 {
                return Some(start.min(range.end));
            }
        }
    }
    Some(start.min(range.end))
}

/// A LEB128 number of up to five bytes, without regard to a sign.
#[derive(Clone, Copy)]
struct Leb {
    value: u64,
    len: u8,
}

impl Leb {
    #[inline]
    fn at(site: Site) -> Option<Self> {
        let bytes = u64::from(site.word) | u64::from(site.ahead(4)) << 32;
        let len = (!bytes & 0x80_8080_8080).trailing_zeros() / 8 + 1;
        let digits = (0..5).map(|at| (bytes >> (8 * at) & 0x7f) << (7 * at));
        (len <= 5).then(|| Self { value: digits.sum::<u64>() % (1 << (7 * len)), len: len as u8 })
    }

    /// As a reference into the addresses from `start`. A fifth byte is taken not to change.
    #[inline]
    fn reference(self, subtype: u8, start: u32) -> Option<Reference> {
        let (width, target) = (self.len.min(4), start.checked_add(self.value.try_into().ok()?)?);
        Some(absolute(subtype, width, Bits::Leb(width), target))
    }
}

#[inline]
fn absolute(subtype: u8, width: u8, bits: Bits, target: u32) -> Reference {
    let rule = Rule::Distance { origin_move: 0 };
    Reference { subtype, width, bits, scale: 0, rule, space: ADDRESS, target }
}
