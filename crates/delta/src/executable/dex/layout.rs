//! Where things lie in a DEX file: the header, the map, and the sections that must be walked.
//!
//! What is checked here decides whether a Zucchini applier takes a file for DEX, so it may be
//! neither stricter nor more lenient. The map alone is believed; the header's copy of it is ignored.

use std::ops::Range;

use crate::bytes::Fields;

const VERSIONS: [&[u8]; 4] = [b"dex\n035\0", b"dex\n037\0", b"dex\n038\0", b"dex\n039\0"];
const HEADER_SIZE: usize = 0x70;
const FILE_SIZE_AT: usize = 0x20;
const MAP_OFFSET_AT: usize = 0x34;
const MAP_ENTRY_SIZE: usize = 12;
/// The format defines this many sorts of section.
const MAX_SECTIONS: usize = 21;
const CODE_SECTION: u16 = 0x2001;
const CODE_HEADER_SIZE: usize = 16;
const TRY_SIZE: usize = 8;
const DIRECTORY_SECTION: u16 = 0x2006;

/// An item of fixed size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Structure {
    StringId,
    TypeId,
    ProtoId,
    FieldId,
    MethodId,
    ClassDef,
    CallSiteId,
    MethodHandle,
    TypeListEntry,
    AnnotationSetRef,
    AnnotationSetEntry,
    /// The head of an annotations directory, which runs of the next three follow.
    Directory,
    FieldAnnotation,
    MethodAnnotation,
    ParameterAnnotation,
}

/// The sections that are one array each, by their code in the map.
const TABLES: [(u16, Structure); 8] = [
    (1, Structure::StringId),
    (2, Structure::TypeId),
    (3, Structure::ProtoId),
    (4, Structure::FieldId),
    (5, Structure::MethodId),
    (6, Structure::ClassDef),
    (7, Structure::CallSiteId),
    (8, Structure::MethodHandle),
];

/// The sections of lists, each a count and that many structures.
const LISTS: [(u16, Structure); 3] = [
    (0x1001, Structure::TypeListEntry),
    (0x1002, Structure::AnnotationSetRef),
    (0x1003, Structure::AnnotationSetEntry),
];

impl Structure {
    const COUNT: usize = Self::ParameterAnnotation as usize + 1;

    pub const fn size(self) -> u32 {
        match self {
            Self::TypeListEntry => 2,
            Self::StringId | Self::TypeId | Self::CallSiteId => 4,
            Self::AnnotationSetRef | Self::AnnotationSetEntry => 4,
            Self::FieldId | Self::MethodId | Self::MethodHandle => 8,
            Self::FieldAnnotation | Self::MethodAnnotation | Self::ParameterAnnotation => 8,
            Self::ProtoId => 12,
            Self::Directory => 16,
            Self::ClassDef => 32,
        }
    }

    /// Whether structures of this sort form one array, into which indices point.
    pub const fn is_table(self) -> bool {
        self as usize <= Self::MethodHandle as usize
    }
}

/// Items that follow one another.
#[derive(Debug, Clone, Copy, Default)]
pub struct Run {
    pub offset: u32,
    pub count: u32,
}

/// The places of a file's structures and bytecode, all of which lie within `size`.
pub struct Sections {
    pub size: usize,
    /// The instructions of each code item, ascending.
    pub code: Vec<Range<u32>>,
    pub map: Map,
    runs: [Vec<Run>; Structure::COUNT],
}

impl Sections {
    /// `None` unless `image` starts with a DEX file that has code and whose sections can be walked.
    pub fn parse(image: &[u8]) -> Option<Self> {
        let image = image.get(..image.u32_at(FILE_SIZE_AT)? as usize)?;
        if image.len() < HEADER_SIZE || !VERSIONS.contains(&&image[..8]) {
            return None;
        }
        let map = Map::parse(image)?;
        let mut layout = Self {
            size: image.len(),
            code: Vec::new(),
            map: map.clone(),
            runs: Default::default(),
        };
        for (section, structure) in TABLES {
            layout.runs[structure as usize].push(map.section(section));
        }
        for (section, structure) in LISTS {
            walk(image, map.section(section), |cursor| {
                let count = cursor.take(1, 4)?.u32_at(0)?;
                layout.take_run(cursor, structure, count).map(drop)
            })?;
        }
        walk(image, map.section(DIRECTORY_SECTION), |cursor| {
            let head = layout.take_run(cursor, Structure::Directory, 1)?;
            layout.take_run(cursor, Structure::FieldAnnotation, head.u32_at(4)?)?;
            layout.take_run(cursor, Structure::MethodAnnotation, head.u32_at(8)?)?;
            layout.take_run(cursor, Structure::ParameterAnnotation, head.u32_at(12)?).map(drop)
        })?;
        walk(image, map.section(CODE_SECTION), |cursor| {
            layout.code.push(cursor.code_item()?);
            Some(())
        })?;
        (!layout.code.is_empty()).then_some(layout)
    }

