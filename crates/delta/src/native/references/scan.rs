//! Finds the references in a stretch of an old program, by the reference types of its region.

use super::dex::Operand;
use super::program::ReferenceType::{self, *};
use super::stretch::Stretch;
use crate::instruction_set::reference::{ANCHORED, RELATIVE, RELOCATION, Reference, Rule};
use crate::instruction_set::{Bits, Encoding, Registers, Site};

/// The distance of ARM's unwind tables. One of 32 bits reads the same, unless it is over 1 GiB.
const PREL31: Encoding = Encoding { bits: Bits::Run { low: 0, len: 31 }, ..Encoding::WORD };
/// An entry of a PE relocation block: four bits of type, and an offset in the block's page.
const PE_RELOCATION: Encoding =
    Encoding { width: 2, bits: Bits::Run { low: 0, len: 12 }, ..Encoding::WORD };

/// What is remembered from earlier bytes of one program.
///
/// Its methods are forced inline, so that a caller's loop does not test the region for each offset.
pub struct Scanner {
    registers: Registers,
    /// The page of the current block of relocations.
    page: u32,
    dex: Vec<Operand>,
    next_operand: usize,
    /// References in the current stretch start at multiples of this.
    alignment: u32,
}

impl Scanner {
    pub fn new(dex: Vec<Operand>) -> Self {
        Self { registers: Registers::default(), page: 0, dex, next_operand: 0, alignment: 1 }
    }

    pub fn enter(&mut self, stretch: &Stretch) {
        self.next_operand = self.dex.partition_point(|operand| operand.location < stretch.offset);
        let alignment = |of: &ReferenceType| match of {
            Instructions(set) => set.alignment(),
            Dex => 1,
            Relocations => 2,
            Relative | Anchored(_) => 4,
        };
        let aligned = stretch.region.filter(|region| !region.is_packed);
        self.alignment = aligned.and_then(|it| it.types.iter().map(alignment).min()).unwrap_or(1);
    }

    /// The first offset from `at` on at which a reference may start, or else `limit`. This only
    /// saves time: [`Scanner::references`] would find nothing before it.
    #[inline(always)]
    pub fn skip(&mut self, stretch: &Stretch, at: usize, limit: usize) -> usize {
        let Some(region) = stretch.region else { return limit };
        let start = stretch.start;
        if let [Dex] = region.types[..] {
            let next = self.operand(stretch, at).map(|it| (it.location - stretch.offset) as usize);
            return next.map_or(limit, |next| next.min(limit));
        } else if let [Instructions(set)] = region.types[..]
            && let Some(found) = set.search(stretch.around, start + at..start + limit)
        {
            return found - start;
        }
        let padding = stretch.address.wrapping_add(at as u32).wrapping_neg() & (self.alignment - 1);
        let mut at = at + padding as usize;
        while at < limit {
            let site = stretch.site(at);
            let reaches = |origin: u32, distance: u32| {
                site.word != 0 && origin.wrapping_add(distance) < stretch.address_bound
            };
            let may_start = |of: &ReferenceType| match *of {
                Instructions(set) => set.may_refer(site),
                Anchored((anchor, _)) => reaches(anchor, site.word),
                Relative => reaches(site.address, PREL31.displacement(site.word)),
                Relocations | Dex => true,
            };
            if region.types.iter().any(may_start) {
                return at;
            }
            at += self.alignment as usize;
        }
        limit
    }

    /// The first operand of a DEX file from `at` on.
    #[inline]
    fn operand(&mut self, stretch: &Stretch, at: usize) -> Option<Operand> {
        let (offset, later) = (stretch.offset + at as u32, &self.dex[self.next_operand..]);
        self.next_operand += later.iter().take_while(|it| it.location < offset).count();
        self.dex.get(self.next_operand).copied()
    }

    /// Adds the references that start `at` bytes into the stretch and end within it.
    #[inline(always)]
    pub fn references(&mut self, stretch: &Stretch, at: usize, found: &mut Vec<Reference>) {
        let Some(region) = stretch.region else { return };
        let site = stretch.site(at);
        let is_aligned = |alignment: u32| site.address & (alignment - 1) == 0;
        let may_be_plain = (is_aligned(4) || region.is_packed) && site.word != 0;
        for (of, index) in region.types.iter().zip(0..) {
            let reference = match *of {
                Instructions(set) if is_aligned(set.alignment()) => {
                    set.reference(site, &mut self.registers)
                }
                Relative if may_be_plain => site.decode(RELATIVE, PREL31),
                Relocations if is_aligned(2) => self.relocation(site),
                Dex => (self.operand(stretch, at))
                    .filter(|it| it.location == stretch.offset + at as u32)
                    .map(|it| it.reference(site.word, site.moved)),
                // The word counts from the anchor, as it would from itself if it lay there.
                Anchored((old, new)) if may_be_plain => {
                    let anchor = Site { address: old, moved: new.wrapping_sub(old), ..site };
                    anchor.decode(ANCHORED + index, Encoding::WORD)
                }
                _ => None,
            };
            found.extend(reference.filter(|it| {
                it.target < stretch.address_bound && at + usize::from(it.width) <= stretch.len
            }));
        }
    }

    /// A block is a page's address, its own short length, and an entry for each place in the page.
    fn relocation(&mut self, site: Site) -> Option<Reference> {
        /// Types 0 to 2 are padding, or unused. No block is as long.
        const LEAST_ENTRY: u32 = 0x3000;
        let is_page = site.address.is_multiple_of(4) && site.word.is_multiple_of(1 << 12);
        if is_page && site.ahead(4) < LEAST_ENTRY {
            self.page = site.word;
            return None;
        }
        let entry =
            site.decode(RELOCATION, PE_RELOCATION).filter(|_| site.word & 0xffff >= LEAST_ENTRY)?;
        Some(Reference { rule: Rule::InPage, target: self.page | site.word & 0xfff, ..entry })
    }
}
