//! The immediates that RISC-V scatters over an instruction.

/// By the manual's names for the instruction formats. A jump or a branch counts in halfwords.
#[derive(Debug, Clone, Copy)]
pub enum Immediate {
    S,
    B,
    J,
    CB,
    CJ,
}

/// The lowest bit in the instruction and the length of each field, from the value's lowest up.
type Fields = &'static [(u32, u32)];

impl Immediate {
    /// Calls `with` in each arm, so that its loop over the fields is unrolled.
    #[inline(always)]
    fn fields(self, with: impl Fn(Fields) -> u32) -> u32 {
        match self {
            Self::S => with(&[(7, 5), (25, 7)]),
            Self::B => with(&[(8, 4), (25, 6), (7, 1), (31, 1)]),
            Self::J => with(&[(21, 10), (20, 1), (12, 8), (31, 1)]),
            Self::CB => with(&[(3, 2), (10, 2), (2, 1), (5, 2), (12, 1)]),
            Self::CJ => with(&[(3, 3), (11, 1), (2, 1), (7, 1), (6, 1), (9, 2), (8, 1), (12, 1)]),
        }
    }

    /// In bits.
    #[inline]
    pub fn len(self) -> u32 {
        self.fields(|fields| fields.iter().map(|&(_, len)| len).sum())
    }

    pub fn get(self, word: u32) -> u32 {
        let append = |value, &(low, len): &(u32, u32)| value << len | word >> low & mask(len);
        self.fields(|fields| fields.iter().rfold(0, append))
    }

    /// The value's bits in their places, among zeros.
    pub fn spread(self, value: u32) -> u32 {
        let place = |(word, rest), &(low, len): &(u32, u32)| {
            (word | (rest & mask(len)) << low, rest >> len)
        };
        self.fields(|fields| fields.iter().fold((0, value), place).0)
    }
}

#[inline(always)]
fn mask(len: u32) -> u32 {
    (1 << len) - 1
}
