//! Moves through tables field by field, for a grammar.
//!
//! One grammar serves three ends: it lists an old table's tokens, encodes a new table, and decodes
//! it. So what it [`get`](Walker::get)s is only ever passed to a token, since a decoder gets zeros.
//! All that it decides or [`put`](Walker::put)s must follow from the tokens that came back.
//!
//! A grammar may be wrong about any table, which only costs space. Nothing here fails: reading
//! outside a table gives zeros, and writing there does nothing.

use std::ops::Range;

use super::{Field, Tokens};
use crate::bytes::word_at;

/// A walk ends after this many tokens for each byte of its tables. No real one needs two.
const TOKENS_PER_BYTE: usize = 4;

/// What the tables of a program have in common.
#[derive(Clone, Copy, Default)]
pub struct Target {
    /// The address at which it expects to be loaded. All others count from there.
    pub base: u64,
    pub is_64_bit: bool,
}

/// One part of a grammar, in one program.
pub struct Table<'a> {
    addresses: Range<u32>,
    /// Empty when decoding.
    source: &'a [u8],
    /// What has been put, and a bit for each byte of that. Empty for an origin.
    output: Vec<u8>,
    is_put: Vec<u64>,
    cost: usize,
}

/// A table as its tokens give it.
pub struct Walked {
    pub bytes: Vec<u8>,
    /// About how many bytes they were encoded in.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub cost: usize,
}

impl<'a> Table<'a> {
    pub fn new(addresses: Range<u32>, source: &'a [u8]) -> Self {
        let len = addresses.len();
        Self { addresses, source, output: vec![0; len], is_put: vec![0; len / 64 + 2], cost: 0 }
    }

    /// A part of which only the place is known.
    pub fn origin(addresses: Range<u32>) -> Self {
        Self { addresses, source: &[], output: Vec::new(), is_put: Vec::new(), cost: 0 }
    }
}

/// How a value is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// In 1 to 4 bytes.
    Bytes(u32),
    /// In 8 bytes, of which the last four repeat the sign.
    Wide,
    /// As an absolute address, in a word of the program's size.
    Pointer,
    /// In unsigned LEB128, as short as it can be.
    Leb,
    /// In unsigned LEB128 of 1 to 4 bytes, padded if need be.
    PaddedLeb(u32),
}

pub const U8: Storage = Storage::Bytes(1);
pub const U16: Storage = Storage::Bytes(2);
pub const U32: Storage = Storage::Bytes(4);

pub struct Walker<'a> {
    /// The address of the next field.
    pub at: u32,
    /// The table that is being walked.
    current: Range<u32>,
    tables: Vec<Table<'a>>,
    target: Target,
    tokens: &'a mut dyn Tokens,
    tokens_left: usize,
    /// The bytes that have been charged to tables.
    charged: usize,
}

impl<'a> Walker<'a> {
    /// Runs `walk` from the start of the first table, then takes each byte that it did not reach as
    /// a token.
    pub fn run(
        walk: fn(&mut Walker),
        tables: Vec<Table<'a>>,
        target: Target,
        tokens: &'a mut dyn Tokens,
    ) -> Vec<Walked> {
        let tokens_left = tables.iter().map(|it| it.output.len()).sum::<usize>();
        let tokens_left = tokens_left.saturating_mul(TOKENS_PER_BYTE);
        let current = tables[0].addresses.clone();
        let mut walker =
            Self { at: current.start, current, tables, target, tokens, tokens_left, charged: 0 };
        walk(&mut walker);
        for Table { source, output, is_put, cost, .. } in &mut walker.tables {
            let written = walker.tokens.written();
            for (group, start) in is_put.iter().zip((0..output.len()).step_by(64)) {
                let mut left = !group;
                while left != 0 && !walker.tokens.is_spent() {
                    let at = start + left.trailing_zeros() as usize;
                    let Some(byte) = output.get_mut(at) else { break };
                    *byte =
                        walker.tokens.code(Field::LEFTOVER, 0, word_at(source, at) & 0xff) as u8;
                    left &= left - 1;
                }
            }
            *cost += walker.tokens.written() - written;
        }
        walker.tables.into_iter().map(|it| Walked { bytes: it.output, cost: it.cost }).collect()
    }

    /// The addresses of a part, which are none if it is missing.
    pub fn part(&self, number: usize) -> Range<u32> {
        self.tables[number].addresses.clone()
    }

