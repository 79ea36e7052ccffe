//! Matches two files again, once it is roughly known where addresses have moved.
//!
//! In a table of addresses no byte may survive a release, which leaves the matcher nothing to hold
//! on to. So each reference is overwritten with its target: in the new file as it is, and in the
//! old file as the last matches say that it has become. References that correspond are then equal.

use crate::bytes::word_at;
use crate::instruction_set::reference::{ADDRESS, Reference, Rule};
use crate::matches::{Match, overlapping};
use crate::native::references::dex;
use crate::native::references::program::{Image, Program, ReferenceType, Region};
use crate::native::references::scan::Scanner;
use crate::native::references::shifts::Implied;
use crate::native::references::stretch::Stretch;

/// A shorter distance mostly stays within one function, and is best compared as it is.
const LOCAL_DISTANCE: u32 = 4096;
/// A vote that is won by fewer matched bytes counts for nothing.
const MIN_LEAD: usize = 32;

/// A program, with what it takes to find the references of its new release too.
pub struct Surveyed {
    pub program: Program,
    pub new_regions: Vec<Region>,
    pub new_address_bound: u32,
}

/// One release of a program, with its references.
struct Side<'a> {
    file: &'a [u8],
    image: &'a Image,
    regions: &'a [Region],
    address_bound: u32,
}

impl Side<'_> {
    /// Visits references that do not overlap, each with its offset in the file and whether it is
    /// local. Most instruction sets have their local ones left out.
    fn visit(&self, mut visit: impl FnMut(usize, &Reference, bool)) {
        let is_dex = self.regions.iter().any(|region| region.types == [ReferenceType::Dex]);
        let operands =
            if is_dex { dex::operands(&self.file[self.image.bytes.clone()]) } else { Vec::new() };
        let (mut scanner, mut references) = (Scanner::new(operands), Vec::new());
        for region in self.regions {
            let start = self.image.bytes.start + region.bytes.start as usize;
            let address = self.image.locate(start).0;
            // Where a plain reference may start anywhere, too many that seem to are none.
            let code = region.types.iter().find(|it| region.is_packed && it.is_unaligned_code());
            let types = code.map_or_else(|| region.types.clone(), |&code| vec![code]);
            let region = Region { is_packed: false, types, ..region.clone() };
            let stretch = Stretch {
                around: self.file,
                start,
                len: region.bytes.len(),
                region: Some(&region),
                offset: region.bytes.start,
                address,
                new_address: address,
                address_bound: self.address_bound,
            };
            let mut sets = region.types.iter().filter_map(|it| it.instruction_set());
            let wants_local = sets.any(|set| set.has_dense_branches());
            scanner.enter(&stretch);
            let mut at = scanner.skip(&stretch, 0, stretch.len);
            while at < stretch.len {
                references.clear();
                scanner.references(&stretch, at, &mut references);
                let here = address.wrapping_add(at as u32);
                let found = references.first().filter(|it| wants_local || !is_local(it, here));
                found.inspect(|it| visit(start + at, it, is_local(it, here)));
                let next = at + found.map_or(1, |it| it.width.into());
                at = scanner.skip(&stretch, next, stretch.len);
            }
        }
    }

    /// Overwrites each reference in `copy` with what `translate` makes of its target. A local
    /// one is cleared.
    fn rewrite(&self, copy: &mut [u8], translate: impl Fn(&Reference) -> u32) {
        self.visit(|at, reference, is_local| {
            let value = if is_local { 0 } else { translate(reference) >> reference.scale };
            let word = reference.bits.set(word_at(self.file, at), value);
            let (at, width) = (at - self.image.bytes.start, usize::from(reference.width));
            copy[at..at + width].copy_from_slice(&word.to_le_bytes()[..width]);
        });
    }
}

fn is_local(Reference { rule, space, target, .. }: &Reference, address: u32) -> bool {
    *space == ADDRESS
        && matches!(rule, Rule::Distance { .. })
        && target.abs_diff(address) < LOCAL_DISTANCE
}

