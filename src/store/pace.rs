//! How much of a file to read at a time. A chunk stays in memory until its reader has taken it, so
//! a slow reader gets small ones. A fast one gets large ones, and costs fewer reads.

use std::time::{Duration, Instant};

const SMALLEST: u64 = 16 << 10;
const LARGEST: u64 = 512 << 10;
/// A chunk is at most this fraction of what was taken briskly before it. So the network's buffers,
/// which make any reader look fast at first, earn it little.
const GROWTH: u64 = 32;
/// A reader that takes longer over one chunk starts small again.
const BRISK: Duration = Duration::from_millis(50);

/// Gives the size of the next chunk, when that is wanted.
pub fn chunk_sizes() -> impl FnMut() -> u64 {
    let (mut pace, mut last) = (Pace::default(), Instant::now());
    move || pace.next(std::mem::replace(&mut last, Instant::now()).elapsed())
}

#[derive(Default)]
struct Pace {
    taken_briskly: u64,
}

impl Pace {
    fn next(&mut self, since_last: Duration) -> u64 {
        if since_last > BRISK {
            self.taken_briskly = 0;
        }
        let size = (self.taken_briskly / GROWTH).clamp(SMALLEST, LARGEST);
        self.taken_briskly += size;
        size
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_reader_that_keeps_up_gets_large_chunks() {
        let mut pace = Pace::default();
        let sizes: Vec<_> = (0..200).map(|_| pace.next(Duration::ZERO)).collect();
        assert_eq!([sizes[31], sizes[199]], [SMALLEST, LARGEST]);
        assert_eq!(pace.next(Duration::from_secs(1)), SMALLEST);
    }
}
