//! The sections of any ELF, PE or Mach-O file, or WebAssembly module. Unlike a disassembler, this
//! need agree with nobody, so it takes whatever the `object` crate can read.

use std::ops::Range;

use object::{Object, ObjectSection, ObjectSegment, SectionKind};

use super::wasm;
use crate::bytes::Fields;
use crate::instruction_set::InstructionSet;
use crate::revision::Revision;

/// More than any linker makes, and few enough to try each against each.
const MAX_SECTIONS: usize = 96;
/// Names may overlap in the file, so this keeps an outline small.
const MAX_NAME_LEN: usize = 128;

pub struct Section {
    pub name: Vec<u8>,
    /// Empty for zeroed memory.
    pub bytes: Range<u32>,
    /// From the image's base. Sections that are not loaded get addresses past all the others.
    pub address: u32,
    pub memory_len: u32,
    pub is_code: bool,
}

/// Addresses that references point at and no section has, such as those of RAM.
pub struct Unmapped {
    pub addresses: Range<u32>,
    /// The address from which the pointers to them count, unless an instruction set finds those.
    pub anchor: Option<u32>,
}

pub struct Outline {
    /// The instruction sets that its code may be in, of those that the revision has.
    pub instruction_sets: Vec<InstructionSet>,
    pub len: usize,
    /// The address at which the image expects to be loaded.
    pub base: u64,
    pub is_64_bit: bool,
    pub sections: Vec<Section>,
    /// No reference points past these.
    pub unmapped: Option<Unmapped>,
}

impl Outline {
    /// The outline of the linked program that `image` starts with.
    pub fn parse(image: &[u8], revision: Revision) -> Option<Self> {
        if image.starts_with(wasm::MAGIC) {
            return wasm::outline(image, revision);
        }
        let file = object::File::parse(image).ok().filter(|file| file.is_little_endian())?;
        let mut instruction_sets = InstructionSet::ALL.to_vec();
        instruction_sets.retain(|set| {
            set.since() <= revision && set.architectures().contains(&file.architecture())
        });
        let mapped = file.segments().filter(|segment| segment.file_range().1 > 0);
        let base = match file.format() {
            object::BinaryFormat::Pe => file.relative_address_base(),
            _ => mapped.map(|segment| segment.address()).min()? & !0xfff,
        };
        let within_image = |(start, len): (u64, u64)| {
            let end =
                start.checked_add(len).filter(|&end| end <= image.len().min(1 << 30) as u64)?;
            Some(start as u32..end as u32)
        };

        let (mut sections, mut unloaded) = (Vec::new(), Vec::new());
        for section in file.sections().filter(|section| section.size() > 0).take(MAX_SECTIONS) {
            let address = section
                .address()
                .checked_sub(base)
                .filter(|&it| section.address() > 0 && it < 1 << 30);
            let found = Section {
                name: section.name_bytes().ok()?.iter().copied().take(MAX_NAME_LEN).collect(),
                bytes: within_image(section.file_range().unwrap_or_default())?,
                address: address.unwrap_or(0) as u32,
                memory_len: section.size().min(1 << 30) as u32,
                is_code: section.kind() == SectionKind::Text,
            };
            if address.is_some() { sections.push(found) } else { unloaded.push(found) }
        }
        let segments: Vec<_> = file.segments().take(MAX_SECTIONS).collect();
        if sections.is_empty() {
            for (segment, number) in segments.iter().zip(0..) {
                sections.push(Section {
                    name: vec![number],
                    bytes: within_image(segment.file_range())?,
                    address: segment.address().checked_sub(base).filter(|&it| it < 1 << 30)? as u32,
                    memory_len: segment.size().min(1 << 30) as u32,
                    is_code: true,
                });
            }
        }

        // What lies past the last section, such as Mach-O's symbols, counts as one more.
        let covered = sections.iter().chain(&unloaded).map(|it| it.bytes.end).max()?;
        let ends = segments.iter().filter_map(|it| within_image(it.file_range())).map(|it| it.end);
        let len = ends.fold(covered, u32::max);
        unloaded.push(Section {
            name: Vec::new(),
            bytes: covered..len,
            address: 0,
            memory_len: len - covered,
            is_code: false,
        });
        let memory_end =
            sections.iter().map(|it| it.address + it.memory_len).max()?.next_multiple_of(1 << 12);
        unloaded.retain(|it| !it.bytes.is_empty());
        let first = unloaded.iter().map(|it| it.bytes.start).min().unwrap_or(0) & !0xfff;
        sections.extend(
            unloaded
                .into_iter()
                .map(|it| Section { address: memory_end + it.bytes.start - first, ..it }),
        );
        let (len, is_64_bit) = (len as usize, file.is_64());
        Some(Self { instruction_sets, len, base, is_64_bit, sections, unmapped: None })
    }

    /// The addresses from which references may count, each under a name that holds across releases.
    pub fn anchors(&self, image: &[u8]) -> Vec<((&[u8], usize), u32)> {
        let mut anchors = vec![
            ((&b"\0absolute"[..], 0), (self.base as u32).wrapping_neg()),
            ((b"\0image", 0), 0),
        ];
        let unmapped = self.unmapped.as_ref().and_then(|it| it.anchor);
        anchors.extend(unmapped.map(|anchor| ((&b"\0unmapped"[..], 0), anchor)));
        for section in &self.sections {
            anchors.push(((&section.name, 0), section.address));
            if section.name.ends_with(b"gopclntab") {
                // Go's line table starts with the offsets of its five parts.
                let header = &image[section.bytes.start as usize..];
                let word = header.get(7).map_or(0, |&len| usize::from(len));
                let parts = (3..8).filter_map(|at| Some((at, header.u32_at(8 + at * word)?)));
                anchors.extend(parts.map(|(at, part)| {
                    ((&section.name[..], at), section.address.wrapping_add(part))
                }));
            }
        }
        anchors
    }
}
