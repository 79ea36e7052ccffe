//! Numbers the offsets at which an image's extents start, which change with every compressed size
//! before them, by their ranks, which do not.

use crate::codec::series::Block;
use crate::container::masker::{Field, Masker};
use crate::container::predictor::Extent;

#[derive(Clone, Copy)]
pub struct Offsets<'a> {
    /// Those of the image, ascending.
    extents: &'a [Extent],
    image: u64,
    /// The rank that the next offset is expected to have.
    next: u64,
}

impl<'a> Offsets<'a> {
    /// For the image that starts at offset `image` of its level.
    pub fn new(extents: &'a [Extent], image: u64) -> Self {
        Self { extents: &extents[extents.partition_point(|it| it.at < image)..], image, next: 0 }
    }

    /// Masks an offset. Returns it, and the blocks of the extent there if they are known.
    pub fn mask(&mut self, table: &mut Masker, field: Field) -> Option<(u64, &'a [Block])> {
        let offset_of = |extent: &Extent| extent.at - self.image;
        let known =
            &self.extents[..self.extents.partition_point(|it| offset_of(it) <= field.max())];
        let count = known.len() as u64;
        let find = |offset: u64| known.binary_search_by_key(&offset, offset_of);
        // Any other offset is numbered after them all, in its own order.
        let number_of = |offset: u64| match find(offset) {
            Ok(rank) => rank as u64,
            Err(below) => offset.wrapping_sub(below as u64).wrapping_add(count),
        };
        let value_of = |number: u64| {
            let Some(other) = number.checked_sub(count) else {
                return offset_of(&known[number as usize]);
            };
            let (mut below, mut above) = (0, known.len());
            while below < above {
                let middle = below.midpoint(above);
                match offset_of(&known[middle]).saturating_sub(middle as u64) <= other {
                    true => below = middle + 1,
                    false => above = middle,
                }
            }
            other + below as u64
        };
        let offset = table.renumbered(field, self.next, number_of, value_of)?;
        let Ok(rank) = find(offset) else { return Some((offset, &[])) };
        // A duplicate file points back.
        self.next = self.next.max(rank as u64 + 1);
        Some((offset, known[rank].series.as_ref().map_or(&[], |series| &series.blocks)))
    }
}
