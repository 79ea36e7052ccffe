//! The fields of a DEX file. Unlike machine code it can be parsed exactly, so the applier does.

use super::field::{ADDRESS, Bits, DEX, Field, Rule};
use crate::executable::dex::{Meaning, Storage};
pub use crate::executable::dex::{Operand as Site, operands as sites};

/// About what the sites of a DEX file take, for each of its bytes.
pub const MEMORY_PER_BYTE: u64 = 2;
/// How many tables indices can point into.
#[cfg(feature = "generate")]
pub const TABLES: usize = 7;

impl Site {
    /// The field, given its old word and how far it has moved.
    #[inline]
    pub(super) fn field(self, word: u32, moved: u32) -> Field {
        let bits = match self.storage {
            Storage::Fixed => Bits::Run { low: 0, len: 8 * self.width },
            Storage::Leb | Storage::LebPlusOne => Bits::Leb(self.width),
        };
        let value = bits.get(word).wrapping_sub((self.storage == Storage::LebPlusOne).into());
        let rule = Rule::Distance { origin_move: 0 };
        let field = Field {
            sort: DEX + self.sort,
            width: self.width,
            bits,
            scale: 0,
            rule,
            space: ADDRESS,
            target: value,
        };
        match self.meaning {
            Meaning::Index(table) => Field { space: table, ..field },
            Meaning::Offset => field,
            Meaning::Branch => {
                let instruction = (self.location - 1) & !1;
                let target = instruction.wrapping_add_signed(bits.signed(value).wrapping_mul(2));
                Field { scale: 1, rule: Rule::Distance { origin_move: moved }, target, ..field }
            }
        }
    }
}
