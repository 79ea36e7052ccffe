//! The attributes of a debugging entry. Each has a name, and a form that says how it is stored.

use super::abbreviations::Abbreviation;
use super::lists::{Kind, Lists};
use super::{INFO, LINE_STRINGS, LINES, STRINGS, Unit};
use crate::program_table::walker::{Storage, U8, U32};
use crate::program_table::{Field, Walker};

/// The start of a function or a block, or the place of a call.
pub const CODE_ADDRESS: Field = Field::key(13);
const CODE_END: Field = Field::address(14);
const EXPRESSION_LEN: Field = Field::number(15);
const EXPRESSION: Field = Field::number(16);
const VARIABLE: Field = Field::address(17);
const CHARACTER: Field = Field::number(18);
const STRING: Field = Field::key(19);
const LINE_PROGRAM: Field = Field::address(20);
/// The first of the fields of attributes, by their names: 256 for numbers, then 256 for references.
const BY_NAME: u16 = 256;

// The names that matter here, `DW_AT_`.
const SIBLING: u16 = 0x01;
const STATEMENT_LIST: u16 = 0x10;
const LOW_PC: u16 = 0x11;
const HIGH_PC: u16 = 0x12;
const RANGES: u16 = 0x55;
const RANGE_LISTS_BASE: u16 = 0x74;
const LOCATION_LISTS_BASE: u16 = 0x8c;
const LOCATION_VIEWS: u16 = 0x2137;
/// `DW_AT_location` and `DW_AT_frame_base`.
const LOCATIONS: [u16; 2] = [0x02, 0x40];
/// `DW_TAG_compile_unit`.
const COMPILE_UNIT: u32 = 0x11;
/// `DW_OP_addr`.
const PUSH_ADDRESS: u32 = 3;

/// How an attribute is stored.
#[derive(Clone, Copy)]
enum Form {
    Empty,
    Address,
    /// Of this many bytes.
    Constant(u32),
    LebConstant,
    String,
    /// An offset in this section of strings.
    StringOffset(usize),
    /// An offset in a section that the name tells.
    Offset,
    /// The offset of another entry, in the unit or else in the section.
    UnitReference(Storage),
    SectionReference,
    /// Bytes, after their number.
    Block(Storage),
    /// A place in the unit's list of strings, or of addresses. Each grows as it is used.
    Index(usize, Storage),
    ListIndex(Kind),
}

impl Form {
    /// By its `DW_FORM_` number.
    fn of(form: u16) -> Self {
        match form {
            0x01 => Self::Address,
            0x03 => Self::Block(Storage::Bytes(2)),
            0x04 => Self::Block(U32),
            0x0a => Self::Block(U8),
            0x09 | 0x18 => Self::Block(Storage::Leb),
            0x0b | 0x0c => Self::Constant(1),
            0x05 => Self::Constant(2),
            0x06 | 0x1c | 0x1d | 0x1f20 | 0x1f21 => Self::Constant(4),
            0x07 | 0x14 | 0x20 | 0x24 => Self::Constant(8),
            0x1e => Self::Constant(16),
            0x0d | 0x0f => Self::LebConstant,
            0x08 => Self::String,
            0x0e => Self::StringOffset(STRINGS),
            0x1f => Self::StringOffset(LINE_STRINGS),
            0x10 => Self::SectionReference,
            0x11..=0x13 => Self::UnitReference(Storage::Bytes(1 << (form - 0x11))),
            0x15 => Self::UnitReference(Storage::Leb),
            0x17 => Self::Offset,
            0x1a => Self::Index(0, Storage::Leb),
            0x25..=0x28 => Self::Index(0, Storage::Bytes(u32::from(form) - 0x24)),
            0x1b => Self::Index(1, Storage::Leb),
            0x29..=0x2c => Self::Index(1, Storage::Bytes(u32::from(form) - 0x28)),
            0x22 => Self::ListIndex(Kind::Locations),
            0x23 => Self::ListIndex(Kind::Ranges),
            _ => Self::Empty,
        }
    }
}

/// What is remembered of earlier attributes.
pub struct Attributes {
    pub unit: Unit,
    lists: Lists,
    last_address: u32,
    last_string: u32,
    last_line_program: u32,
    /// The next new string and address of the unit.
    next_indices: [u32; 2],
}

impl Attributes {
    pub fn new(walker: &Walker) -> Self {
        Self {
            unit: Unit::default(),
            lists: Lists::new(walker),
            last_address: 0,
            last_string: walker.part(STRINGS).start,
            last_line_program: walker.part(LINES).start,
            next_indices: [0; 2],
        }
    }

    pub fn enter(&mut self, unit: Unit) {
        (self.unit, self.next_indices) = (unit, [0; 2]);
        self.lists.enter(unit);
    }

