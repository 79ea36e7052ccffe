//! Translation between offsets in a file and addresses in memory, counted from the image's base.
//!
//! An address with no byte in the file, such as a zeroed variable's, *dangles*. It gets a made-up
//! offset, so that every target can be an offset: the address plus the end of the mapped bytes.

/// Offsets and addresses, made-up offsets included, stay below this.
const BOUND: u32 = i32::MAX as u32;

/// A run of addresses, of which the first `file_size` are loaded from the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Section {
    pub offset: u32,
    pub file_size: u32,
    pub address: u32,
    pub memory_size: u32,
}

impl Section {
    pub fn file_end(&self) -> u32 {
        self.offset + self.file_size
    }

    fn memory_end(&self) -> u32 {
        self.address + self.memory_size
    }

    pub fn holds_offset(&self, offset: u32) -> bool {
        offset.wrapping_sub(self.offset) < self.file_size
    }

    pub fn holds_address(&self, address: u32) -> bool {
        address.wrapping_sub(self.address) < self.memory_size
    }

    /// The address of an offset that the section holds.
    pub fn address_of(&self, offset: u32) -> u32 {
        offset - self.offset + self.address
    }

    /// Where the file has an address, if this section loads it.
    pub fn offset_of(&self, address: u32) -> Option<u32> {
        let into = address.wrapping_sub(self.address);
        (into < self.file_size).then(|| self.offset + into)
    }

    /// One section for this and a later one that touches or overlaps it, if the two agree on what
    /// lies where and on what dangles.
    fn joined(&self, later: &Self) -> Option<Self> {
        let in_step = later.offset.checked_sub(self.offset) == Some(later.address - self.address);
        let dangles_over =
            |a: &Self, b: &Self| a.file_size < a.memory_size && a.file_end() < b.file_end();
        (in_step && !dangles_over(self, later) && !dangles_over(later, self)).then(|| Self {
            file_size: self.file_end().max(later.file_end()) - self.offset,
            memory_size: self.memory_end().max(later.memory_end()) - self.address,
            ..*self
        })
    }
}

/// A one-to-one map between offsets and addresses.
#[derive(Debug)]
pub struct AddressMap {
    by_address: Vec<Section>,
    by_offset: Vec<Section>,
    first_made_up: u32,
}

impl AddressMap {
    /// `None` if the sections contradict each other or reach past 2 GiB.
    pub fn new(mut sections: Vec<Section>) -> Option<Self> {
        for section in &mut sections {
            if !within(section.offset, section.file_size, BOUND)
                || !within(section.address, section.memory_size, BOUND)
            {
                return None;
            }
            section.file_size = section.file_size.min(section.memory_size);
        }
        sections.retain(|section| section.memory_size > 0);
        sections.sort_by_key(|section| (section.address, section.memory_size));

        let mut by_address: Vec<Section> = Vec::new();
        for section in sections {
            match by_address.last_mut().filter(|last| last.memory_end() >= section.address) {
                Some(last) => match last.joined(&section) {
                    Some(joined) => *last = joined,
                    None if last.memory_end() == section.address => by_address.push(section),
                    None => return None,
                },
                None => by_address.push(section),
            }
        }

        let mut by_offset = by_address.clone();
        by_offset.sort_by_key(|section| section.offset);
        let disjoint = by_offset.windows(2).all(|pair| pair[0].file_end() <= pair[1].offset);
        let first_made_up = by_offset.last().map_or(0, Section::file_end);
        let memory_end = by_address.last().map_or(0, Section::memory_end);
        let valid = disjoint && within(first_made_up, memory_end, BOUND);
        valid.then_some(Self { by_address, by_offset, first_made_up })
    }

    /// The real or made-up offset of an address.
    #[inline]
    pub fn offset_of(&self, address: u32) -> Option<u32> {
        let section = self.section_at(address)?;
        Some(section.offset_of(address).unwrap_or(self.first_made_up + address))
    }

    /// The address of a real or made-up offset.
    #[inline]
    pub fn address_of(&self, offset: u32) -> Option<u32> {
        match offset.checked_sub(self.first_made_up) {
            Some(address) => {
                self.section_at(address)?.offset_of(address).is_none().then_some(address)
            }
            None => Some(section_holding(&self.by_offset, offset)?.address_of(offset)),
        }
    }

    #[inline]
    fn section_at(&self, address: u32) -> Option<&Section> {
        let after = self.by_address.partition_point(|section| section.address <= address);
        self.by_address[..after].last().filter(|section| section.holds_address(address))
    }
}

/// Finds an offset among sections that are sorted by offset.
#[inline]
pub fn section_holding(sections: &[Section], offset: u32) -> Option<&Section> {
    let after = sections.partition_point(|section| section.offset <= offset);
    sections[..after].last().filter(|section| section.holds_offset(offset))
}

/// Whether a range starts below `bound` and ends no later.
pub fn within(start: u32, len: u32, bound: u32) -> bool {
    start < bound && len <= bound - start
}

#[cfg(test)]
mod tests {
    use super::*;

    fn map(sections: &[[u32; 4]]) -> Option<AddressMap> {
        let section = |&[offset, file_size, address, memory_size]: &[u32; 4]| Section {
            offset,
            file_size,
            address,
            memory_size,
        };
        AddressMap::new(sections.iter().map(section).collect())
    }

    #[test]
    fn dangling_addresses_get_offsets_past_the_mapped_bytes() {
        let map = map(&[[100, 10, 2000, 30], [50, 40, 1000, 20]]).unwrap();
        for (offset, address) in [(50, 1000), (69, 1019), (109, 2009), (2120, 2010), (2139, 2029)] {
            assert_eq!(map.offset_of(address), Some(offset));
            assert_eq!(map.address_of(offset), Some(address));
        }
        assert_eq!([999, 1020, 2030].map(|address| map.offset_of(address)), [None; 3]);
        assert_eq!([49, 70, 110, 2119, 2140].map(|offset| map.address_of(offset)), [None; 5]);
    }

    #[test]
    fn sections_may_overlap_only_where_they_agree() {
        assert_eq!(map(&[[0, 20, 100, 20], [10, 20, 110, 20]]).unwrap().offset_of(129), Some(29));
        assert!(map(&[[0, 20, 100, 20], [50, 20, 120, 20]]).is_some());
        assert!(map(&[[0, 20, 100, 20], [50, 20, 119, 20]]).is_none());
        assert!(map(&[[0, 20, 100, 20], [19, 20, 200, 20]]).is_none());
        assert!(map(&[[0, 10, 100, 20], [15, 20, 115, 20]]).is_none());
        assert!(map(&[[1 << 30, 1, 1 << 30, 1]]).is_none());
    }
}
