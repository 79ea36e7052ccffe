//! Absolute addresses, which are known from the relocations that point at them.

use std::ops::Range;

use crate::bytes::Fields;
use crate::executable::Reference;
use crate::executable::address_map::{AddressMap, Section};

/// The size of an address.
#[derive(Clone, Copy)]
pub enum Word {
    U32 = 4,
    U64 = 8,
}

impl Word {
    pub fn width(self) -> usize {
        self as usize
    }

    #[inline]
    pub fn read(self, bytes: &[u8], at: usize) -> Option<u64> {
        match self {
            Self::U32 => bytes.u32_at(at).map(u64::from),
            Self::U64 => bytes.u64_at(at),
        }
    }

    /// Overwrites the start of `bytes`, if there is room and the value fits.
    #[inline]
    pub fn write(self, bytes: &mut [u8], value: u64) -> Option<()> {
        match self {
            Self::U32 => *bytes.first_chunk_mut()? = u32::try_from(value).ok()?.to_le_bytes(),
            Self::U64 => *bytes.first_chunk_mut()? = value.to_le_bytes(),
        }
        Some(())
    }
}

/// How an executable encodes its pointers.
pub struct Pointers<'a> {
    pub word: Word,
    pub base: u64,
    pub map: &'a AddressMap,
}

impl Pointers<'_> {
    /// The relocated words that point into the executable. Of two that overlap, the first stays.
    pub fn find(&self, image: &[u8], relocations: &[Reference]) -> Vec<Reference> {
        let read = |location: u32| {
            let address = self.word.read(image, location as usize)?.checked_sub(self.base)?;
            Some(Reference { location, target: self.map.offset_of(address.try_into().ok()?)? })
        };
        let mut pointers: Vec<_> = relocations.iter().filter_map(|to| read(to.target)).collect();
        pointers.sort_unstable_by_key(|pointer| pointer.location);
        pointers.dedup_by(|next, kept| next.location - kept.location < self.word as u32);
        pointers
    }

    pub fn write(&self, body: &mut [u8], target: u32) -> Option<()> {
        self.word.write(body, self.base.checked_add(self.map.address_of(target)?.into())?)
    }

    /// The runs of a section that none of `pointers` touches.
    pub fn searched(&self, pointers: &[Reference], section: &Section) -> Vec<Range<usize>> {
        let (mut start, end) = (section.offset as usize, section.file_end() as usize);
        let width = self.word.width();
        let first = pointers.partition_point(|pointer| pointer.location as usize + width <= start);
        let locations = pointers[first..].iter().map(|pointer| pointer.location as usize);
        let mut searched = Vec::new();
        for stop in locations.take_while(|&location| location < end).chain([end]) {
            if start < stop {
                searched.push(start..stop);
            }
            start = stop + width;
        }
        searched
    }
}
