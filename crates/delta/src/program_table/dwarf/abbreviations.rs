//! `.debug_abbrev`: tables that give, for each code, an entry's tag and the forms of its attributes.
//!
//! A compiler numbers them anew in each unit. So an entry's token is not its code, but a *likeness*:
//! a short hash of what the abbreviation says.

use crate::coding::hash;
use crate::program_table::walker::Storage;
use crate::program_table::{Field, Walker};

/// Its difference from the last code, or zero at the end of a table.
const CODE: Field = Field::number(7);
const TAG: Field = Field::number(8);
const HAS_CHILDREN: Field = Field::number(9);
const ATTRIBUTE: Field = Field::number(10);
const FORM: Field = Field::number(11);
const CONSTANT: Field = Field::number(12);

/// `DW_FORM_implicit_const`, whose value stands in the abbreviation.
const IMPLICIT_CONSTANT: u32 = 0x21;
/// More tell abbreviations apart more often, and take longer to code.
const LIKENESS_BITS: u32 = 11;
/// An attribute may take no bytes, so this bounds the work for each that an entry does take.
const MAX_ATTRIBUTES: usize = 64;
/// About what an abbreviation takes in memory without its attributes, or a table without those.
const OVERHEAD: usize = 96;

pub struct Abbreviation {
    pub code: u32,
    pub likeness: u32,
    pub tag: u32,
    pub has_children: bool,
    /// The name and the form of each.
    pub attributes: Box<[(u16, u16)]>,
}

pub struct AbbreviationTable {
    pub offset: u32,
    /// In the order of their likenesses.
    abbreviations: Vec<Abbreviation>,
    /// Each code with its place among those, in order.
    codes: Vec<(u32, u32)>,
}

pub struct Abbreviations(Vec<AbbreviationTable>);

impl Abbreviations {
    /// Stops once they take about `memory` bytes.
    pub fn walk(walker: &mut Walker, mut memory: usize) -> Self {
        let (mut tables, start) = (Vec::new(), walker.at);
        while memory > 0 && walker.has(1) {
            let (offset, mut abbreviations, mut code) = (walker.at - start, Vec::new(), 0u32);
            while memory > 0 && walker.has(1) {
                let known = walker.get(walker.at, Storage::Leb);
                let step =
                    walker.token(CODE, if known == 0 { 0 } else { known.wrapping_sub(code) });
                code = if step == 0 { 0 } else { code.wrapping_add(step) };
                walker.derive(Storage::Leb, code);
                if code == 0 {
                    break;
                }
                let abbreviation = Abbreviation::walk(walker, code);
                let overhead = if abbreviations.is_empty() { 2 * OVERHEAD } else { OVERHEAD };
                memory = memory.saturating_sub(overhead + 4 * abbreviation.attributes.len());
                abbreviations.push(abbreviation);
            }
            if !abbreviations.is_empty() {
                abbreviations.sort_by_key(|it| it.likeness);
                abbreviations.shrink_to_fit();
                let mut codes = Vec::from_iter(abbreviations.iter().map(|it| it.code).zip(0..));
                codes.sort_unstable();
                tables.push(AbbreviationTable { offset, abbreviations, codes });
            }
        }
        Self(tables)
    }

    /// The number of the table at `offset`.
    pub fn number_of(&self, offset: u32) -> usize {
        self.0.partition_point(|table| table.offset < offset)
    }

    pub fn table(&self, number: usize) -> Option<&AbbreviationTable> {
        self.0.get(number)
    }
}

impl Abbreviation {
    fn walk(walker: &mut Walker, code: u32) -> Self {
        let tag = walker.leb(TAG);
        let has_children = walker.number(HAS_CHILDREN, 1) != 0;
        let (mut attributes, mut digest) = (Vec::new(), hash(tag, has_children.into()));
        while walker.has(2) {
            let (name, form) = (walker.leb(ATTRIBUTE.given(tag)), walker.leb(FORM));
            let constant = if form == IMPLICIT_CONSTANT { walker.leb(CONSTANT) } else { 0 };
            if name == 0 || attributes.len() == MAX_ATTRIBUTES {
                break;
            }
            digest = hash(hash(digest, name << 16 | form), constant);
            attributes.push((name as u16, form as u16));
        }
        let likeness = 1 << LIKENESS_BITS | digest >> (32 - LIKENESS_BITS);
        Self { code, likeness, tag, has_children, attributes: attributes.into() }
    }
}

impl AbbreviationTable {
    /// The likeness of the abbreviation with `code`, and its rank among those that have the same.
    pub fn likeness_of(&self, code: u32) -> (u32, u32) {
        let found = self.codes.get(self.codes.partition_point(|it| it.0 < code));
        let Some(&(_, place)) = found.filter(|it| it.0 == code) else { return (0, 0) };
        let likeness = self.abbreviations[place as usize].likeness;
        (likeness, place - self.abbreviations.partition_point(|it| it.likeness < likeness) as u32)
    }

    pub fn alike(&self, likeness: u32) -> &[Abbreviation] {
        let rest =
            &self.abbreviations[self.abbreviations.partition_point(|it| it.likeness < likeness)..];
        &rest[..rest.partition_point(|it| it.likeness == likeness)]
    }
}
