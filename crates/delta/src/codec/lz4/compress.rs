//! The compressor of each level: our own model of the fast one, or liblz4's HC once its fingerprint
//! has been checked.

use super::level::Level;
use super::writer::Room;
use super::{fast, liblz4};
use crate::Result;
use crate::codec::fingerprint::{Fingerprint, probe};

/// The most that liblz4 compresses in one block.
pub const MAX_BLOCK_LEN: u64 = 0x7e00_0000;
/// The most memory that its tables take, with the prices of its optimal parser.
pub const TABLES_MEMORY: u64 = 330 << 10;

/// What each way of calling HC makes of the probe.
static FINGERPRINT: Fingerprint = Fingerprint::new("LZ4 HC", 0x9f81_eaa1, || {
    let (probe, mut out) = (probe(3000), Vec::new());
    let room = probe.len();
    for level in [3, 9, 12] {
        liblz4::compress(level, &probe, room, &mut out);
        liblz4::fill(level, &probe[..room / 2], 200, &mut out);
        let mut stream = liblz4::Stream::new(level, room);
        for (block, adjoins) in probe.chunks(room / 8).zip([true, false, true]) {
            stream.compress(block, adjoins, room, &mut out);
        }
    }
    Ok(out)
});

/// A level that is known to compress like the stock library.
#[derive(Clone, Copy)]
pub struct Checked(Level);

impl Checked {
    pub fn new(level: Level) -> Result<Self> {
        if let Level::High(_) = level {
            FINGERPRINT.check()?;
        }
        Ok(Self(level))
    }

    /// Appends the block of `content`, if it fits in `room` bytes.
    pub fn compress(self, content: &[u8], room: usize, out: &mut Vec<u8>) -> bool {
        match self.0 {
            Level::Fast { acceleration } => {
                content.len() as u64 <= MAX_BLOCK_LEN
                    && fast::compress(acceleration, content, Room::AtMost(room), out).is_some()
            }
            Level::High(level) => liblz4::compress(level, content, room, out),
        }
    }

    /// A block of as much of `content` as fits in `room` bytes, and how much that is.
    pub fn fill(self, content: &[u8], room: usize) -> (Vec<u8>, usize) {
        let mut block = Vec::new();
        let len = match self.0 {
            Level::Fast { acceleration } => {
                fast::compress(acceleration, content, Room::Filled(room), &mut block).unwrap_or(0)
            }
            Level::High(level) => liblz4::fill(level, content, room, &mut block),
        };
        (block, len)
    }

    pub fn stream(self, max_block_len: usize) -> Stream {
        match self.0 {
            Level::Fast { acceleration } => Stream::Fast(fast::Stream::new(acceleration)),
            Level::High(level) => Stream::High(liblz4::Stream::new(level, max_block_len)),
        }
    }
}

/// Compresses blocks that may refer to the content before them.
pub enum Stream {
    Fast(fast::Stream),
    High(liblz4::Stream),
}

impl Stream {
    /// Appends the next block, if it fits in `room` bytes. liblz4 finds other matches if the
    /// content `adjoins` its history in memory than if it lies apart.
    pub fn compress(
        &mut self,
        content: &[u8],
        adjoins: bool,
        room: usize,
        out: &mut Vec<u8>,
    ) -> bool {
        match self {
            Self::Fast(stream) => stream.compress(content, adjoins, room, out),
            Self::High(stream) => stream.compress(content, adjoins, room, out),
        }
    }

    /// Forgets the tables, and fills them anew from the history.
    pub fn restart(&mut self) {
        match self {
            Self::Fast(stream) => stream.restart(),
            Self::High(stream) => stream.restart(),
        }
    }
}

/// The most bytes that a block of `len` bytes takes.
pub fn bound(len: u64) -> u64 {
    len.saturating_add(len / 255 + 16)
}
