//! Telling what a file holds while it streams past.

use patchway_delta::Content;

use crate::planner::copies::compresses;

/// Keeps a stream's two ends, which is all that [`Content::of`] reads.
#[derive(Default)]
pub struct Probe {
    head: Vec<u8>,
    tail: Vec<u8>,
}

impl Probe {
    pub fn feed(&mut self, bytes: &[u8]) {
        let wanted = Content::PROBE_LEN - self.head.len();
        self.head.extend_from_slice(&bytes[..wanted.min(bytes.len())]);
        // Trimming only at twice the length moves each byte at most once.
        if self.tail.len() >= 2 * Content::PROBE_LEN {
            self.tail.drain(..self.tail.len() - Content::PROBE_LEN);
        }
        self.tail.extend_from_slice(end_of(bytes));
    }

    pub fn content(&self) -> Content {
        Content::of(&self.head, end_of(&self.tail))
    }

    pub fn ends_compress(&self) -> bool {
        compresses(&self.head) || compresses(end_of(&self.tail))
    }
}

fn end_of(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.len().saturating_sub(Content::PROBE_LEN)..]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_both_ends_however_the_stream_is_cut() {
        let file: Vec<u8> = (0..1_000_003u32).map(|i| (i % 251) as u8).collect();
        for piece in [1000, Content::PROBE_LEN, Content::PROBE_LEN + 1, file.len()] {
            let mut probe = Probe::default();
            file.chunks(piece).for_each(|bytes| probe.feed(bytes));
            assert!(probe.head == file[..Content::PROBE_LEN]);
            assert!(end_of(&probe.tail) == end_of(&file));
            assert!(probe.tail.len() <= 3 * Content::PROBE_LEN);
        }
    }
}