impl Surveyed {
    /// Rewrites the references in copies of the program's two images. With no `matches` yet, they
    /// are just cleared.
    pub fn rewrite(
        &self,
        (old, new): (&[u8], &[u8]),
        (old_copy, new_copy): (Option<&mut [u8]>, &mut [u8]),
        matches: Option<&[Match]>,
    ) {
        let Program { old: old_image, new: new_image, regions, address_bound, .. } = &self.program;
        let old = Side { file: old, image: old_image, regions, address_bound: *address_bound };
        let new = Side {
            file: new,
            image: new_image,
            regions: &self.new_regions,
            address_bound: self.new_address_bound,
        };
        let rewrite_old = |copy| match matches {
            None => old.rewrite(copy, |_| 0),
            Some(matches) => {
                let implied = Implied::new(&self.program, matches);
                let is_dex = self.program.has(ReferenceType::Dex);
                let tables = if is_dex { index_shifts(&old, &new, matches) } else { Vec::new() };
                old.rewrite(copy, |&Reference { space, target, .. }| {
                    target.wrapping_add(match tables.get(usize::from(space)) {
                        Some(table) => table.get(target as usize).map_or(0, |vote| vote.shift),
                        None => implied.shift(target),
                    })
                });
            }
        };
        rayon::join(
            || old_copy.map(rewrite_old),
            || new.rewrite(new_copy, |reference| matches.map_or(0, |_| reference.target)),
        );
    }
}

/// The leader in a weighted majority vote.
#[derive(Clone, Copy, Default)]
struct Vote {
    shift: u32,
    lead: usize,
}

/// For each table of a DEX file, how each index has moved, by the references that the matches pair.
fn index_shifts(old: &Side, new: &Side, matches: &[Match]) -> Vec<Vec<Vote>> {
    /// No table of a real file is longer.
    const MAX_INDEX: u32 = 1 << 22;
    let list = |side: &Side| {
        let mut references = Vec::new();
        side.visit(|at, it, _| references.push((at, it.space, it.width, it.target)));
        references
    };
    let (old_references, new_references) = rayon::join(|| list(old), || list(new));
    let mut tables = vec![Vec::new(); dex::TABLES];
    for matched in overlapping(matches, &new.image.bytes) {
        let within = |references: &[(usize, u8, u8, u32)], start: usize| {
            references.partition_point(|it| it.0 < start)
                ..references.partition_point(|it| it.0 < start + matched.len)
        };
        let olds = &old_references[within(&old_references, matched.old)];
        let mut news = new_references[within(&new_references, matched.new)].iter().peekable();
        // A match is as good as its bytes outside references, which may have been equal for no
        // reason.
        let weight = matched.len.saturating_sub(olds.iter().map(|it| usize::from(it.2)).sum());
        for &(at, space, _, index) in olds.iter().filter(|it| it.1 != ADDRESS && it.3 < MAX_INDEX) {
            let at = at - matched.old + matched.new;
            while news.next_if(|it| it.0 < at).is_some() {}
            let table = &mut tables[usize::from(space)];
            table.resize(table.len().max(index as usize + 1), Vote::default());
            if let Some(partner) = news.next_if(|it| it.0 == at && it.1 == space) {
                let (vote, shift) = (&mut table[index as usize], partner.3.wrapping_sub(index));
                *vote = match vote.shift == shift {
                    true => Vote { shift, lead: vote.lead + weight },
                    false if weight > vote.lead => Vote { shift, lead: weight - vote.lead },
                    false => Vote { lead: vote.lead - weight, ..*vote },
                };
            }
        }
    }
    // The tables are sorted, so an index that nothing vouches for moves with the one before it.
    for table in &mut tables {
        for index in 1..table.len() {
            if table[index].lead < MIN_LEAD {
                table[index].shift = table[index - 1].shift;
            }
        }
    }
    tables
}
