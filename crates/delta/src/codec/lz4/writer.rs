//! Writes the sequences of an LZ4 block, and gives up or cuts them where liblz4 does.

pub const MIN_MATCH: usize = 4;
/// A block ends with at least this many literals.
pub const END_LITERALS: usize = 5;
/// A length from this on continues in bytes after the token.
const LONG: usize = 15;
const DISTANCE_LEN: usize = 2;
/// What a full block keeps for its last token, and for the literals that put its last match twelve
/// bytes from its end.
const FILL_RESERVE: usize = 9;

/// What becomes of content that does not fit.
#[derive(Clone, Copy)]
pub enum Room {
    /// There is no block.
    AtMost(usize),
    /// It is left out.
    Filled(usize),
}

pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
    room: Room,
}

/// How many bytes after the token a length takes.
fn extra_len(len: usize) -> usize {
    (len + 255 - LONG) / 255
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut Vec<u8>, room: Room) -> Self {
        let (Room::AtMost(len) | Room::Filled(len)) = room;
        out.reserve_exact(len);
        Self { start: out.len(), out, room }
    }

    /// Writes `literals` and a match. Returns how much content that holds, which is none if the block
    /// is full, unless it overflows.
    #[inline(always)]
    pub fn sequence(&mut self, literals: &[u8], distance: usize, len: usize) -> Option<usize> {
        let before = self.out.len() - self.start + 1 + literals.len() + DISTANCE_LEN;
        let (used, mut len) = (before + extra_len(literals.len()), len - MIN_MATCH);
        match self.room {
            Room::AtMost(room) if used + extra_len(len) + 1 + END_LITERALS > room => {
                self.out.truncate(self.start);
                return None;
            }
            Room::AtMost(_) => {}
            Room::Filled(room) if used + FILL_RESERVE > room => return Some(0),
            Room::Filled(room) => len = len.min(LONG - 1 + 255 * (room - used - 1 - END_LITERALS)),
        }
        self.literals(literals, len);
        self.out.extend((distance as u16).to_le_bytes());
        self.extra(len);
        Some(literals.len() + MIN_MATCH + len)
    }

    /// Writes the last `literals`. Returns how many it holds, unless it overflows.
    pub fn finish(mut self, literals: &[u8]) -> Option<usize> {
        let (used, mut len) = (self.out.len() - self.start + 1, literals.len());
        match self.room {
            Room::AtMost(room) | Room::Filled(room) if used + extra_len(len) + len <= room => {}
            Room::Filled(room) if used <= room => {
                len = room - used - (room - used + 256 - LONG) / 256
            }
            _ => {
                self.out.truncate(self.start);
                return None;
            }
        }
        self.literals(&literals[..len], 0);
        Some(len)
    }

    #[inline(always)]
    fn literals(&mut self, literals: &[u8], match_len: usize) {
        self.out.push((literals.len().min(LONG) << 4 | match_len.min(LONG)) as u8);
        self.extra(literals.len());
        self.out.extend_from_slice(literals);
    }

    #[inline(always)]
    fn extra(&mut self, len: usize) {
        if let Some(rest) = len.checked_sub(LONG) {
            self.out.extend(std::iter::repeat_n(255, rest / 255).chain([(rest % 255) as u8]));
        }
    }
}
