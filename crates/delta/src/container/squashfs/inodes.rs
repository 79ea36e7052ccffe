//! The inode table: reads it, and masks what follows from the inodes and the blocks before.

use std::ops::Range;

use super::offsets::Offsets;
use super::{METADATA_BLOCK_LEN, size_of};
use crate::container::masker::{Field, Masker};

const TYPE: Field = Field(0, 2);
const TIME: Field = Field(8, 4);
const NUMBER: Field = Field(12, 4);
const NO_FRAGMENT: u64 = 0xffff_ffff;
/// A directory's size counts `.` and `..`, which its listing lacks.
const IMPLIED_LEN: u64 = 3;

/// The fields of a file's inode, which the sizes of its blocks follow.
struct FileFields {
    start: Field,
    len: Field,
    fragment: Field,
    offset: Field,
    end: usize,
}

const FILE: FileFields = FileFields {
    start: Field(16, 4),
    fragment: Field(20, 4),
    offset: Field(24, 4),
    len: Field(28, 4),
    end: 32,
};
const EXTENDED_FILE: FileFields = FileFields {
    start: Field(16, 8),
    len: Field(24, 8),
    fragment: Field(44, 4),
    offset: Field(48, 4),
    end: 56,
};

/// The fields of a directory's inode. An extended one is followed by an index.
struct DirectoryFields {
    block: Field,
    offset: Field,
    len: Field,
    parent: Field,
    end: usize,
}

const DIRECTORY: DirectoryFields = DirectoryFields {
    block: Field(16, 4),
    len: Field(24, 2),
    offset: Field(26, 2),
    parent: Field(28, 4),
    end: 32,
};
const EXTENDED_DIRECTORY: DirectoryFields = DirectoryFields {
    len: Field(20, 4),
    block: Field(24, 4),
    parent: Field(28, 4),
    offset: Field(34, 2),
    end: 40,
};
const INDEX_COUNT: Field = Field(32, 2);

pub struct Inode {
    pub number: u64,
    /// Its offset in the table's content.
    pub at: usize,
    pub holds: Holds,
}

pub enum Holds {
    Nothing,
    File {
        blocks: Option<Blocks>,
        tail: Option<Tail>,
    },
    /// The offset of a block in the directory table, and an offset in that block's content.
    Listing {
        block: u64,
        offset: u64,
    },
}

pub struct Blocks {
    /// The offset of the first in the image, and that of their sizes in the table.
    pub start: u64,
    pub sizes_at: usize,
    pub count: u32,
    /// That of the whole file.
    pub len: u64,
}

/// Where the end of a file lies in the content of a block of fragments.
pub struct Tail {
    pub fragment: u32,
    offset: u32,
    len: u32,
}

impl Tail {
    pub fn bytes(&self) -> Range<usize> {
        self.offset as usize..self.offset.saturating_add(self.len) as usize
    }
}

/// The inodes up to the first that is damaged.
pub fn walk(table: &mut Masker, block_len: u64, offsets: Offsets) -> Vec<Inode> {
    let (last, next_listing, next_fragment, lacks_fragments) = Default::default();
    let mut walk = Walk {
        table,
        block_len,
        offsets,
        at: 0,
        last,
        next_listing,
        next_fragment,
        lacks_fragments,
    };
    std::iter::from_fn(|| walk.inode()).collect()
}

struct Walk<'a, 'b> {
    table: &'a mut Masker<'b>,
    block_len: u64,
    offsets: Offsets<'a>,
    at: usize,
    /// The number and the time of the last inode.
    last: (u64, u64),
    /// Each a block, and an offset in it.
    next_listing: (u64, u64),
    next_fragment: (u64, u64),
    /// Whether the last file with a tail kept it out of the fragments: a short file, and a long one.
    lacks_fragments: [bool; 2],
}

impl Walk<'_, '_> {
    fn plain(&self, field: Field) -> Option<u64> {
        self.table.plain(field.of(self.at))
    }

    fn field(&mut self, field: Field, predicted: u64) -> Option<u64> {
        self.table.field(field.of(self.at), predicted)
    }