    /// The array of a structure that [`Structure::is_table`]. An absent one is empty.
    pub fn table(&self, structure: Structure) -> Run {
        self.runs[structure as usize].first().copied().unwrap_or_default()
    }

    /// The offset of every structure of one sort, ascending. A table at offset 0 counts as absent.
    pub fn offsets(&self, structure: Structure) -> impl Iterator<Item = u32> {
        let runs = self.runs[structure as usize].iter();
        runs.filter(move |run| run.offset != 0 || !structure.is_table()).flat_map(move |run| {
            (0..run.count).map(move |index| run.offset + index * structure.size())
        })
    }

    fn take_run<'a>(
        &mut self,
        cursor: &mut Cursor<'a>,
        structure: Structure,
        count: u32,
    ) -> Option<&'a [u8]> {
        let offset = cursor.at as u32;
        let bytes = cursor.take(count, structure.size() as usize)?;
        if count > 0 {
            self.runs[structure as usize].push(Run { offset, count });
        }
        Some(bytes)
    }
}

/// The file's list of sections, by their codes.
#[derive(Clone)]
pub struct Map(Vec<(u16, Run)>);

impl Map {
    fn parse(image: &[u8]) -> Option<Self> {
        let mut cursor = Cursor { image, at: image.u32_at(MAP_OFFSET_AT)? as usize };
        let count = image.u32_at(cursor.at)?;
        if cursor.at < HEADER_SIZE || count as usize > MAX_SECTIONS {
            return None;
        }
        cursor.take(1, 4)?;
        let mut sections = Vec::new();
        for entry in cursor.take(count, MAP_ENTRY_SIZE)?.chunks(MAP_ENTRY_SIZE) {
            let code = entry.u16_at(0)?;
            let run = Run { count: entry.u32_at(4)?, offset: entry.u32_at(8)? };
            // The sections that are walked get a closer check then.
            let table = TABLES.iter().find(|table| table.0 == code);
            let item_size = table.map_or(1, |table| table.1.size() as usize);
            Cursor { image, at: run.offset as usize }.take(run.count, item_size)?;
            if sections.iter().any(|&(seen, _)| seen == code) {
                return None;
            }
            sections.push((code, run));
        }
        Some(Self(sections))
    }

    pub fn section(&self, code: u16) -> Run {
        self.0.iter().find(|section| section.0 == code).map_or_else(Run::default, |found| found.1)
    }
}

/// Visits a section's items, which vary in size and start at multiples of four.
fn walk<'a>(
    image: &'a [u8],
    section: Run,
    mut item: impl FnMut(&mut Cursor<'a>) -> Option<()>,
) -> Option<()> {
    let mut cursor = Cursor { image, at: section.offset as usize };
    (0..section.count).try_for_each(|_| {
        cursor.align()?;
        item(&mut cursor)
    })
}

pub struct Cursor<'a> {
    pub image: &'a [u8],
    pub at: usize,
}

impl<'a> Cursor<'a> {
    pub fn take(&mut self, count: u32, size: usize) -> Option<&'a [u8]> {
        let bytes = self.image.slice_at(self.at, size.checked_mul(count as usize)?)?;
        self.at += bytes.len();
        Some(bytes)
    }

    fn align(&mut self) -> Option<()> {
        self.take(1, self.at.wrapping_neg() % 4).map(drop)
    }

    /// A LEB128 number of at most five bytes, and how many of its 32 bits were not given.
    pub fn leb128(&mut self) -> Option<(u32, u32)> {
        let mut value = 0;
        for shift in [0, 7, 14, 21, 28] {
            let byte = self.take(1, 1)?[0];
            value |= u32::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some((value, 32u32.saturating_sub(shift + 7)));
            }
        }
        None
    }

    fn signed_leb128(&mut self) -> Option<i32> {
        self.leb128().map(|(value, spare)| ((value << spare) as i32) >> spare)
    }

    /// Steps over a code item and returns the place of its instructions.
    fn code_item(&mut self) -> Option<Range<u32>> {
        let header = self.take(1, CODE_HEADER_SIZE)?;
        let (tries, units) = (header.u16_at(6)?, header.u32_at(12)?);
        let start = self.at as u32;
        self.take(units, 2)?;
        let instructions = start..self.at as u32;
        if tries > 0 {
            self.align()?;
            self.take(tries.into(), TRY_SIZE)?;
            for _ in 0..self.leb128()?.0 {
                // A type and an address per catch. Unless the count is positive, a catch-all follows.
                let catches = self.signed_leb128()?;
                for _ in 0..2 * u64::from(catches.unsigned_abs()) + u64::from(catches <= 0) {
                    self.leb128()?;
                }
            }
        }
        Some(instructions)
    }
}