    /// Returns the address of the pointer to the next sibling, which is left to be derived.
    pub fn walk(&mut self, walker: &mut Walker, abbreviation: &Abbreviation) -> Option<u32> {
        let (mut sibling, mut early_ranges) = (None, None);
        for &(name, form) in &abbreviation.attributes {
            match (name, Form::of(form)) {
                (SIBLING, Form::UnitReference(U32)) => {
                    sibling = Some(walker.at);
                    walker.skip(4);
                }
                // A unit's ranges count from its start, which may follow them.
                (RANGES, Form::Offset) if abbreviation.tag == COMPILE_UNIT => {
                    early_ranges = Some(walker.at);
                    walker.skip(4);
                }
                (LOW_PC, Form::Address) if abbreviation.tag == COMPILE_UNIT => {
                    self.lists.base =
                        walker.address(CODE_ADDRESS, self.last_address, Storage::Pointer, 0);
                    self.last_address = self.lists.base;
                }
                (name, form) => self.attribute(walker, name, form, abbreviation.likeness),
            }
        }
        if let Some(address) = early_ranges {
            walker.visit(address, |walker| self.attribute(walker, RANGES, Form::Offset, 0));
        }
        sibling
    }

    fn attribute(&mut self, walker: &mut Walker, name: u16, form: Form, likeness: u32) {
        // The names of GNU's and LLVM's extensions go above the standard ones.
        let id = BY_NAME + if name < 0xa0 { name } else { 0xa0 + name % 0x60 };
        let number = Field::number(id).given(likeness);
        let reference = Field::address(id + 256).given(likeness);
        match (name, form) {
            (_, Form::Empty) => {}
            (_, Form::Address) => {
                let field = CODE_ADDRESS.given(likeness);
                self.last_address = walker.address(field, self.last_address, Storage::Pointer, 0);
            }
            (HIGH_PC, Form::Constant(len @ (4 | 8))) => {
                let (start, storage) =
                    (self.last_address, if len == 8 { Storage::Wide } else { U32 });
                let end = start.wrapping_add(walker.get(walker.at, storage));
                let end = walker.end_after(CODE_END.given(likeness), start, end);
                walker.derive(storage, end.wrapping_sub(start));
            }
            (_, Form::Constant(len)) => {
                (0..len).step_by(4).for_each(|_| _ = walker.number(number, len.min(4)));
            }
            (_, Form::LebConstant) => _ = walker.leb(number),
            (_, Form::String) => while walker.has(1) && walker.number(CHARACTER, 1) != 0 {},
            (_, Form::StringOffset(section)) => {
                let (field, origin) = (STRING.given(likeness), walker.part(section).start);
                self.last_string = walker.address(field, self.last_string, U32, origin);
            }
            (_, Form::UnitReference(storage)) => {
                walker.address(reference, walker.at, storage, self.unit.start);
            }
            (_, Form::SectionReference) => {
                walker.address(reference, walker.at, U32, walker.part(INFO).start);
            }
            (_, Form::Block(storage)) => expression(walker, storage, name.into()),
            (_, Form::Index(list, storage)) => {
                let (next, known) = (self.next_indices[list], walker.get(walker.at, storage));
                let token =
                    walker.token(number, if known == next { 0 } else { known.wrapping_add(1) });
                let index = token.checked_sub(1).unwrap_or(next);
                self.next_indices[list] = next.max(index.wrapping_add(1));
                walker.derive(storage, index);
            }
            (_, Form::ListIndex(kind)) => self.lists.by_index(walker, kind, self.last_address),
            (STATEMENT_LIST, Form::Offset) => {
                let (base, origin) = (self.last_line_program, walker.part(LINES).start);
                self.last_line_program = walker.address(LINE_PROGRAM, base, U32, origin);
            }
            (RANGES, Form::Offset) => self.lists.by_offset(walker, Kind::Ranges, self.last_address),
            (_, Form::Offset) if LOCATIONS.contains(&name) => {
                self.lists.by_offset(walker, Kind::Locations, self.last_address);
            }
            (LOCATION_VIEWS, Form::Offset) => self.lists.views(walker),
            (LOCATION_LISTS_BASE, Form::Offset) => self.lists.index(walker, Kind::Locations),
            (RANGE_LISTS_BASE, Form::Offset) => self.lists.index(walker, Kind::Ranges),
            (_, Form::Offset) => _ = walker.number(number, 4),
        }
    }
}

/// A DWARF expression, or other bytes, after their number.
pub fn expression(walker: &mut Walker, len_storage: Storage, context: u32) {
    let len = walker.token(EXPRESSION_LEN.given(context), walker.get(walker.at, len_storage));
    walker.derive(len_storage, len);
    let start = walker.at;
    let mut last = 0;
    while let done = walker.at.wrapping_sub(start)
        && done < len
        && walker.has(1)
    {
        last = walker
            .number(EXPRESSION.given(last << 8 | (len - done).min(15) << 4 | done.min(15)), 1);
        if done == 0 && last == PUSH_ADDRESS && len > walker.word_len() {
            walker.address(VARIABLE, 0, Storage::Pointer, 0);
        }
    }
}
