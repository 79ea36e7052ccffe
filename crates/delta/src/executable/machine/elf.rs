//! Little-endian ELF programs and shared libraries, as their section headers describe them.

use super::{Placement, Platform, Program, Relocations, Word, arm, is_linear, types, x86};
use crate::bytes::Fields;
use crate::executable::address_map::{AddressMap, Section};
use crate::executable::{Disassembler, Kind};

const PROGBITS: u32 = 1;
const RELA: u32 = 4;
const NOBITS: u32 = 8;
const REL: u32 = 9;

const EXECUTABLE: u64 = 1 << 2;
const THREAD_LOCAL: u64 = 1 << 10;

/// No section may end later than this, in memory or in the file.
const SECTION_BOUND: u64 = 0x7FFF_0000;

pub fn parse(image: &[u8]) -> Option<Box<dyn Disassembler>> {
    super::parse(image, read)
}

fn platform(class: u8, machine: u16) -> Option<&'static Platform> {
    const X86: Platform = Platform {
        kind: Kind::ElfX86,
        word: Word::U32,
        relocation: 8,
        instructions: &x86::X86,
        types: &types([4, 4, 4]),
    };
    const X64: Platform = Platform {
        kind: Kind::ElfX64,
        word: Word::U64,
        relocation: 8,
        instructions: &x86::X64,
        types: &types([8, 8, 4]),
    };
    const ARM32: Platform = Platform {
        kind: Kind::ElfArm32,
        word: Word::U32,
        relocation: 23,
        instructions: &arm::AARCH32,
        types: &types([4, 4, 4, 2, 2, 4, 4]),
    };
    const ARM64: Platform = Platform {
        kind: Kind::ElfArm64,
        word: Word::U64,
        relocation: 1027,
        instructions: &arm::AARCH64,
        types: &types([8, 8, 4, 4, 4]),
    };
    match (class, machine) {
        (1, 3) => Some(&X86),
        (2, 62) => Some(&X64),
        (1, 40) => Some(&ARM32),
        (2, 183) => Some(&ARM64),
        _ => None,
    }
}

fn read(image: &[u8]) -> Option<Program<Tables>> {
    let [0x7F, b'E', b'L', b'F', class, 1, 1] = image.array_at(0)? else { return None };
    let platform = platform(class, image.u16_at(18)?)?;
    let linked = matches!(image.u16_at(16)?, 2 | 3);
    if !linked || image.u32_at(20)? != 1 || u32::try_from(image.len()).is_err() {
        return None;
    }

    // The two classes have the same fields, but for the width of a word.
    let (word, width) = (platform.word, platform.word.width());
    let count = |index: usize| image.u16_at(32 + 3 * width + 2 * index).map(usize::from);
    let (segment_count, section_len, section_count) = (count(0)?, count(1)?, count(2)?);
    let segment_len = 8 + 6 * width;
    if section_len != 16 + 6 * width {
        return None;
    }
    // An empty table may start anywhere, and then counts as lying at the end of the file.
    let table = |field: usize, len: usize| {
        let start = word.read(image, field)?.min(image.len() as u64) as usize;
        Some((image.slice_at(start, len)?, start + len))
    };
    let (segments, segments_end) = table(24 + width, segment_count * segment_len)?;
    let (headers, headers_end) = table(24 + 2 * width, section_count * section_len)?;
    let headers = headers.chunks_exact(section_len).map(|bytes| Header::read(bytes, word, image));

    let names = headers.clone().nth(count(3)?)??.section;
    if names.file_size > 0 && *image.get(names.file_end() as usize - 1)? != 0 {
        return None;
    }

    let mut size = segments_end.max(headers_end);
    for segment in segments.chunks_exact(segment_len) {
        let end = word.read(segment, width)?.checked_add(word.read(segment, 4 * width)?)?;
        size = size.max(usize::try_from(end).ok().filter(|&end| end <= image.len())?);
    }

    let (mut mapped, mut code, mut tables) = (Vec::new(), Vec::new(), Vec::new());
    for header in headers {
        let Header { kind, flags, section, entry_len } = header?;
        let unloaded = section.address == 0 || (kind == NOBITS && flags & THREAD_LOCAL != 0);
        if unloaded || section.memory_size == 0 {
            continue;
        }
        // Zeroed sections are mapped as if the file held them, so no address dangles.
        mapped.push(section);
        if kind != NOBITS {
            size = size.max(section.file_end() as usize);
        }
        match kind {
            PROGBITS if flags & EXECUTABLE != 0 => code.push(section),
            REL if entry_len == 2 * width as u64 => tables.push((section, 2 * width)),
            RELA if entry_len == 3 * width as u64 => tables.push((section, 3 * width)),
            _ => {}
        }
    }
    code.sort_by_key(|section| section.offset);
    tables.sort_by_key(|(section, _)| section.offset);
    if !is_linear(tables.iter().map(|(section, _)| section), size) {
        return None;
    }
    let placement = Placement { size, base: 0, map: AddressMap::new(mapped)?, code };
    Some(Program { platform, placement, relocations: Tables { platform, tables } })
}

/// A section's header.
struct Header {
    kind: u32,
    flags: u64,
    section: Section,
    entry_len: u64,
}

impl Header {
    /// `None` if the section is out of bounds.
    fn read(bytes: &[u8], word: Word, image: &[u8]) -> Option<Self> {
        let field = |index: usize| word.read(bytes, 8 + index * word.width());
        let (kind, flags) = (bytes.u32_at(4)?, field(0)?);
        let (address, offset, len) = (field(1)?, field(2)?, field(3)?);
        let file_bound = if kind == NOBITS { SECTION_BOUND } else { image.len() as u64 };
        if address.checked_add(len)? > SECTION_BOUND || offset.checked_add(len)? > file_bound {
            return None;
        }
        let (offset, address, len) = (offset as u32, address as u32, len as u32);
        let section = Section { offset, file_size: len, address, memory_size: len };
        Some(Self {
            kind,
            flags,
            section,
            entry_len: word.read(bytes, bytes.len() - word.width())?,
        })
    }
}

/// The relocation sections, by offset, each with the length of its entries. An entry starts with
/// two words: the pointer's address, which is the body, and the sort of relocation.
struct Tables {
    platform: &'static Platform,
    tables: Vec<(Section, usize)>,
}

impl Relocations for Tables {
    fn for_each(&self, image: &[u8], mut visit: impl FnMut(u32, u32)) {
        let word = self.platform.word;
        let address = |entry: &[u8]| {
            let relocation = match word {
                Word::U32 => entry.u32_at(4)? & 0xFF,
                Word::U64 => entry.u32_at(8)?,
            };
            (relocation == self.platform.relocation)
                .then(|| word.read(entry, 0)?.try_into().ok())?
        };
        for &(section, entry_len) in &self.tables {
            for at in (section.offset as usize..).step_by(entry_len) {
                // The end of the file ends all tables. The end of a table only stops new entries.
                let Some(entry) = image.slice_at(at, entry_len) else { return };
                if at >= section.file_end() as usize {
                    break;
                }
                if let Some(address) = address(entry) {
                    visit(at as u32, address);
                }
            }
        }
    }

    fn write(&self, image: &mut [u8], location: usize, address: u32) -> Option<()> {
        self.platform.word.write(image.get_mut(location..)?, address.into())
    }
}
