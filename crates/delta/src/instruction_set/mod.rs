//! Instruction sets: which bytes of machine code are references, and what their targets are.
//!
//! A new one is a module that implements [`Decoder`], and a line in the table below.
//! `docs/extending.md` has the steps.
//!
//! Each module names its [`Encoding`]s, and decodes them by the native format's rules. Zucchini
//! reads the same encodings by its own rules, in `executable/machine`.

pub mod arm32;
pub mod arm64;
mod bits;
pub mod cortex_m;
mod decoder;
mod immediate;
pub mod reference;
mod riscv;
pub mod syntax;
#[cfg(test)]
mod tests;
pub mod thumb;
pub mod wasm;
pub mod x86;

use std::ops::Range;

pub use self::bits::Bits;
use self::decoder::{Decoder, Retarget};
pub use self::decoder::{Encoding, Registers, Site};
use self::reference::Reference;
use crate::revision::Revision;

/// Makes an enum of decoders. They run for each word of code, so they are matched and not `dyn`.
macro_rules! instruction_sets {
    ($($name:ident = $number:literal, $decoder:ty, $since:expr;)+) => {
        /// Its methods are those of its [`Decoder`].
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum InstructionSet { $($name = $number),+ }

        impl InstructionSet {
            pub const ALL: &[Self] = &[$(Self::$name),+];

            pub fn since(self) -> Revision {
                match self { $(Self::$name => $since),+ }
            }

            #[cfg(feature = "generate")]
            pub fn architectures(self) -> &'static [object::Architecture] {
                match self { $(Self::$name => <$decoder>::ARCHITECTURES),+ }
            }

            #[cfg(feature = "generate")]
            pub fn has_dense_branches(self) -> bool {
                match self { $(Self::$name => <$decoder>::HAS_DENSE_BRANCHES),+ }
            }

            #[inline]
            pub fn alignment(self) -> u32 {
                match self { $(Self::$name => <$decoder>::ALIGNMENT),+ }
            }

            #[inline]
            pub fn search(self, code: &[u8], range: Range<usize>) -> Option<usize> {
                match self { $(Self::$name => <$decoder>::search(code, range)),+ }
            }

            #[inline]
            pub fn may_refer(self, site: Site) -> bool {
                match self { $(Self::$name => <$decoder>::may_refer(site)),+ }
            }

            #[inline]
            pub fn reference(self, site: Site, registers: &mut Registers) -> Option<Reference> {
                match self { $(Self::$name => <$decoder>::reference(site, registers)),+ }
            }

            pub fn has_calls(self) -> bool {
                match self { $(Self::$name => <$decoder>::CALL.is_some()),+ }
            }

            pub fn rewrite_calls(self, code: &mut [u8], address: u32, retarget: impl Retarget) {
                match self { $(Self::$name => <$decoder>::rewrite_calls(code, address, retarget)),+ }
            }
        }
    };
}

// Each with its number in a patch and the revision that brought it. 4 to 7 are taken by the
// reference types of data.
instruction_sets! {
    X86 = 0, x86::X86, Revision::One;
    Arm64 = 1, arm64::Arm64, Revision::One;
    Arm32 = 2, arm32::Arm32, Revision::One;
    Thumb = 3, thumb::Thumb, Revision::One;
    RiscV = 8, riscv::RiscV, Revision::Two;
    CortexM = 9, cortex_m::CortexM, Revision::Two;
    WasmCode = 10, wasm::code::WasmCode, Revision::Two;
    WasmData = 11, wasm::data::WasmData, Revision::Two;
}
