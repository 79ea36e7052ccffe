//! Branches in AArch32 (ARM and Thumb-2) and AArch64 code. One counts if it lands in code.

mod branch;

use self::branch::Branch::{self, *};
use super::{Code, Displacements};
use crate::bytes::Fields;
use crate::executable::Reference;
use crate::executable::address_map::section_holding;
use crate::instruction_set::arm32;

pub struct Arm {
    /// In the order of their types.
    encodings: &'static [Branch],
    scan: fn(&Code, &mut [Vec<Reference>]),
}

pub const AARCH32: Arm =
    Arm { encodings: &[Arm24, Thumb8, Thumb11, Thumb20, Thumb24], scan: scan_aarch32 };
pub const AARCH64: Arm = Arm { encodings: &[Wide14, Wide19, Wide26], scan: scan_aarch64 };

impl Displacements for Arm {
    fn scan(&self, code: &Code, found: &mut [Vec<Reference>]) {
        (self.scan)(code, found);
    }

    fn write(&self, encoding: usize, body: &mut [u8], from: u32, to: u32) {
        self.encodings.get(encoding).and_then(|branch| branch.write(body, from, to));
    }

    #[cfg(feature = "generate")]
    fn blank(&self, encoding: usize, body: &mut [u8]) {
        self.encodings.get(encoding).and_then(|branch| branch.blank(body));
    }
}

fn scan_aarch64(code: &Code, found: &mut [Vec<Reference>]) {
    // All three encodings have 101 in these bits, and few other instructions do.
    for_each_word(code, 0x1C00_0000, 0x1400_0000, |at, body| {
        collect(code, Wide14, at, body, &mut found[0]);
        collect(code, Wide19, at, body, &mut found[1]);
        collect(code, Wide26, at, body, &mut found[2]);
    });
}

fn scan_aarch32(code: &Code, found: &mut [Vec<Reference>]) {
    if !is_thumb(code) {
        return for_each_word(code, arm32::B.mask, arm32::B.opcode, |at, body| {
            collect(code, Arm24, at, body, &mut found[0]);
        });
    }
    for range in &code.searched {
        let bytes = &code.image[..range.end];
        let mut at = range.start.next_multiple_of(2);
        while let Some(first_half) = bytes.u16_at(at) {
            if first_half < 0xE800 {
                collect(code, Thumb8, at, &bytes[at..], &mut found[1]);
                collect(code, Thumb11, at, &bytes[at..], &mut found[2]);
                at += 2;
            } else {
                collect(code, Thumb20, at, &bytes[at..], &mut found[3]);
                collect(code, Thumb24, at, &bytes[at..], &mut found[4]);
                at += 4;
            }
        }
    }
}

/// A section is taken to be all ARM or all Thumb. ARM code is aligned to words, and at least two
/// fifths of them have the condition "always".
fn is_thumb(code: &Code) -> bool {
    let section = code.section;
    let (words, rest) =
        code.image[section.offset as usize..section.file_end() as usize].as_chunks();
    let always = words.iter().filter(|&&word| u32::from_le_bytes(word) >> 28 == 0xE).count();
    !section.address.is_multiple_of(4) || !rest.is_empty() || always * 5 < words.len() * 2
}

/// Visits the aligned words whose bits under `mask` are `value`. Those of a block are marked first,
/// which spares the processor a guess for each word.
#[inline(always)]
fn for_each_word(code: &Code, mask: u32, value: u32, mut visit: impl FnMut(usize, &[u8])) {
    const BLOCK: usize = u32::BITS as usize;
    for range in &code.searched {
        let start = range.start.next_multiple_of(4);
        let (words, _) = code.image.get(start..range.end).unwrap_or_default().as_chunks::<4>();
        for (block, words) in words.chunks(BLOCK).enumerate() {
            let mut marks = words.iter().rev().fold(0, |marks, &word| {
                marks << 1 | u32::from(u32::from_le_bytes(word) & mask == value)
            });
            while marks != 0 {
                let index = marks.trailing_zeros() as usize;
                marks &= marks - 1;
                visit(start + 4 * (block * BLOCK + index), &words[index]);
            }
        }
    }
}

/// Adds the instruction at `at` to `list`, if it is such a branch and lands in code.
#[inline(always)]
fn collect(code: &Code, branch: Branch, at: usize, body: &[u8], list: &mut Vec<Reference>) {
    let location = at as u32;
    if let Some(address) = branch.read(body, code.section.address_of(location))
        && let Some(target) =
            code.section.offset_of(address).or_else(|| code.placement.map.offset_of(address))
        && section_holding(&code.placement.code, target).is_some()
    {
        list.push(Reference { location, target });
    }
}
