//! The `DW_EH_PE` encodings of pointers.

use crate::program_table::Walker;
use crate::program_table::walker::{Storage, U32};

/// The encoding of a field that is left out.
pub const OMITTED: u8 = 0xff;

#[derive(Clone, Copy)]
pub struct Pointer {
    pub storage: Storage,
    pub len: u32,
    is_relative: bool,
}

impl Pointer {
    /// The high half of an encoding says what it counts from, and the low half how long it is.
    pub fn of(encoding: u8, word_len: u32) -> Option<Self> {
        let len = match encoding & 7 {
            0 => word_len,
            3 => 4,
            4 => 8,
            _ => return None,
        };
        let is_relative = encoding & 0x70 == 0x10;
        let storage = match len {
            _ if !is_relative && len == word_len => Storage::Pointer,
            4 => U32,
            _ => Storage::Wide,
        };
        Some(Self { storage, len, is_relative })
    }

    /// What a pointer at `address` counts from.
    pub fn origin(self, address: u32) -> u32 {
        if self.is_relative { address } else { 0 }
    }

    /// The storage of a plain number of the same length.
    pub fn plain(self) -> Storage {
        if self.len == 4 { U32 } else { Storage::Wide }
    }

    pub fn get(self, walker: &Walker, address: u32) -> u32 {
        walker.get(address, self.storage).wrapping_add(self.origin(address))
    }

    pub fn derive(self, walker: &mut Walker, target: u32) {
        walker.derive(self.storage, target.wrapping_sub(self.origin(walker.at)));
    }
}
