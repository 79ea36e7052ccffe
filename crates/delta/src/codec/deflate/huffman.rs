//! Canonical Huffman codes, given by each symbol's length. A code may be incomplete.

use super::Malformed;

pub const MAX_CODE_LEN: usize = 15;
/// Longer codes are decoded a bit at a time. A larger table takes longer to fill for each block.
const TABLE_BITS: u32 = 10;

/// A symbol's bits in stream order, and their number, which is zero for an unused symbol.
#[derive(Clone, Copy, Default)]
pub struct Code {
    pub bits: u16,
    pub len: u8,
}

/// How many symbols have each length.
fn length_counts(lens: &[u8]) -> Result<[u16; MAX_CODE_LEN + 1], Malformed> {
    let mut counts = [0; MAX_CODE_LEN + 1];
    lens.iter().filter(|&&len| len > 0).for_each(|&len| counts[usize::from(len)] += 1);
    let used: u32 =
        (1..=MAX_CODE_LEN).map(|len| u32::from(counts[len]) << (MAX_CODE_LEN - len)).sum();
    if used > 1 << MAX_CODE_LEN {
        return Err(Malformed("a Huffman table has more codes than fit"));
    }
    Ok(counts)
}

/// The code of each symbol.
pub fn codes(lens: &[u8]) -> Result<Vec<Code>, Malformed> {
    let counts = length_counts(lens)?;
    let mut next = [0u32; MAX_CODE_LEN + 1];
    for len in 1..=MAX_CODE_LEN {
        next[len] = (next[len - 1] + u32::from(counts[len - 1])) << 1;
    }
    let mut codes = vec![Code::default(); lens.len()];
    for (code, &len) in codes.iter_mut().zip(lens).filter(|it| *it.1 > 0) {
        *code = Code { bits: (next[usize::from(len)] as u16).reverse_bits() >> (16 - len), len };
        next[usize::from(len)] += 1;
    }
    Ok(codes)
}

pub struct Decoder {
    /// For the next bits: the symbol times 16 plus its length, or zero.
    table: [u16; 1 << TABLE_BITS],
    counts: [u16; MAX_CODE_LEN + 1],
    /// The symbols that the table lacks, in the order of their codes.
    long_symbols: Vec<u16>,
}

impl Decoder {
    pub fn new(lens: &[u8]) -> Result<Self, Malformed> {
        let mut decoder =
            Self { table: [0; _], counts: length_counts(lens)?, long_symbols: Vec::new() };
        for (Code { bits, len }, symbol) in codes(lens)?.into_iter().zip(0..) {
            if u32::from(len) > TABLE_BITS {
                decoder.long_symbols.push(symbol);
            } else if len > 0 {
                let slots = decoder.table[usize::from(bits)..].iter_mut().step_by(1 << len);
                slots.for_each(|slot| *slot = symbol << 4 | u16::from(len));
            }
        }
        decoder.long_symbols.sort_by_key(|&symbol| lens[usize::from(symbol)]);
        Ok(decoder)
    }

    /// The symbol that `bits` start with, and its length.
    #[inline]
    pub fn decode(&self, bits: u64) -> Result<(usize, u32), Malformed> {
        match self.table[bits as usize % (1 << TABLE_BITS)] {
            0 => self.decode_long(bits),
            entry => Ok((usize::from(entry >> 4), u32::from(entry & 15))),
        }
    }

    #[cold]
    fn decode_long(&self, bits: u64) -> Result<(usize, u32), Malformed> {
        // `rank` is the code's distance from the first code of its length.
        let (mut rank, mut passed) = (0, 0);
        for len in 1..=MAX_CODE_LEN as u32 {
            rank = rank << 1 | (bits >> (len - 1)) as usize & 1;
            let count = usize::from(self.counts[len as usize]);
            if rank < count {
                return Ok((self.long_symbols[passed + rank].into(), len));
            }
            rank -= count;
            passed += if len > TABLE_BITS { count } else { 0 };
        }
        Err(Malformed("a code is not in its Huffman table"))
    }
}
