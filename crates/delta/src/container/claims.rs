//! The bytes of an image that already have an owner.

use std::collections::BTreeMap;
use std::ops::Range;

/// The end of each claimed range, by its start. Ranges that touch are merged, so that claiming
/// takes logarithmic time on average however the claims overlap.
#[derive(Default)]
pub struct Claims(BTreeMap<u64, u64>);

impl Claims {
    /// Claims `range`, and returns the parts of it that had no owner, in order.
    pub fn take(&mut self, range: Range<u64>) -> Vec<Range<u64>> {
        let mut free = Vec::new();
        if range.is_empty() {
            return free;
        }
        let (mut merged, mut free_end) = (range.clone(), range.end);
        while let Some((&start, &end)) = self.0.range(..=range.end).next_back()
            && end >= range.start
        {
            self.0.remove(&start);
            free.push(end..free_end);
            free_end = start;
            merged = merged.start.min(start)..merged.end.max(end);
        }
        free.push(range.start..free_end);
        self.0.insert(merged.start, merged.end);
        free.into_iter().rev().filter(|part| !part.is_empty()).collect()
    }
}