    pub fn word_len(&self) -> u32 {
        if self.target.is_64_bit { 8 } else { 4 }
    }

    /// The table that holds `address`, and the offset in it.
    #[inline]
    fn find(&self, address: u32) -> Option<(usize, usize)> {
        self.tables.iter().enumerate().find_map(|(number, table)| {
            let offset = address.wrapping_sub(table.addresses.start) as usize;
            (offset < table.output.len()).then_some((number, offset))
        })
    }

    /// Whether the walk may go on, with `len` more bytes in this table. Every loop must ask.
    pub fn has(&self, len: u32) -> bool {
        self.current.contains(&self.at)
            && self.current.end - self.at >= len
            && self.tokens_left > 0
            && !self.tokens.is_spent()
    }

    /// Goes to the start of a part. Returns whether it is there.
    pub fn enter(&mut self, number: usize) -> bool {
        self.current = self.part(number);
        self.at = self.current.start;
        !self.current.is_empty()
    }

    /// Whether `address` lies in a table, and nothing has been put there yet.
    pub fn is_fresh(&self, address: u32) -> bool {
        let is_put =
            |(table, at): (usize, usize)| self.tables[table].is_put[at / 64] >> (at % 64) & 1;
        self.find(address).is_some_and(|it| is_put(it) == 0)
    }

    pub fn skip(&mut self, len: u32) {
        self.at = self.at.wrapping_add(len);
    }

    /// Runs `walk` from `address`, and comes back. Returns where it ended.
    pub fn visit(&mut self, address: u32, walk: impl FnOnce(&mut Self)) -> u32 {
        let table = self.find(address).map_or(0..0, |(table, _)| self.part(table));
        let (back, outer) =
            (std::mem::replace(&mut self.at, address), std::mem::replace(&mut self.current, table));
        walk(self);
        self.current = outer;
        std::mem::replace(&mut self.at, back)
    }

