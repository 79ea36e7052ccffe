//! WebAssembly's data segments. Each is a zero, `i32.const` with its address, `end`, and its
//! counted bytes, so a pointer may lie at any offset of the file.

use std::ops::Range;

use super::{GO_FIRST_ENTRY, I32_CONST, LEAST_POINTER, Leb, MEMORY, TABLE, Window, absolute};
use crate::instruction_set::decoder::{Decoder, Registers, Site};
use crate::instruction_set::{Bits, Reference};

const END: u8 = 0x0b;

pub struct WasmData;

impl Decoder for WasmData {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] = &[];
    const ALIGNMENT: u32 = 1;

    #[inline]
    fn reference(site: Site, _: &mut Registers) -> Option<Reference> {
        let window = super::window(site);
        if is_segment_address(window) {
            Leb::at(site)?.reference(1, MEMORY)
        } else if is_go_bucket(window) {
            let entry = GO_FIRST_ENTRY + site.word % (1 << 16);
            Some(absolute(2, 2, Bits::Run { low: 0, len: 16 }, TABLE + entry))
        } else if may_be_pointer(window) && u64::from(site.word) >= LEAST_POINTER {
            let subtype = if site.word < 1 << 16 { 3 } else { 4 };
            Some(absolute(subtype, 3, Bits::Run { low: 0, len: 24 }, MEMORY + site.word))
        } else {
            None
        }
    }

    #[inline]
    fn may_refer(site: Site) -> bool {
        may_be_reference(super::window(site))
    }

    #[inline]
    fn search(data: &[u8], range: Range<usize>) -> Option<usize> {
        super::search(data, range, may_be_reference)
    }
}

/// The tests use `&` and `|`, so that they compile to vector code.
#[inline(always)]
fn may_be_reference(window: Window) -> bool {
    is_segment_address(window) | is_go_bucket(window) | may_be_pointer(window)
}

#[inline(always)]
fn is_segment_address([second_last, last, ..]: Window) -> bool {
    (second_last == 0) & (last == I32_CONST)
}

/// An entry of the table in which Go finds the function for an address. Its linker leaves out runs
/// of zeros, so each is a segment of two bytes, which the next segment follows.
#[inline(always)]
fn is_go_bucket([second_last, last, _, _, third, fourth]: Window) -> bool {
    (second_last == END) & (last == 2) & (third == 0) & (fourth == I32_CONST)
}

/// A word below 16 MiB. One with a single byte set is a small number, at some offset, and one after
/// an `end` starts with a segment's length.
#[inline(always)]
fn may_be_pointer([second_last, last, first, second, third, fourth]: Window) -> bool {
    let zeros = u8::from(first == 0) + u8::from(second == 0) + u8::from(third == 0);
    let is_header = (last == END) | (first == END) | (second_last == END) & (last <= 2);
    (fourth == 0) & (zeros <= 1) & !is_header
}
