//! 32-bit displacements in x86 and x64 code.
//!
//! Instructions are not decoded. Any bytes that look like an opcode count as one if the four bytes
//! after them lead somewhere plausible, and the search goes on after those.

use super::{Code, Displacements};
use crate::bytes::Fields;
use crate::executable::Reference;
use crate::instruction_set::x86::{is_conditional_jump, is_jump, is_rip_relative};

/// How many positions are tested for an opcode at once: one for each bit of a mask.
const BLOCK: usize = u64::BITS as usize;
const BODY: usize = 4;

/// `LONG_MODE` adds the operands that x64 addresses from the instruction pointer.
pub struct Intel<const LONG_MODE: bool>;

pub const X86: Intel<false> = Intel;
pub const X64: Intel<true> = Intel;

/// An indirect `call` or `jmp`, a `mov` or a `lea`, with the operand `[rip + displacement]`.
fn is_memory_access(first: u8, second: u8) -> bool {
    let indirect = (first == 0xFF) & ((second == 0x15) | (second == 0x25));
    indirect | (((first & 0xFD == 0x89) | (first == 0x8D)) & is_rip_relative(second))
}

impl<const LONG_MODE: bool> Intel<LONG_MODE> {
    /// A bit for each of the first [`BLOCK`] positions, set where an opcode starts.
    fn opcodes(bytes: &[u8]) -> u64 {
        let mut padded = [0; BLOCK + 1];
        let window = bytes.first_chunk().unwrap_or_else(|| {
            padded[..bytes.len()].copy_from_slice(bytes);
            &padded
        });
        let mut flags = [0; BLOCK];
        for (at, flag) in flags.iter_mut().enumerate() {
            let (first, second) = (window[at], window[at + 1]);
            let jumps = is_jump(first) | is_conditional_jump(first, second);
            *flag = u8::from(jumps | (LONG_MODE & is_memory_access(first, second)));
        }
        // The product gathers the low bits of eight bytes in its top byte.
        let gather = |eight| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        flags.as_chunks().0.iter().rev().fold(0, |mask, &eight| mask << 8 | gather(eight))
    }

    /// The reference of the opcode at `at`, if its body lies within `bytes` and it has a target.
    #[inline]
    fn reference(code: &Code, bytes: &[u8], at: usize) -> Option<Reference> {
        let first = *bytes.get(at)?;
        let location = at + 2 - usize::from(is_jump(first));
        let displacement = bytes.u32_at(location)?;
        let address = code.section.address_of((location + BODY) as u32).wrapping_add(displacement);
        let target = code.section.offset_of(address).or_else(|| {
            // Jumps stay in their section; data may be anywhere.
            let jumps = is_jump(first) || first == 0x0F;
            let plausible = !jumps || code.section.holds_address(address);
            plausible.then(|| code.placement.map.offset_of(address))?
        })?;
        Some(Reference { location: location as u32, target })
    }
}

impl<const LONG_MODE: bool> Displacements for Intel<LONG_MODE> {
    fn scan(&self, code: &Code, found: &mut [Vec<Reference>]) {
        let found = &mut found[0];
        for range in &code.searched {
            let bytes = &code.image[..range.end];
            let mut resume = range.start;
            for block in range.clone().step_by(BLOCK) {
                let mut opcodes = Self::opcodes(&code.image[block..]);
                while opcodes != 0 {
                    let at = block + opcodes.trailing_zeros() as usize;
                    opcodes &= opcodes - 1;
                    if at >= resume
                        && let Some(reference) = Self::reference(code, bytes, at)
                    {
                        found.push(reference);
                        resume = reference.location as usize + BODY;
                    }
                }
            }
        }
    }

    fn write(&self, _encoding: usize, body: &mut [u8], from: u32, to: u32) {
        if let Some(body) = body.first_chunk_mut() {
            *body = to.wrapping_sub(from).wrapping_sub(BODY as u32).to_le_bytes();
        }
    }

    #[cfg(feature = "generate")]
    fn blank(&self, _encoding: usize, body: &mut [u8]) {
        body.fill(0);
    }
}
