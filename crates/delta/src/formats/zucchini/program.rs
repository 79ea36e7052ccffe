//! An executable with its references, indexed for the generator.

use std::ops::Range;

use super::projection::Pool;
use crate::executable::{self, Disassembler, Kind};

/// A reference, whatever its type.
#[derive(Clone, Copy)]
pub struct Site {
    pub location: u32,
    /// Its target's place in the pool.
    pub key: u32,
    pub type_index: u8,
    pub pool: u8,
    pub width: u8,
}

impl Site {
    pub fn body(&self) -> Range<usize> {
        self.location as usize..self.location as usize + usize::from(self.width)
    }
}

pub struct Program<'a> {
    pub image: &'a [u8],
    pub disassembler: Box<dyn Disassembler>,
    /// In order of location, and apart.
    pub sites: Vec<Site>,
    /// By tag.
    pub pools: Vec<Pool>,
}

impl<'a> Program<'a> {
    /// `None` unless `image` is one whole executable whose references every applier reads alike.
    pub fn new(image: &'a [u8]) -> Option<Self> {
        let disassembler = executable::parse(image).filter(|it| it.size() == image.len())?;
        if disassembler.kind() == Kind::Dex && !executable::dex::is_regular(image) {
            return None;
        }
        let (types, references) = (disassembler.types(), disassembler.references(image));
        let last_tag = types.iter().map(|it| it.pool).max()?;
        let pools: Vec<_> = (0..=last_tag).map(|tag| Pool::of(tag, types, &references)).collect();

        let mut sites = Vec::with_capacity(references.iter().map(Vec::len).sum());
        for ((kind, references), type_index) in types.iter().zip(references).zip(0..) {
            let pool = &pools[usize::from(kind.pool)];
            sites.extend(references.iter().map(|reference| Site {
                location: reference.location,
                key: pool.nearest_key(reference.target) as u32,
                type_index,
                pool: kind.pool,
                width: kind.width,
            }));
        }
        sites.sort_by_key(|site| site.location);
        let apart = sites.windows(2).all(|pair| pair[0].body().end <= pair[1].body().start);
        apart.then_some(Self { image, disassembler, sites, pools })
    }

    pub fn target(&self, site: &Site) -> u32 {
        self.pools[usize::from(site.pool)].targets()[site.key as usize]
    }

    pub fn is_elf_relocation(&self, site: &Site) -> bool {
        use Kind::{ElfArm32, ElfArm64, ElfX64, ElfX86};
        site.type_index == 0
            && matches!(self.disassembler.kind(), ElfX86 | ElfX64 | ElfArm32 | ElfArm64)
    }

    /// The sites with a byte in `range`.
    pub fn sites_in(&self, range: Range<usize>) -> &[Site] {
        let from = &self.sites[self.sites.partition_point(|it| it.body().end <= range.start)..];
        &from[..from.partition_point(|it| it.body().start < range.end)]
    }
}

/// Each of `old`, with the site of the same type that lies `shift` bytes lower among `new`, if any.
pub fn pair_sites<'a>(
    old: &'a [Site],
    new: &'a [Site],
    shift: isize,
) -> impl Iterator<Item = (&'a Site, Option<&'a Site>)> {
    let mut new = new.iter().peekable();
    old.iter().map(move |site| {
        let location = site.location as isize - shift;
        while new.next_if(|it| (it.location as isize) < location).is_some() {}
        (
            site,
            new.next_if(|it| it.location as isize == location && it.type_index == site.type_index),
        )
    })
}
