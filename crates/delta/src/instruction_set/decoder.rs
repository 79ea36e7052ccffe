//! What an instruction set implements, and the tools for it.

use std::ops::Range;

use super::Bits;
use super::reference::{ADDRESS, Reference, Rule};
use crate::bytes::{Fields, word_at};

/// Finds references in machine code. It may be wrong, which only costs space, but never change.
pub trait Decoder {
    /// Those whose code sections it is tried on.
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture];
    /// References start at multiples of this many bytes.
    const ALIGNMENT: u32;
    /// The call, which new code is modelled better without: its targets repeat, its distances do
    /// not.
    const CALL: Option<Encoding> = None;
    /// Whether short branches are so many that code is best matched without their displacements.
    #[cfg(feature = "generate")]
    const HAS_DENSE_BRANCHES: bool = false;

    /// The reference that starts at `site`, if any. Sites come in order, though not all of them.
    fn reference(site: Site, registers: &mut Registers) -> Option<Reference>;

    /// A quick test. Where it fails, [`reference`](Self::reference) must find and remember nothing.
    #[inline]
    fn may_refer(_site: Site) -> bool {
        true
    }

    /// The first offset in `range` that passes that test, or its end, if there is a faster way
    /// there.
    #[inline]
    fn search(_code: &[u8], _range: Range<usize>) -> Option<usize> {
        None
    }

    /// Gives each call in `code`, which is loaded at `address`, another displacement.
    fn rewrite_calls(code: &mut [u8], address: u32, retarget: impl Retarget) {
        let Some(call) = Self::CALL else { return };
        let mut at = (address.wrapping_neg() % Self::ALIGNMENT) as usize;
        while let Some(word) = code.u32_at(at) {
            if call.matches(word) {
                let origin = address.wrapping_add(at as u32 + call.ahead);
                let value = retarget(origin, call.displacement(word)) >> call.scale;
                code[at..at + 4].copy_from_slice(&call.bits.set(word, value).to_le_bytes());
            }
            at += if call.matches(word) { 4 } else { Self::ALIGNMENT as usize };
        }
    }
}

/// From the address that a call counts from and its displacement, to its new displacement.
pub trait Retarget: Fn(u32, u32) -> u32 {}
impl<F: Fn(u32, u32) -> u32> Retarget for F {}

/// An instruction that holds a displacement from its own address.
#[derive(Clone, Copy)]
pub struct Encoding {
    /// Its little-endian word has `opcode` under `mask`.
    pub mask: u32,
    pub opcode: u32,
    /// In bytes.
    pub width: u8,
    pub bits: Bits,
    /// The displacement counts units of `1 << scale` bytes, from `ahead` bytes past the
    /// instruction.
    pub scale: u8,
    pub ahead: u32,
}

impl Encoding {
    /// Any word, as a distance in bytes from itself.
    pub const WORD: Self =
        Self { mask: 0, opcode: 0, width: 4, bits: Bits::WORD, scale: 0, ahead: 0 };

    /// Another instruction with the same kind of displacement.
    pub const fn with(self, mask: u32, opcode: u32, bits: Bits) -> Self {
        Self { mask, opcode, bits, ..self }
    }

    #[inline(always)]
    pub fn matches(self, word: u32) -> bool {
        word & self.mask == self.opcode
    }

    /// In bytes.
    #[inline(always)]
    pub fn displacement(self, word: u32) -> u32 {
        (self.bits.signed(self.bits.get(word)) << self.scale) as u32
    }
}

/// A place in an old program.
#[derive(Clone, Copy)]
pub struct Site<'a> {
    /// The bytes that may be looked at, and the offset in them.
    pub code: &'a [u8],
    pub at: usize,
    pub word: u32,
    pub address: u32,
    /// The new address less the old one.
    pub moved: u32,
}

impl Site<'_> {
    /// The word that starts `distance` bytes on.
    #[inline]
    pub fn ahead(self, distance: usize) -> u32 {
        word_at(self.code, self.at + distance)
    }

    /// The reference here, if the word has this encoding.
    #[inline(always)]
    pub fn decode(self, subtype: u8, encoding: Encoding) -> Option<Reference> {
        let Encoding { width, bits, scale, ahead, .. } = encoding;
        encoding.matches(self.word).then(|| {
            let target =
                self.address.wrapping_add(ahead).wrapping_add(encoding.displacement(self.word));
            let rule = Rule::Distance { origin_move: self.moved };
            Reference { subtype, width, bits, scale, rule, space: ADDRESS, target }
        })
    }
}

/// What is remembered of earlier instructions, for the addresses that take two.
pub struct Registers {
    /// The address that each was last seen to get.
    pub addresses: [Option<u32>; 32],
    /// The addresses of recent literals, each with the program counter that was added to it.
    pub literals: Box<[(u32, u32); 1024]>,
}

impl Default for Registers {
    fn default() -> Self {
        Self { addresses: [None; _], literals: Box::new([(0, 0); _]) }
    }
}
