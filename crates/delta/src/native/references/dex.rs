//! The references of a DEX file. Unlike machine code it can be parsed exactly, so the applier does.

use crate::executable::dex::{Meaning, Storage};
pub use crate::executable::dex::{Operand, operands};
use crate::instruction_set::Bits;
use crate::instruction_set::reference::{ADDRESS, DEX, Reference, Rule};

/// About what the operands of a DEX file take, for each of its bytes.
pub const MEMORY_PER_BYTE: u64 = 2;
/// How many tables indices can point into.
#[cfg(feature = "generate")]
pub const TABLES: usize = 7;

impl Operand {
    /// The reference, given its old word and how far it has moved.
    #[inline]
    pub(super) fn reference(self, word: u32, moved: u32) -> Reference {
        let bits = match self.storage {
            Storage::Fixed => Bits::Run { low: 0, len: 8 * self.width },
            Storage::Leb | Storage::LebPlusOne => Bits::Leb(self.width),
        };
        let value = bits.get(word).wrapping_sub((self.storage == Storage::LebPlusOne).into());
        let rule = Rule::Distance { origin_move: 0 };
        let reference = Reference {
            subtype: DEX + self.subtype,
            width: self.width,
            bits,
            scale: 0,
            rule,
            space: ADDRESS,
            target: value,
        };
        match self.meaning {
            Meaning::Index(table) => Reference { space: table, ..reference },
            Meaning::Offset => reference,
            Meaning::Branch => {
                let instruction = (self.location - 1) & !1;
                let target = instruction.wrapping_add_signed(bits.signed(value).wrapping_mul(2));
                Reference {
                    scale: 1,
                    rule: Rule::Distance { origin_move: moved },
                    target,
                    ..reference
                }
            }
        }
    }
}
