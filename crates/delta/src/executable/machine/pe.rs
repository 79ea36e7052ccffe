//! Windows programs and libraries. The optional header's magic alone decides between x86 and x64.

use std::ops::Range;

use super::{Placement, Platform, Program, Relocations, Word, types, x86};
use crate::bytes::Fields;
use crate::executable::address_map::{AddressMap, Section, within};
use crate::executable::{Disassembler, Kind};

const DOS_HEADER_LEN: usize = 64;
/// The signature and the COFF header.
const FILE_HEADER_LEN: usize = 24;
const SECTION_HEADER_LEN: usize = 40;
const BLOCK_HEADER_LEN: usize = 8;

const DIRECTORY_LEN: usize = 8;
const MAX_DIRECTORIES: usize = 16;
const RELOCATION_DIRECTORY: usize = 5;

/// The flags of a section that can be executed and read.
const CODE: u32 = 0x6000_0000;
const PAGE: u32 = 1 << 12;

const X86: Platform = Platform {
    kind: Kind::PeX86,
    word: Word::U32,
    relocation: 3,
    instructions: &x86::X86,
    types: &types([2, 4, 4]),
};
const X64: Platform = Platform {
    kind: Kind::PeX64,
    word: Word::U64,
    relocation: 10,
    instructions: &x86::X64,
    types: &types([2, 8, 4]),
};

pub fn parse(image: &[u8]) -> Option<Box<dyn Disassembler>> {
    super::parse(image, read)
}

fn read(image: &[u8]) -> Option<Program<Blocks>> {
    let start = image.u32_at(DOS_HEADER_LEN - 4)? as usize;
    let file_header = image.slice_at(start, FILE_HEADER_LEN)?;
    if start < DOS_HEADER_LEN || !start.is_multiple_of(8) || !file_header.starts_with(b"PE\0\0") {
        return None;
    }

    let optional = &image[start + FILE_HEADER_LEN..];
    let (platform, directories) = match optional.u16_at(0)? {
        0x10B => (&X86, 96),
        0x20B => (&X64, 112),
        _ => return None,
    };
    let directory = |index: usize| directories + index * DIRECTORY_LEN;
    let directory_count = optional.u32_at(directories - 4)? as usize;
    let memory_size = optional.u32_at(56)?;
    if !(RELOCATION_DIRECTORY + 1..=MAX_DIRECTORIES).contains(&directory_count)
        || usize::from(file_header.u16_at(20)?) != directory(directory_count)
        || memory_size >= i32::MAX as u32
    {
        return None;
    }

    // Chromium looks for the section headers after 16 directories, however many there are.
    let headers_len = usize::from(file_header.u16_at(6)?) * SECTION_HEADER_LEN;
    let headers = optional.slice_at(directory(MAX_DIRECTORIES), headers_len)?;
    let mut size = start + FILE_HEADER_LEN + directory(MAX_DIRECTORIES);
    let (mut mapped, mut code) = (Vec::new(), Vec::new());
    for header in headers.chunks_exact(SECTION_HEADER_LEN) {
        let section = Section {
            memory_size: header.u32_at(8)?,
            address: header.u32_at(12)?,
            file_size: header.u32_at(16)?,
            offset: header.u32_at(20)?,
        };
        size = size.max(section.offset.checked_add(section.file_size)? as usize);
        if size > image.len() || !within(section.address, section.memory_size, memory_size) {
            return None;
        }
        mapped.push(section);
        if header.u32_at(36)? & CODE == CODE {
            code.push(Section { file_size: section.file_size.min(section.memory_size), ..section });
        }
    }
    if code.is_empty() {
        return None;
    }
    code.sort_by_key(|section| section.offset);

    let map = AddressMap::new(mapped)?;
    let table = directory(RELOCATION_DIRECTORY);
    let (address, len) = (optional.u32_at(table)?, optional.u32_at(table + 4)?);
    let blocks = map.offset_of(address).and_then(|at| blocks(&image[..size], at, len));
    let relocations =
        Blocks { relocation: platform.relocation, blocks: blocks.unwrap_or_default() };
    let base = platform.word.read(optional, 32 - platform.word.width())?;
    Some(Program { platform, placement: Placement { size, base, map, code }, relocations })
}

/// Splits the relocation table into blocks. `None` unless they fill it exactly.
fn blocks(image: &[u8], offset: u32, len: u32) -> Option<Vec<Range<usize>>> {
    let mut at = offset as usize;
    let mut rest = image.slice_at(at, len as usize)?;
    let mut blocks = Vec::new();
    while !rest.is_empty() {
        let len = rest.u32_at(4)? as usize;
        rest = rest.get(len..).filter(|_| len >= BLOCK_HEADER_LEN && len.is_multiple_of(4))?;
        blocks.push(at..at + len);
        at += len;
    }
    Some(blocks)
}

/// The relocation table. A block is a page's address, the block's length, and 16-bit entries: four
/// bits for the sort of relocation, above twelve for the pointer's place in the page.
struct Blocks {
    relocation: u32,
    blocks: Vec<Range<usize>>,
}

impl Relocations for Blocks {
    fn for_each(&self, image: &[u8], mut visit: impl FnMut(u32, u32)) {
        for block in &self.blocks {
            let Some(page) = image.u32_at(block.start) else { return };
            for at in (block.start + BLOCK_HEADER_LEN..block.end).step_by(2) {
                if let Some(entry) = image.u16_at(at).map(u32::from)
                    && entry / PAGE == self.relocation
                {
                    visit(at as u32, page.wrapping_add(entry % PAGE));
                }
            }
        }
    }

    fn write(&self, image: &mut [u8], location: usize, address: u32) -> Option<()> {
        let after = self.blocks.partition_point(|block| block.start <= location);
        let place = address.wrapping_sub(image.u32_at(self.blocks[..after].last()?.start)?);
        let entry = (place < PAGE).then(|| (self.relocation * PAGE + place) as u16)?;
        *image.get_mut(location..)?.first_chunk_mut()? = entry.to_le_bytes();
        Some(())
    }
}
