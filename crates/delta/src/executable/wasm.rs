//! The outline of a WebAssembly module.

use std::ops::Range;

use super::outline::{Outline, Section, Unmapped};
use crate::bytes::Reader;
use crate::instruction_set::{InstructionSet, wasm};
use crate::revision::Revision;

/// With the version. It is not among the `MAGICS`, which the search for records depends on.
pub const MAGIC: &[u8] = b"\0asm\x01\0\0\0";
const CODE: u8 = 10;
const DATA: u8 = 11;
/// A module has 13 standard sections at most, and a few custom ones.
const MAX_SECTIONS: usize = 32;
const MAX_LEN: usize = 1 << 28;
/// The address of the module's own bytes, which no reference points at.
const FILE: u32 = 1 << 30;
/// The room for a stack and zeroed variables. With more, more numbers pass for pointers.
const SPARE_MEMORY: u32 = 8 << 20;

/// The module that `image` starts with, up to the end of its code and its data.
pub fn outline(image: &[u8], revision: Revision) -> Option<Outline> {
    let image = &image[..image.len().min(MAX_LEN)];
    let body =
        image.strip_prefix(MAGIC).filter(|_| InstructionSet::WasmCode.since() <= revision)?;
    let (mut reader, mut sections) = (Reader::new(body, "the module"), Vec::new());
    let mut next = || {
        let (id, len) = (reader.u8().ok()?, reader.counted().ok()?.len() as u32);
        let end = (image.len() - reader.remaining().len()) as u32;
        Some((id, end - len..end))
    };
    let section = |name: &[u8], bytes: Range<u32>| Section {
        name: name.into(),
        address: FILE + bytes.start,
        memory_len: bytes.len() as u32,
        bytes,
        // Data has an instruction set too.
        is_code: true,
    };
    let (_, code) = std::iter::from_fn(&mut next).take(MAX_SECTIONS).find(|it| it.0 == CODE)?;
    let data = next().filter(|it| it.0 == DATA).map(|it| it.1);
    let len = data.as_ref().unwrap_or(&code).end as usize;
    // Data leaves out its runs of zeros, so it takes more memory than file.
    let memory_len = 2 * data.as_ref().map_or(0, |it| it.len() as u32) + SPARE_MEMORY;
    sections.extend([section(b"head", 0..code.start), section(b"code", code)]);
    sections.extend(data.map(|data| section(b"data", data)));
    Some(Outline {
        instruction_sets: vec![InstructionSet::WasmCode, InstructionSet::WasmData],
        len,
        base: 0,
        is_64_bit: false,
        sections,
        unmapped: Some(Unmapped { addresses: 0..wasm::MEMORY + memory_len, anchor: None }),
    })
}
