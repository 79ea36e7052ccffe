//! A binary arithmetic coder on a 32-bit interval, which needs no carries.

/// Either direction of the coder.
pub trait Coder {
    /// Whether the values that callers pass in are used. A decoder ignores them.
    const ENCODES: bool;

    /// Codes a bit that is set with `probability` in 65,536, which lies between 1 and 65,535.
    fn code(&mut self, bit: bool, probability: u32) -> bool;

    /// Whether more has been decoded than the bytes can hold, so that they must be damaged.
    fn has_run_dry(&self) -> bool {
        false
    }

    /// How many bytes an encoder has settled.
    fn written(&self) -> usize {
        0
    }

    /// Codes the low `count` bits of `value` as they are.
    #[inline]
    fn code_bits(&mut self, value: u64, count: u32) -> u64 {
        (0..count)
            .rev()
            .fold(0, |bits, at| bits << 1 | u64::from(self.code(value >> at & 1 == 1, 1 << 15)))
    }
}

/// From `low` to `high`, both included.
struct Interval {
    low: u32,
    high: u32,
}

impl Default for Interval {
    fn default() -> Self {
        Self { low: 0, high: u32::MAX }
    }
}

impl Interval {
    /// The highest value that stands for a clear bit.
    #[inline]
    fn split(&self, probability: u32) -> u32 {
        self.high - 1 - ((u64::from(self.high - self.low) * u64::from(probability)) >> 16) as u32
    }

    /// Keeps one side of the split, and passes each leading byte that is now settled to `settle`.
    #[inline]
    fn narrow(&mut self, bit: bool, split: u32, mut settle: impl FnMut(u8)) {
        (self.low, self.high) = if bit { (split + 1, self.high) } else { (self.low, split) };
        while (self.low ^ self.high) >> 24 == 0 {
            settle((self.low >> 24) as u8);
            (self.low, self.high) = (self.low << 8, self.high << 8 | 0xff);
        }
    }
}

#[cfg(feature = "generate")]
#[derive(Default)]
pub struct Encoder {
    interval: Interval,
    bytes: Vec<u8>,
}

#[cfg(feature = "generate")]
impl Encoder {
    pub fn finish(mut self) -> Vec<u8> {
        // A decoder reads zeros past the end.
        if self.interval.low > 0 {
            self.bytes.push((self.interval.high >> 24) as u8);
        }
        self.bytes
    }
}

#[cfg(feature = "generate")]
impl Coder for Encoder {
    const ENCODES: bool = true;

    fn written(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    fn code(&mut self, bit: bool, probability: u32) -> bool {
        self.interval.narrow(bit, self.interval.split(probability), |byte| self.bytes.push(byte));
        bit
    }
}

pub struct Decoder<'a> {
    interval: Interval,
    value: u32,
    bytes: &'a [u8],
    read: usize,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        let value = u32::from_be_bytes([0, 1, 2, 3].map(|at| bytes.get(at).copied().unwrap_or(0)));
        Self { interval: Interval::default(), value, bytes, read: 4 }
    }
}

impl Coder for Decoder<'_> {
    const ENCODES: bool = false;

    fn has_run_dry(&self) -> bool {
        self.read > self.bytes.len() + 4
    }

    #[inline]
    fn code(&mut self, _: bool, probability: u32) -> bool {
        let split = self.interval.split(probability);
        let bit = self.value > split;
        self.interval.narrow(bit, split, |_| {
            self.value =
                self.value << 8 | u32::from(self.bytes.get(self.read).copied().unwrap_or(0));
            self.read += 1;
        });
        bit
    }
}

/// Codes nothing, so that a model can be primed with bits that both sides know.
pub struct Learner;

impl Coder for Learner {
    const ENCODES: bool = true;

    #[inline]
    fn code(&mut self, bit: bool, _: u32) -> bool {
        bit
    }
}
