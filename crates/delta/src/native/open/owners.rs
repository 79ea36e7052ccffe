//! Which file of a disk image or a folder each byte belongs to. Only a generator knows.

use std::ops::Range;
use std::sync::Arc;

/// Each name holds from its offset up to the next one's. The first offset, if any, is 0.
#[derive(Default)]
pub struct Owners(pub Vec<(usize, Arc<[u8]>)>);

impl Owners {
    pub fn at(&self, at: usize) -> Option<&[u8]> {
        self.split(at..at + 1).next().map(|(_, name)| &name[..])
    }

    /// Each owner's share of `range`, in order.
    pub fn split(&self, range: Range<usize>) -> impl Iterator<Item = (Range<usize>, &Arc<[u8]>)> {
        let first = self.0.partition_point(|owner| owner.0 <= range.start).saturating_sub(1);
        (first..self.0.len()).map_while(move |index| {
            let (start, name) = &self.0[index];
            let end = self.0.get(index + 1).map_or(range.end, |next| range.end.min(next.0));
            Some((range.start.max(*start)..end, name)).filter(|share| !share.0.is_empty())
        })
    }
}
