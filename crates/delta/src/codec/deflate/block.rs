//! One deflate block, taken apart so that writing it again gives the same bits.

use std::sync::LazyLock;

use super::Malformed;
use super::bits::{BitReader, BitWriter};
use super::huffman::{Code, Decoder, codes};
use super::table::{Lengths, Table};
use super::token::{
    END_OF_BLOCK, LONG_FORM_258, Token, code_distance, code_length, decode_distance, decode_length,
};

const TRUNCATED: Malformed = Malformed("a deflate block is truncated");

/// For each literal, and from 256 on for each length: its symbol, and the value and number of its
/// extra bits.
static FIRST_SYMBOLS: LazyLock<[(u16, u8, u8); 256 + LONG_FORM_258 as usize + 1]> =
    LazyLock::new(|| {
        std::array::from_fn(|at| {
            let (symbol, extra, len) =
                at.checked_sub(256).map_or((at, 0, 0), |len| code_length(len.max(3) as u16));
            (symbol as u16, extra as u8, len as u8)
        })
    });

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Coding {
    /// With the bits that pad its header to a byte. All its tokens are literals.
    Stored {
        padding: u8,
    },
    #[default]
    Fixed,
    Dynamic(Table),
}

impl Coding {
    /// The block type, as deflate numbers it.
    pub fn number(&self) -> u8 {
        match self {
            Self::Stored { .. } => 0,
            Self::Fixed => 1,
            Self::Dynamic(_) => 2,
        }
    }

    pub fn lengths(&self) -> Result<Lengths, Malformed> {
        match self {
            Self::Dynamic(table) => table.lengths(),
            _ => Ok(Lengths::fixed()),
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Block {
    pub is_last: bool,
    pub coding: Coding,
    /// Without the end-of-block symbol.
    pub tokens: Vec<Token>,
}

impl Block {
    /// Reads a block into `self`, reusing its memory. Distances are not checked against the
    /// content, so a block can be read without those before it.
    pub fn read(&mut self, bits: &mut BitReader, max_tokens: usize) -> Result<(), Malformed> {
        self.tokens.clear();
        self.is_last = bits.take(1) == 1;
        self.coding = match bits.take(2) {
            0 => return self.read_stored(bits),
            1 => Coding::Fixed,
            2 => Coding::Dynamic(Table::read(bits)?),
            _ => return Err(Malformed("a deflate block has the reserved type")),
        };
        let lengths = self.coding.lengths()?;
        let (literals, distances) =
            (Decoder::new(&lengths.literals)?, Decoder::new(&lengths.distances)?);
        while !bits.is_past_end() {
            if self.tokens.len() > max_tokens {
                return Err(Malformed("a deflate block is too long"));
            }
            let word = bits.peek();
            let (symbol, mut used) = literals.decode(word)?;
            if symbol < END_OF_BLOCK {
                self.tokens.push(Token::literal(symbol as u8));
            } else if symbol == END_OF_BLOCK {
                bits.skip(used);
                return if bits.is_past_end() { Err(TRUNCATED) } else { Ok(()) };
            } else {
                let (value, extra) = decode_length(symbol, word >> used)
                    .ok_or(Malformed("a length symbol is reserved"))?;
                used += extra;
                let (symbol, len) = distances.decode(word >> used)?;
                let (distance, extra) = decode_distance(symbol, word >> (used + len));
                used += len + extra;
                self.tokens.push(Token { value, distance });
            }
            bits.skip(used);
        }
        Err(TRUNCATED)
    }

    fn read_stored(&mut self, bits: &mut BitReader) -> Result<(), Malformed> {
        self.coding = Coding::Stored { padding: bits.take_padding() };
        let (len, complement) = (bits.take(16), bits.take(16));
        let bytes = bits.take_bytes(len.into()).ok_or(TRUNCATED)?;
        if len != !complement {
            return Err(Malformed("a stored block's two lengths disagree"));
        }
        self.tokens.extend(bytes.iter().copied().map(Token::literal));
        Ok(())
    }

    /// Writes the block. Its tokens are in range, but its table need not suit them.
    pub fn write(&self, bits: &mut BitWriter) -> Result<(), Malformed> {
        self.write_part(bits, true, true)
    }

    /// Writes the tokens as one part of a block that is too long to hold, with the header if they
    /// open it and the end-of-block symbol if they close it. A stored block has only one part.
    pub fn write_part(
        &self,
        bits: &mut BitWriter,
        opens: bool,
        closes: bool,
    ) -> Result<(), Malformed> {
        if opens {
            bits.put(u64::from(self.is_last) | u64::from(self.coding.number()) << 1, 3);
        }
        if let Coding::Stored { padding } = self.coding {
            return self.write_stored(padding, bits);
        }
        let mut lengths = self.coding.lengths()?;
        if opens && let Coding::Dynamic(table) = &self.coding {
            table.write(bits)?;
        }
        lengths.literals.resize(288, 0);
        lengths.distances.resize(30, 0);
        let (literals, distances) = (codes(&lengths.literals)?, codes(&lengths.distances)?);

        // Literals and copies come in no order, so one path without a branch serves both.
        let (first_symbols, mut all_have_codes) = (&*FIRST_SYMBOLS, true);
        bits.put_all(&self.tokens, |token| {
            let is_copy = !token.is_literal();
            let (symbol, extra, extra_len) =
                first_symbols[usize::from(token.value) + 256 * usize::from(is_copy)];
            let first = literals[usize::from(symbol)];
            let (symbol, far, far_len) = code_distance(token.distance.max(1));
            let second = distances[symbol];
            all_have_codes &= (first.len > 0) & (!is_copy | (second.len > 0));

            let (first_len, second_len) = (first.len + extra_len, u32::from(second.len) + far_len);
            let first = u64::from(first.bits) | u64::from(extra) << first.len;
            let second = u64::from(second.bits) | u64::from(far) << second.len;
            (
                first | (second * u64::from(is_copy)) << first_len,
                u32::from(first_len) + second_len * u32::from(is_copy),
            )
        });
        if closes {
            let Code { bits: code, len } = literals[END_OF_BLOCK];
            all_have_codes &= len > 0;
            bits.put(code.into(), len.into());
        }
        all_have_codes.then_some(()).ok_or(Malformed("a symbol is not in its Huffman table"))
    }

    fn write_stored(&self, padding: u8, bits: &mut BitWriter) -> Result<(), Malformed> {
        let len = u16::try_from(self.tokens.len())
            .ok()
            .filter(|_| self.tokens.iter().all(|it| it.is_literal()));
        let len = len.ok_or(Malformed("a stored block holds copies, or too much"))?;
        bits.put_padding(padding);
        bits.put(u64::from(len) | u64::from(!len) << 16, 32);
        bits.put_bytes(&self.tokens.iter().map(|token| token.value as u8).collect::<Vec<_>>());
        Ok(())
    }
}
