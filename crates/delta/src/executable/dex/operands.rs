//! Every index and offset in a DEX file: those that Zucchini knows, and those in the items of
//! varying length that it leaves alone.

use super::Dex;
use super::layout::{Cursor, Sections};
use super::types::{Encoding, Pool, TYPES};

const CLASS_DATA_SECTION: u16 = 0x2000;
const DEBUG_INFO_SECTION: u16 = 0x2003;
const ANNOTATION_SECTION: u16 = 0x2004;
const ENCODED_ARRAY_SECTION: u16 = 0x2005;
/// How deep annotations and arrays may nest.
const MAX_DEPTH: u32 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Fixed,
    Leb,
    /// LEB128 of the value plus one, so that zero can stand for none.
    LebPlusOne,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// An index into the table with this pool number.
    Index(u8),
    Offset,
    /// A signed distance from the instruction, in units of two bytes.
    Branch,
}

#[derive(Debug, Clone, Copy)]
pub struct Operand {
    pub location: u32,
    /// One to four bytes.
    pub width: u8,
    pub storage: Storage,
    pub meaning: Meaning,
    /// Zucchini's type, or a number from 42 on for the others.
    pub subtype: u8,
}

/// The operands of the DEX file that `image` starts with, by location. A section that stops making
/// sense gives those before that point.
pub fn operands(image: &[u8]) -> Vec<Operand> {
    let Some(dex) = Sections::parse(image).map(Dex) else { return Vec::new() };
    let mut found = Vec::new();
    for ((references, of), subtype) in dex.read(image).0.into_iter().zip(TYPES).zip(0..) {
        let meaning = match of.pool.encoding() {
            Encoding::Index(_) => Meaning::Index(of.pool as u8),
            Encoding::Offset => Meaning::Offset,
            Encoding::Branch => Meaning::Branch,
        };
        let operand = |location| Operand {
            location,
            width: of.width,
            storage: Storage::Fixed,
            meaning,
            subtype,
        };
        found.extend(references.iter().map(|it| operand(it.location)));
    }
    // A code item's header names its debugging information, eight bytes before the instructions.
    found.extend(dex.0.code.iter().map(|code| Operand {
        location: code.start - 8,
        width: 4,
        storage: Storage::Fixed,
        meaning: Meaning::Offset,
        subtype: 42,
    }));

    type Item = fn(&mut Items) -> Option<()>;
    let sections: [(u16, Item); 4] = [
        (CLASS_DATA_SECTION, |items| items.class_data()),
        (DEBUG_INFO_SECTION, |items| items.debug_info()),
        (ANNOTATION_SECTION, |items| {
            items.cursor.take(1, 1).and_then(|_| items.annotation(MAX_DEPTH))
        }),
        (ENCODED_ARRAY_SECTION, |items| items.array(MAX_DEPTH)),
    ];
    for (code, item) in sections {
        let section = dex.0.map.section(code);
        let mut items = Items {
            cursor: Cursor { image: &image[..dex.0.size], at: section.offset as usize },
            found: &mut found,
        };
        (0..section.count).try_for_each(|_| item(&mut items));
    }
    found.sort_by_key(|operand| operand.location);
    found
}

struct Items<'a> {
    cursor: Cursor<'a>,
    found: &'a mut Vec<Operand>,
}

impl Items<'_> {
    fn number(&mut self) -> Option<u32> {
        Some(self.cursor.leb128()?.0)
    }

    fn leb(&mut self, storage: Storage, meaning: Meaning, subtype: u8) -> Option<()> {
        let start = self.cursor.at;
        let is_none = self.number()? == 0;
        if let width @ ..=4 = self.cursor.at - start
            && !is_none
        {
            self.found.push(Operand {
                location: start as u32,
                width: width as u8,
                storage,
                meaning,
                subtype,
            });
        }
        Some(())
    }

    fn index(&mut self, storage: Storage, pool: Pool, subtype: u8) -> Option<()> {
        self.leb(storage, Meaning::Index(pool as u8), subtype)
    }

    fn class_data(&mut self) -> Option<()> {
        let counts = [self.number()?, self.number()?, self.number()?, self.number()?];
        for (count, has_code) in counts.into_iter().zip([false, false, true, true]) {
            for member in 0..count {
                // Each index but the first is a difference from the one before.
                match (member, has_code) {
                    (0, false) => self.index(Storage::Leb, Pool::Fields, 43)?,
                    (0, true) => self.index(Storage::Leb, Pool::Methods, 44)?,
                    _ => _ = self.number()?,
                }
                self.number()?;
                if has_code {
                    self.leb(Storage::Leb, Meaning::Offset, 45)?;
                }
            }
        }
        Some(())
    }

    fn debug_info(&mut self) -> Option<()> {
        let string = |items: &mut Self| items.index(Storage::LebPlusOne, Pool::Strings, 46);
        self.number()?;
        (0..self.number()?).try_for_each(|_| string(self))?;
        loop {
            match self.cursor.take(1, 1)?[0] {
                0 => return Some(()),
                1 | 2 | 5 | 6 => _ = self.number()?,
                opcode @ (3 | 4) => {
                    self.number()?;
                    string(self)?;
                    self.index(Storage::LebPlusOne, Pool::Types, 47)?;
                    if opcode == 4 {
                        string(self)?;
                    }
                }
                9 => string(self)?,
                _ => {}
            }
        }
    }

    fn annotation(&mut self, depth: u32) -> Option<()> {
        self.index(Storage::Leb, Pool::Types, 48)?;
        (0..self.number()?).try_for_each(|_| {
            self.index(Storage::Leb, Pool::Strings, 49).and_then(|()| self.value(depth))
        })
    }

    fn array(&mut self, depth: u32) -> Option<()> {
        (0..self.number()?).try_for_each(|_| self.value(depth))
    }

    fn value(&mut self, depth: u32) -> Option<()> {
        let head = self.cursor.take(1, 1)?[0];
        let (location, width) = (self.cursor.at as u32, (head >> 5) + 1);
        let pool = match head & 31 {
            0x15 => Some(Pool::Protos),
            0x17 => Some(Pool::Strings),
            0x18 => Some(Pool::Types),
            0x19 | 0x1b => Some(Pool::Fields),
            0x1a => Some(Pool::Methods),
            0x1c => return self.array(depth.checked_sub(1)?),
            0x1d => return self.annotation(depth.checked_sub(1)?),
            0x1e | 0x1f => return Some(()),
            _ => None,
        };
        self.cursor.take(width.into(), 1)?;
        let meaning = pool.filter(|_| width <= 4).map(|pool| Meaning::Index(pool as u8));
        self.found.extend(meaning.map(|meaning| Operand {
            location,
            width,
            storage: Storage::Fixed,
            meaning,
            subtype: 50,
        }));
        Some(())
    }
}
