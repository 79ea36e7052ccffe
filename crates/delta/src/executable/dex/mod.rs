//! Android's DEX, versions 35 and 37 to 39.
//!
//! `layout` and `bytecode` know the file format and nothing of patches. `types` lists the fields and
//! operands that Zucchini takes for references, and this module reads and writes them.

mod bytecode;
mod layout;
mod operands;
#[cfg(test)]
mod tests;
mod types;

use self::bytecode::UNIT;
use self::layout::{Sections, Structure};
pub use self::operands::{Meaning, Operand, Storage, operands};
use self::types::{Encoding, Pool, REFERENCE_TYPES, Site, TYPE_OF_OPERAND, TYPES, Type};
use super::{Disassembler, Kind, Reference, ReferenceType};
use crate::bytes::Fields;

/// The index that stands for none. Outside the tables Zucchini keeps it, as a target of this value.
const NO_INDEX: u32 = u32::MAX;
/// Zucchini's mark for a bad target, which a short branch to before the file may wrap around to.
const INVALID_TARGET: u32 = u32::MAX - 1;
/// A 32-bit branch's target lies below this.
const TARGET_BOUND: i64 = i32::MAX as i64;

pub fn parse(image: &[u8]) -> Option<Box<dyn Disassembler>> {
    Some(Box::new(Dex(Sections::parse(image)?)))
}

/// Whether `image` is a DEX file whose references a stock applier can be trusted to correct, as
/// those of every valid file are. Any other must be patched as raw bytes, for two reasons:
///
/// - A bad target in a structure ends its type's list, but the applier starts reading afresh at each
///   equivalence, and so finds references beyond it.
/// - Some targets outside the file cannot be written back.
#[cfg(feature = "generate")]
pub fn is_regular(image: &[u8]) -> bool {
    Sections::parse(image).map(Dex).is_some_and(|dex| {
        let (lists, complete) = dex.read(image);
        complete && lists.iter().flatten().all(|found| (found.target as usize) < dex.size())
    })
}

struct Dex(Sections);

impl Dex {
    /// The references of each type, and whether no list was cut short.
    fn read(&self, image: &[u8]) -> (Vec<Vec<Reference>>, bool) {
        let mut lists = vec![Vec::new(); TYPES.len()];
        let mut complete = true;
        for (list, &of) in lists.iter_mut().zip(&TYPES) {
            if let Site::Structure(structure, at) = of.site {
                complete &= self.read_records(image, of, structure, at, list).is_some();
            }
        }
        for instructions in &self.0.code {
            bytecode::scan(image, instructions.clone(), |operand, location| {
                let index = TYPE_OF_OPERAND[operand as usize];
                if let Some(target) = self.target(image, TYPES[index], location) {
                    lists[index].push(Reference { location, target });
                }
            });
        }
        (lists, complete)
    }

    /// Lists the field `at` bytes into each structure, and gives up at the first bad one.
    fn read_records(
        &self,
        image: &[u8],
        of: Type,
        structure: Structure,
        at: u32,
        list: &mut Vec<Reference>,
    ) -> Option<()> {
        self.0.offsets(structure).try_for_each(|offset| {
            if structure == Structure::MethodHandle {
                // The kind of a handle says which table its index points into.
                match (image.u16_at(offset as usize)?, of.pool) {
                    (0..=3, Pool::Fields) | (4..=8, Pool::Methods) => {}
                    (0..=8, _) => return Some(()),
                    _ => return None,
                }
            }
            let location = offset + at;
            match self.target(image, of, location)? {
                0 => {}
                NO_INDEX if structure.is_table() => {}
                target => list.push(Reference { location, target }),
            }
            Some(())
        })
    }

    /// What the body at `location` points at, or `None` if that is out of range.
    #[inline]
    fn target(&self, image: &[u8], of: Type, location: u32) -> Option<u32> {
        let at = location as usize;
        let value = match of.width {
            1 => u32::from(*image.get(at)?),
            2 => u32::from(image.u16_at(at)?),
            _ => image.u32_at(at)?,
        };
        match of.pool.encoding() {
            Encoding::Index(_) if value == NO_INDEX => Some(NO_INDEX),
            Encoding::Index(structure) => {
                let table = self.0.table(structure);
                (value < table.count).then(|| table.offset + value * structure.size())
            }
            Encoding::Offset => ((value as usize) < self.0.size).then_some(value),
            Encoding::Branch => {
                let units = sign_extend(value, of.width);
                let target = branch_origin(location) + units * UNIT as i64;
                let valid = match of.width {
                    4 => (0..TARGET_BOUND).contains(&target),
                    _ => target as u32 != INVALID_TARGET,
                };
                valid.then_some(target as u32)
            }
        }
    }

    /// The body that makes a reference, if one can. A target inside a structure stands for the structure.
    fn body(&self, of: Type, Reference { location, target }: Reference) -> Option<u32> {
        match of.pool.encoding() {
            Encoding::Index(structure) => {
                let table = self.0.table(structure);
                let index = target.checked_sub(table.offset)? / structure.size();
                (index < table.count && u64::from(index) >> (8 * of.width) == 0).then_some(index)
            }
            Encoding::Offset => Some(target),
            Encoding::Branch => {
                // An odd distance is rounded towards the body, not the origin.
                let units = (i64::from(target) - i64::from(location)) / UNIT as i64 + 1;
                (sign_extend(units as u32, of.width) == units).then_some(units as u32)
            }
        }
    }
}

/// Zucchini counts from one unit before the body. For an 8-bit branch that is a byte before the
/// instruction, so its targets are odd.
fn branch_origin(location: u32) -> i64 {
    i64::from(location) - UNIT as i64
}

fn sign_extend(value: u32, width: u8) -> i64 {
    let spare = 32 - 8 * width;
    i64::from(((value << spare) as i32) >> spare)
}

impl Disassembler for Dex {
    fn kind(&self) -> Kind {
        Kind::Dex
    }

    fn size(&self) -> usize {
        self.0.size
    }

    fn types(&self) -> &'static [ReferenceType] {
        &REFERENCE_TYPES
    }

    fn references(&self, image: &[u8]) -> Vec<Vec<Reference>> {
        self.read(image).0
    }

    fn write(&self, image: &mut [u8], type_index: usize, reference: Reference) {
        let Some(&of) = TYPES.get(type_index) else { return };
        let Some(value) = self.body(of, reference) else { return };
        let rest = image.get_mut(reference.location as usize..self.0.size).unwrap_or_default();
        match (of.width, rest) {
            (1, [a, ..]) => *a = value as u8,
            (2, [a, b, ..]) => [*a, *b] = (value as u16).to_le_bytes(),
            (4, [a, b, c, d, ..]) => [*a, *b, *c, *d] = value.to_le_bytes(),
            _ => {}
        }
    }
}