    /// The bytes from `address` to the end of their table. There are none when decoding.
    #[inline]
    pub fn source(&self, address: u32) -> &'a [u8] {
        let rest = |(table, offset): (usize, usize)| self.tables[table].source.get(offset..);
        self.find(address).and_then(rest).unwrap_or_default()
    }

    /// The length of the LEB128 number at `address`, up to 5.
    pub fn leb_len(&self, address: u32) -> u32 {
        self.source(address).iter().take(4).take_while(|&&byte| byte >= 0x80).count() as u32 + 1
    }

    #[inline]
    pub fn get(&self, address: u32, storage: Storage) -> u32 {
        let word = word_at(self.source(address), 0);
        match storage {
            Storage::Bytes(len) => word & low_bytes(len),
            Storage::Wide => word,
            Storage::Pointer => word.wrapping_sub(self.target.base as u32),
            Storage::Leb | Storage::PaddedLeb(_) => {
                let bytes = self.source(address).iter().take(self.leb_len(address) as usize);
                bytes.rfold(0, |value, byte| value << 7 | u32::from(byte & 0x7f))
            }
        }
    }

    /// Returns how many bytes that took.
    #[inline]
    pub fn put(&mut self, address: u32, storage: Storage, value: u32) -> u32 {
        let (word, len) = match storage {
            Storage::Bytes(len) => (value.into(), len),
            Storage::Wide => (value as i32 as u64, 8),
            Storage::Pointer => {
                let pointer = self.target.base.wrapping_add_signed((value as i32).into());
                (if pointer as u32 == 0 { 0 } else { pointer }, self.word_len())
            }
            Storage::Leb => leb(value, (value | 1).ilog2() / 7 + 1),
            Storage::PaddedLeb(len) => leb(value, len),
        };
        if let Some((table, offset)) = self.find(address) {
            let Table { output, is_put, .. } = &mut self.tables[table];
            output[offset..]
                .iter_mut()
                .zip(word.to_le_bytes())
                .take(len as usize)
                .for_each(|(byte, value)| *byte = value);
            let marks = ((1u128 << len) - 1) << (offset % 64);
            is_put[offset / 64] |= marks as u64;
            is_put[offset / 64 + 1] |= (marks >> 64) as u64;
        }
        len
    }

    /// Puts a derived value as the next field.
    #[inline]
    pub fn derive(&mut self, storage: Storage, value: u32) {
        let len = self.put(self.at, storage, value);
        self.skip(len);
    }

    /// A token that stands for no bytes by itself.
    #[inline]
    pub fn token(&mut self, field: Field, value: u32) -> u32 {
        self.token_after(field, 0, value)
    }

    /// Likewise for an address, which is thought to lie at `base` or a little past it.
    #[inline]
    pub fn token_after(&mut self, field: Field, base: u32, address: u32) -> u32 {
        self.tokens_left = self.tokens_left.saturating_sub(1);
        let address = self.tokens.code(field, base, address);
        if let cost @ 1.. = self.tokens.written() - self.charged {
            let table = self.find(self.at).map_or(0, |it| it.0);
            self.tables[table].cost += cost;
            self.charged += cost;
        }
        address
    }

    #[inline]
    pub fn flag(&mut self, field: Field, is_set: bool) -> bool {
        self.token(field, is_set.into()) != 0
    }

    /// The end of something that starts at `start`. Its last byte is the token, since what follows
    /// may have moved otherwise.
    #[inline]
    pub fn end_after(&mut self, field: Field, start: u32, end: u32) -> u32 {
        self.token_after(field, start, end.wrapping_sub(1)).wrapping_add(1)
    }

    /// Says that other fields may point at the next one.
    pub fn label(&mut self) {
        self.tokens.label(self.at);
    }

    /// The next field, a number of `len` bytes.
    #[inline]
    pub fn number(&mut self, field: Field, len: u32) -> u32 {
        let value = self.token(field, self.get(self.at, Storage::Bytes(len))) & low_bytes(len);
        self.derive(Storage::Bytes(len), value);
        value
    }

    /// The next field, a number in LEB128 of any length. Returns its low 28 bits.
    pub fn leb(&mut self, field: Field) -> u32 {
        let len_of = |word: u32| (!word & 0x8080_8080 | 1 << 31).trailing_zeros() / 8 + 1;
        let mut first = None;
        loop {
            let word = self.get(self.at, U32);
            let word = self.token(field, word & low_bytes(len_of(word)));
            self.derive(Storage::Bytes(len_of(word)), word);
            let first = *first.get_or_insert(word & low_bytes(len_of(word)));
            if word & 0x8080_8080 != 0x8080_8080 || !self.has(1) {
                return (0..4).map(|byte| (first >> (8 * byte) & 0x7f) << (7 * byte)).sum();
            }
        }
    }

    /// The next field, an address that is stored as its distance from `origin`.
    #[inline]
    pub fn address(&mut self, field: Field, base: u32, storage: Storage, origin: u32) -> u32 {
        let address =
            self.token_after(field, base, self.get(self.at, storage).wrapping_add(origin));
        self.derive(storage, address.wrapping_sub(origin));
        address
    }

    /// The next `len` bytes, each a token.
    pub fn bytes(&mut self, field: Field, len: u32) {
        for _ in 0..len {
            if !self.has(1) {
                break;
            }
            self.number(field, 1);
        }
    }
}

/// The mask of the low 1 to 4 bytes of a word.
#[inline]
fn low_bytes(len: u32) -> u32 {
    u32::MAX >> (32 - 8 * len)
}

/// The bytes of `value` in LEB128 of `len` bytes, and that length.
fn leb(value: u32, len: u32) -> (u64, u32) {
    let byte = |at: u32| u64::from(value) >> (7 * at) & 0x7f | u64::from(at + 1 < len) << 7;
    ((0..len).map(|at| byte(at) << (8 * at)).sum(), len)
}

/// Things that follow one another, each padded to the same power of two.
#[derive(Default)]
pub struct Packing {
    power: u32,
}

impl Packing {
    const MAX_POWER: u32 = 4;
    const ELSEWHERE: u32 = Self::MAX_POWER + 2;

    /// Where the next thing starts, after one that ends at `end`. The token is zero while the
    /// padding is as it was.
    pub fn next(&mut self, walker: &mut Walker, field: Field, end: u32, start: u32) -> u32 {
        let padded = |power: u32| end.wrapping_add(end.wrapping_neg() & ((1 << power) - 1));
        let power = (0..=Self::MAX_POWER).find(|&power| padded(power) == start);
        let change = power.map_or(Self::ELSEWHERE, |power| power + 1);
        match walker.token(field, if padded(self.power) == start { 0 } else { change }) {
            0 => {}
            change @ ..Self::ELSEWHERE => self.power = change - 1,
            _ => return end.wrapping_add(walker.token(field.given(1u8), start.wrapping_sub(end))),
        }
        padded(self.power)
    }
}
