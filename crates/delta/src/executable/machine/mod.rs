//! Executables of machine code: ELF and PE.
//!
//! Their references come in three pools, each found with the help of the one before:
//!
//! 0. *relocations*, table entries that say where the loader must adjust a pointer;
//! 1. those *pointers*, which hold absolute addresses;
//! 2. *displacements* in the instructions that lie between the pointers.
//!
//! A file format supplies the [`Placement`] and the [`Relocations`], and an architecture supplies the
//! [`Displacements`].

mod arm;
pub mod elf;
pub mod pe;
mod pointers;
#[cfg(test)]
mod tests;
mod x86;

use std::ops::Range;

use self::pointers::{Pointers, Word};
use super::address_map::{AddressMap, Section};
use super::{Disassembler, Kind, Reference, ReferenceType};

const RELOCATION: usize = 0;
const POINTER: usize = 1;
const FIRST_DISPLACEMENT: usize = 2;

/// What Chromium's writers take for the address of an offset that has none. They go on to encode
/// it, so we must too.
const NOWHERE: u32 = u32::MAX - 1;

/// The types of an executable, from the width of each.
const fn types<const N: usize>(widths: [u8; N]) -> [ReferenceType; N] {
    let mut types = [ReferenceType { width: 0, pool: FIRST_DISPLACEMENT as u8 }; N];
    (types[RELOCATION].pool, types[POINTER].pool) = (RELOCATION as u8, POINTER as u8);
    let mut index = 0;
    while index < N {
        types[index].width = widths[index];
        index += 1;
    }
    types
}

/// What a file format and an architecture fix between them.
struct Platform {
    kind: Kind,
    word: Word,
    /// The number of the relocation that adds the load address to a word.
    relocation: u32,
    instructions: &'static dyn Displacements,
    types: &'static [ReferenceType],
}

/// What the headers say of where things lie.
struct Placement {
    size: usize,
    /// The address that pointers count from.
    base: u64,
    map: AddressMap,
    /// The sections of instructions, by offset.
    code: Vec<Section>,
}

/// A file format's table of the pointers that the loader adjusts.
trait Relocations: Send + Sync {
    /// Visits the location of each entry, and the address of its pointer.
    fn for_each(&self, image: &[u8], visit: impl FnMut(u32, u32));

    fn write(&self, image: &mut [u8], location: usize, address: u32) -> Option<()>;
}

/// An architecture's ways of encoding a displacement, which are numbered from 0.
trait Displacements: Sync {
    /// Adds the references of one section to the list of their encoding.
    fn scan(&self, code: &Code, found: &mut [Vec<Reference>]);

    /// Makes a body that is loaded at the address `from` point at the address `to`.
    fn write(&self, encoding: usize, body: &mut [u8], from: u32, to: u32);

    #[cfg(feature = "generate")]
    fn blank(&self, encoding: usize, body: &mut [u8]);
}

/// One section of instructions, and its surroundings.
struct Code<'a> {
    image: &'a [u8],
    placement: &'a Placement,
    section: Section,
    /// The runs of the section that hold no pointer.
    searched: Vec<Range<usize>>,
}

struct Program<R> {
    platform: &'static Platform,
    placement: Placement,
    relocations: R,
}

/// Reads an executable, and then reads it again cut to its size, which is all that an applier sees.
/// The two differ when headers describe bytes that the size leaves out.
fn parse<R: Relocations + 'static>(
    image: &[u8],
    read: fn(&[u8]) -> Option<Program<R>>,
) -> Option<Box<dyn Disassembler>> {
    let program = read(image)?;
    let Placement { size, code, .. } = &program.placement;
    let stands_alone = *size == image.len() || read(image.get(..*size)?)?.placement.size == *size;
    (stands_alone && is_linear(code, *size)).then(|| Box::new(program) as _)
}

/// Whether reading all of `sections` costs no more than reading the file. Only sections that lie on
/// top of each other can cost more.
fn is_linear<'a>(sections: impl IntoIterator<Item = &'a Section>, size: usize) -> bool {
    sections.into_iter().map(|section| u64::from(section.file_size)).sum::<u64>() <= size as u64
}

impl<R> Program<R> {
    fn pointers(&self) -> Pointers<'_> {
        Pointers { word: self.platform.word, base: self.placement.base, map: &self.placement.map }
    }
}

impl<R: Relocations> Disassembler for Program<R> {
    fn kind(&self) -> Kind {
        self.platform.kind
    }

    fn size(&self) -> usize {
        self.placement.size
    }

    fn types(&self) -> &'static [ReferenceType] {
        self.platform.types
    }

    fn references(&self, image: &[u8]) -> Vec<Vec<Reference>> {
        let (placement, word) = (&self.placement, self.platform.word);
        let mut found = vec![Vec::new(); self.types().len()];
        let Some(image) = image.get(..placement.size) else { return found };

        self.relocations.for_each(image, |location, address| {
            let target = placement.map.offset_of(address);
            if let Some(target) = target.filter(|&at| word.read(image, at as usize).is_some()) {
                found[RELOCATION].push(Reference { location, target });
            }
        });
        found[POINTER] = self.pointers().find(image, &found[RELOCATION]);
        for &section in &placement.code {
            let searched = self.pointers().searched(&found[POINTER], &section);
            let code = Code { image, placement, section, searched };
            self.platform.instructions.scan(&code, &mut found[FIRST_DISPLACEMENT..]);
        }
        // Only overlapping sections leave a list out of order.
        for list in &mut found {
            list.sort_unstable_by_key(|reference| reference.location);
        }
        found
    }

    fn write(&self, image: &mut [u8], type_index: usize, reference: Reference) {
        let Some(width) = self.types().get(type_index).map(|of| usize::from(of.width)) else {
            return;
        };
        let location = reference.location as usize;
        let Some(body) = image.get_mut(location..).and_then(|rest| rest.get_mut(..width)) else {
            return;
        };
        let address_of = |offset| self.placement.map.address_of(offset).unwrap_or(NOWHERE);
        match type_index {
            RELOCATION => _ = self.relocations.write(image, location, address_of(reference.target)),
            POINTER => _ = self.pointers().write(body, reference.target),
            _ => {
                let (from, to) = (address_of(reference.location), address_of(reference.target));
                self.platform.instructions.write(type_index - FIRST_DISPLACEMENT, body, from, to);
            }
        }
    }

    #[cfg(feature = "generate")]
    fn blank(&self, type_index: usize, body: &mut [u8]) {
        match type_index.checked_sub(FIRST_DISPLACEMENT) {
            Some(encoding) => self.platform.instructions.blank(encoding, body),
            None => body.fill(0),
        }
    }
}
