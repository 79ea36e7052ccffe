//! The Huffman tables of a dynamic block, as they were sent.

use super::Malformed;
use super::bits::{BitReader, BitWriter};
use super::huffman::{Code, Decoder, codes};

/// The symbols of the precode, in the order in which their lengths are sent.
pub const PRECODE_ORDER: [usize; 19] =
    [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/// For precode symbols 16 to 18: the first step that stands for it, its extra bits, and its
/// shortest run.
const RUNS: [(u8, u32, usize); 3] = [(16, 2, 3), (20, 3, 3), (28, 7, 11)];
const LAST_STEP: u8 = 155;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Table {
    /// How many literal and length codes are sent: 257 to 286.
    pub literal_count: usize,
    /// How many distance codes are sent: 1 to 30.
    pub distance_count: usize,
    /// The 4 to 19 lengths of the code in which the steps are sent, in [`PRECODE_ORDER`].
    pub precode: Vec<u8>,
    /// 0 to 15 is a code length; 16 to 19 repeats the last one 3 to 6 times; 20 to 27 is 3 to 10
    /// zeros; 28 to 155 is 11 to 138 zeros.
    pub steps: Vec<u8>,
}

/// The code lengths of a block.
pub struct Lengths {
    pub literals: Vec<u8>,
    pub distances: Vec<u8>,
}

impl Lengths {
    pub fn fixed() -> Self {
        Self {
            literals: [&[8; 144][..], &[9; 112], &[7; 24], &[8; 8]].concat(),
            distances: vec![5; 30],
        }
    }
}

/// A step's precode symbol, its extra bits with their number, and how many lengths it stands for.
pub fn split_step(step: u8) -> (usize, u8, u32, usize) {
    match RUNS.iter().rposition(|run| run.0 <= step) {
        Some(run) => {
            let (first, bits, shortest) = RUNS[run];
            (16 + run, step - first, bits, shortest + usize::from(step - first))
        }
        None => (step.into(), 0, 0, 1),
    }
}

impl Table {
    pub fn read(bits: &mut BitReader) -> Result<Self, Malformed> {
        let (literal_count, distance_count) =
            (257 + usize::from(bits.take(5)), 1 + usize::from(bits.take(5)));
        let precode = (0..4 + bits.take(4)).map(|_| bits.take(3) as u8).collect();
        let mut table = Self { literal_count, distance_count, precode, steps: Vec::new() };
        let decoder = Decoder::new(&table.precode_lens()?)?;
        let mut count = 0;
        while count < literal_count + distance_count {
            let (symbol, len) = decoder.decode(bits.peek())?;
            bits.skip(len);
            let step = match symbol.checked_sub(16) {
                Some(run) => RUNS[run].0 + bits.take(RUNS[run].1) as u8,
                None => symbol as u8,
            };
            count += split_step(step).3;
            table.steps.push(step);
        }
        Ok(table)
    }

    /// Writes a table whose [`lengths`](Self::lengths) are sound.
    pub fn write(&self, bits: &mut BitWriter) -> Result<(), Malformed> {
        let precode = codes(&self.precode_lens()?)?;
        bits.put(self.literal_count as u64 - 257, 5);
        bits.put(self.distance_count as u64 - 1, 5);
        bits.put(self.precode.len() as u64 - 4, 4);
        self.precode.iter().for_each(|&len| bits.put(len.into(), 3));
        for &step in &self.steps {
            let (symbol, extra, extra_len, _) = split_step(step);
            let Code { bits: code, len: len @ 1.. } = precode[symbol] else {
                return Err(Malformed("a Huffman table uses a length that has no code"));
            };
            bits.put(u64::from(code) | u64::from(extra) << len, u32::from(len) + extra_len);
        }
        Ok(())
    }

    fn precode_lens(&self) -> Result<[u8; 19], Malformed> {
        if !(4..=19).contains(&self.precode.len()) || self.precode.iter().any(|&len| len > 7) {
            return Err(Malformed("a Huffman table's own code is out of range"));
        }
        let mut lens = [0; 19];
        PRECODE_ORDER.iter().zip(&self.precode).for_each(|(&symbol, &len)| lens[symbol] = len);
        Ok(lens)
    }

    pub fn lengths(&self) -> Result<Lengths, Malformed> {
        let count = self.literal_count + self.distance_count;
        if !(257..=286).contains(&self.literal_count) || !(1..=30).contains(&self.distance_count) {
            return Err(Malformed("a Huffman table has too many symbols"));
        }
        let mut lens = Vec::with_capacity(count);
        for &step in self.steps.iter().take(count + 1) {
            let len = match step {
                0..16 => step,
                16..20 => *lens.last().ok_or(Malformed("a Huffman table starts with a repeat"))?,
                20..=LAST_STEP => 0,
                _ => return Err(Malformed("a Huffman table has an unknown step")),
            };
            lens.resize(lens.len() + split_step(step).3, len);
        }
        if lens.len() != count {
            return Err(Malformed("a Huffman table has the wrong number of lengths"));
        }
        let distances = lens.split_off(self.literal_count);
        Ok(Lengths { literals: lens, distances })
    }
}
