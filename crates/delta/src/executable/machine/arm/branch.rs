//! How ARM instructions encode a branch's displacement. A body is the whole instruction.

use crate::bytes::Fields;

/// The encodings, each named after its instruction set and the bits that it has for a displacement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Branch {
    /// `b`, `bl` and `blx`.
    Arm24,
    /// A short conditional `b`.
    Thumb8,
    /// A short `b`.
    Thumb11,
    /// A long conditional `b`.
    Thumb20,
    /// A long `b`, `bl` and `blx`.
    Thumb24,
    /// `tbz` and `tbnz`.
    Wide14,
    /// A conditional `b`, `cbz` and `cbnz`.
    Wide19,
    /// `b` and `bl`.
    Wide26,
}

use Branch::*;

/// Where one instruction keeps its displacement.
struct Form {
    /// Runs of bits, from the displacement's lowest up: where each starts in the instruction, and
    /// its length. The last bit is the sign.
    runs: &'static [(u32, u32)],
    /// How many low bits of a target are zero, and so not stored.
    shift: u32,
}

impl Form {
    #[inline(always)]
    fn mask(&self) -> u32 {
        self.runs.iter().fold(0, |mask, &(start, len)| mask | ones(len) << start)
    }

    #[inline(always)]
    fn gather(&self, instruction: u32) -> u32 {
        let (mut value, mut filled) = (0, self.shift);
        for &(start, len) in self.runs {
            value |= (instruction >> start & ones(len)) << filled;
            filled += len;
        }
        ((value << (32 - filled)) as i32 >> (32 - filled)) as u32
    }

    /// `None` if the displacement is misaligned or too far.
    #[inline(always)]
    fn scatter(&self, displacement: u32) -> Option<u32> {
        let (mut bits, mut rest) = (0, displacement >> self.shift);
        for &(start, len) in self.runs {
            bits |= (rest & ones(len)) << start;
            rest >>= len;
        }
        (self.gather(bits) == displacement).then_some(bits)
    }
}

fn ones(len: u32) -> u32 {
    (1 << len) - 1
}

impl Branch {
    /// The address that `body` branches to when it is loaded at `from`.
    #[inline(always)]
    pub fn read(self, body: &[u8], from: u32) -> Option<u32> {
        let instruction = self.load(body)?;
        let form = self.form(instruction)?;
        Some(self.origin(from, &form)?.wrapping_add(form.gather(self.toggle(instruction))))
    }

    pub fn write(self, body: &mut [u8], from: u32, to: u32) -> Option<()> {
        let instruction = self.load(body)?;
        let form = self.form(instruction)?;
        let bits = form.scatter(to.wrapping_sub(self.origin(from, &form)?))?;
        self.store(body, self.toggle(instruction & !form.mask() | bits))
    }

    #[cfg(feature = "generate")]
    pub fn blank(self, body: &mut [u8]) -> Option<()> {
        let instruction = self.load(body)?;
        self.store(body, instruction & !self.form(instruction)?.mask())
    }

    /// `None` for an instruction that is not a branch of this encoding.
    #[inline(always)]
    fn form(self, instruction: u32) -> Option<Form> {
        let is = |mask: u32, value: u32| instruction & mask == value;
        let (runs, shift): (&[_], _) = match self {
            // `blx` goes to Thumb code, so it needs one more low bit.
            Arm24 if is(0xFE00_0000, 0xFA00_0000) => (&[(24, 1), (0, 24)], 1),
            Arm24 if is(0x0E00_0000, 0x0A00_0000) => (&[(0, 24)], 2),
            Thumb8 if is(0xF000, 0xD000) && !is(0x0F00, 0x0F00) => (&[(0, 8)], 1),
            Thumb11 if is(0xF800, 0xE000) => (&[(0, 11)], 1),
            Thumb20 if is(0xF800_D000, 0xF000_8000) && !is(0x03C0_0000, 0x03C0_0000) => {
                (&[(0, 11), (16, 6), (13, 1), (11, 1), (26, 1)], 1)
            }
            Thumb24 if is(0xF800_9000, 0xF000_9000) => {
                (&[(0, 11), (16, 10), (11, 1), (13, 1), (26, 1)], 1)
            }
            // `blx` goes to ARM code, so it needs one fewer.
            Thumb24 if is(0xF800_D001, 0xF000_C000) => {
                (&[(1, 10), (16, 10), (11, 1), (13, 1), (26, 1)], 2)
            }
            Wide14 if is(0x7E00_0000, 0x3600_0000) => (&[(5, 14)], 2),
            Wide19 if is(0xFF00_0010, 0x5400_0000) || is(0x7E00_0000, 0x3400_0000) => {
                (&[(5, 19)], 2)
            }
            Wide26 if is(0x7C00_0000, 0x1400_0000) => (&[(0, 26)], 2),
            _ => return None,
        };
        Some(Form { runs, shift })
    }

    /// The address that a displacement counts from, or `None` if no instruction can lie at `from`.
    #[inline(always)]
    fn origin(self, from: u32, form: &Form) -> Option<u32> {
        let (alignment, ahead) = match self {
            Arm24 => (4, 8),
            Thumb8 | Thumb11 | Thumb20 | Thumb24 => (2, 4),
            Wide14 | Wide19 | Wide26 => (4, 0),
        };
        from.is_multiple_of(alignment).then(|| from.wrapping_add(ahead) & !ones(form.shift))
    }

    /// A forward `Thumb24` stores the two bits below its sign inverted. This goes both ways.
    #[inline(always)]
    fn toggle(self, instruction: u32) -> u32 {
        let inverted = self == Thumb24 && instruction & 1 << 26 == 0;
        if inverted { instruction ^ (1 << 13 | 1 << 11) } else { instruction }
    }

    /// A long Thumb instruction is two little-endian halves, the high one first.
    #[inline(always)]
    fn load(self, body: &[u8]) -> Option<u32> {
        match self {
            Thumb8 | Thumb11 => body.u16_at(0).map(u32::from),
            Thumb20 | Thumb24 => Some(body.u32_at(0)?.rotate_left(16)),
            _ => body.u32_at(0),
        }
    }

    fn store(self, body: &mut [u8], instruction: u32) -> Option<()> {
        match self {
            Thumb8 | Thumb11 => *body.first_chunk_mut()? = (instruction as u16).to_le_bytes(),
            Thumb20 | Thumb24 => {
                *body.first_chunk_mut()? = instruction.rotate_left(16).to_le_bytes();
            }
            _ => *body.first_chunk_mut()? = instruction.to_le_bytes(),
        }
        Some(())
    }
}
