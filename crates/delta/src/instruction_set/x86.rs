//! x86 and x64. Instructions are not decoded: four bytes count as a displacement if those before
//! them may end an opcode that has one. The tests use `&` and `|`, so that they compile to vector
//! code.

use std::ops::Range;

use super::decoder::{Decoder, Encoding, Registers, Retarget, Site};
use super::{Bits, Reference};
use crate::bytes::{Fields, word_before};

/// It counts from its own end, unless an immediate follows.
const DISPLACEMENT: Encoding = Encoding { ahead: 4, ..Encoding::WORD };
const CALL: u8 = 0xe8;

/// `E8` is `call`, and `E9` is `jmp`.
pub fn is_jump(opcode: u8) -> bool {
    opcode & 0xfe == CALL
}

/// `0F 8x` is `jcc`.
pub fn is_conditional_jump(first: u8, second: u8) -> bool {
    (first == 0x0f) & (second & 0xf0 == 0x80)
}

/// The ModRM byte `00xxx101` is `[rip + displacement]`, or an absolute address in 32-bit code.
pub fn is_rip_relative(modrm: u8) -> bool {
    modrm & 0xc7 == 0x05
}

#[inline]
fn ends_opcode(first: u8, second: u8) -> bool {
    is_jump(second) | is_rip_relative(second) | is_conditional_jump(first, second)
}

pub struct X86;

impl Decoder for X86 {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] =
        &[object::Architecture::I386, object::Architecture::X86_64];
    const ALIGNMENT: u32 = 1;
    const CALL: Option<Encoding> = Some(DISPLACEMENT);

    #[inline]
    fn reference(site: Site, _: &mut Registers) -> Option<Reference> {
        Self::may_refer(site).then(|| site.decode(0, DISPLACEMENT))?
    }

    #[inline]
    fn may_refer(site: Site) -> bool {
        let [.., first, second] = word_before(site.code, site.at).to_le_bytes();
        ends_opcode(first, second)
    }

    #[inline]
    fn search(code: &[u8], Range { start, end }: Range<usize>) -> Option<usize> {
        let mut pairs = code[start.checked_sub(4)? + 2..end].windows(2);
        Some(pairs.position(|it| ends_opcode(it[0], it[1])).map_or(end, |it| end.min(start + it)))
    }

    /// A displacement of over 28 bits is no call's. None that is rewritten has more, so this can be
    /// undone.
    fn rewrite_calls(code: &mut [u8], address: u32, retarget: impl Retarget) {
        let near = |value| Bits::Run { low: 0, len: 28 }.signed(value) as u32;
        let mut at = 1;
        while let Some(word) = code.u32_at(at) {
            let is_call = code[at - 1] == CALL;
            if is_call && near(word) == word {
                let word = near(retarget(address.wrapping_add(at as u32 + 4), word));
                code[at..at + 4].copy_from_slice(&word.to_le_bytes());
            }
            at += if is_call { 5 } else { 1 };
        }
    }
}