    fn inode(&mut self) -> Option<Inode> {
        let (at, kind) = (self.at, self.plain(TYPE)?);
        let number = self.field(NUMBER, self.last.0 + 1)?;
        self.last = (number, self.field(TIME, self.last.1)?);
        let (len, holds) = match kind {
            1 => self.directory(DIRECTORY, 0, number)?,
            8 => self.directory(EXTENDED_DIRECTORY, self.plain(INDEX_COUNT)?, number)?,
            2 => self.file(FILE)?,
            9 => self.file(EXTENDED_FILE)?,
            // Symbolic links, devices, and then pipes and sockets.
            3 => (24 + self.plain(Field(20, 4))?, Holds::Nothing),
            10 => (28 + self.plain(Field(20, 4))?, Holds::Nothing),
            4 | 5 | 13 | 14 => (24, Holds::Nothing),
            11 | 12 => (28, Holds::Nothing),
            6 | 7 => (20, Holds::Nothing),
            _ => return None,
        };
        self.at = at.checked_add(len.try_into().ok()?).filter(|&end| end <= self.table.len())?;
        Some(Inode { number, at, holds })
    }

    fn directory(
        &mut self,
        fields: DirectoryFields,
        indexes: u64,
        number: u64,
    ) -> Option<(u64, Holds)> {
        let listing_len = self.plain(fields.len)?.saturating_sub(IMPLIED_LEN);
        let block = self.field(fields.block, self.next_listing.0)?;
        let offset = self.field(fields.offset, self.next_listing.1)?;
        self.next_listing = (block, (offset + listing_len) % METADATA_BLOCK_LEN as u64);
        self.field(fields.parent, number)?;
        // An index entry is an offset in the listing, a block, and a name after its length less 1.
        let mut len = fields.end;
        for _ in 0..indexes {
            self.next_listing.0 = self.field(Field(len + 4, 4), self.next_listing.0)?;
            len += 13 + usize::from(u8::try_from(self.plain(Field(len + 8, 4))?).ok()?);
        }
        let holds = if listing_len > 0 { Holds::Listing { block, offset } } else { Holds::Nothing };
        Some((len as u64, holds))
    }

    fn file(&mut self, fields: FileFields) -> Option<(u64, Holds)> {
        let len = self.plain(fields.len)?;
        let tail = self.tail(&fields, len)?;
        let count =
            if tail.is_none() { len.div_ceil(self.block_len) } else { len / self.block_len };
        let count = usize::try_from(count).ok().filter(|&count| count <= self.table.len() / 4)?;
        if count == 0 {
            return Some((fields.end as u64, Holds::File { blocks: None, tail }));
        }
        let (start, blocks) = self.offsets.mask(self.table, fields.start.of(self.at))?;
        if blocks.len() == count {
            for (index, &block) in blocks.iter().enumerate() {
                self.field(Field(fields.end + 4 * index, 4), size_of(block))?;
            }
        }
        let blocks =
            Some(Blocks { start, sizes_at: self.at + fields.end, count: count as u32, len });
        Some(((fields.end + 4 * count) as u64, Holds::File { blocks, tail }))
    }

    /// Masks the place of the tail of a file of `len` bytes, which is in no fragment if that is `None`.
    fn tail(&mut self, fields: &FileFields, len: u64) -> Option<Option<Tail>> {
        let (tail_len, class) = (len % self.block_len, usize::from(len >= self.block_len));
        let (fragment, offset) = match self.next_fragment {
            _ if tail_len == 0 || self.lacks_fragments[class] => (NO_FRAGMENT, 0),
            (fragment, offset) if offset + tail_len > self.block_len => (fragment + 1, 0),
            next => next,
        };
        let found = self.field(fields.fragment, fragment)?;
        let offset = self.field(fields.offset, if found == fragment { offset } else { 0 })?;
        if tail_len > 0 {
            self.lacks_fragments[class] = found == NO_FRAGMENT;
        }
        if found != NO_FRAGMENT {
            // A duplicate file points back.
            self.next_fragment = self.next_fragment.max((found, offset + tail_len));
        }
        let tail = Tail { fragment: found as u32, offset: offset as u32, len: tail_len as u32 };
        Some((found != NO_FRAGMENT).then_some(tail))
    }
}
