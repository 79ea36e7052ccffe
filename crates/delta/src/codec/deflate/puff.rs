//! Puffin's *puff* form of a block: its Huffman coding undone, its tokens kept, all byte-aligned.
//! *Huffing* is the way back. Every 16-bit field is big-endian.

use super::Malformed;
use super::bits::{BitOffset, BitReader, BitWriter};
use super::block::{Block, Coding};
use super::table::Table;
use super::token::{LONG_FORM_258, MAX_DISTANCE, MAX_MATCH, MIN_MATCH, Token};

/// Set in the first byte of a copy, and clear in that of a run of literals.
const COPY: u8 = 0x80;
/// In the other seven bits: more of the length follows.
const ESCAPE: u8 = 0x7f;
const MAX_RUN: usize = 128 + 0xffff;
/// A copy of length 259 with no distance.
const END_OF_BLOCK: [u8; 2] = [0xff, 0x81];
const TRUNCATED: Malformed = Malformed("a puffed block is truncated");

/// Appends the puff form of `block`.
pub fn puff(block: &Block, out: &mut Vec<u8>) -> Result<(), Malformed> {
    let mut header = vec![u8::from(block.is_last) << 7 | block.coding.number() << 5];
    match &block.coding {
        Coding::Stored { padding: padding @ ..32 } => header[0] |= padding,
        Coding::Stored { .. } => {
            return Err(Malformed("a stored block's padding cannot be puffed"));
        }
        Coding::Fixed => {}
        Coding::Dynamic(Table { literal_count, distance_count, precode, steps }) => {
            header.extend(
                [literal_count - 257, distance_count - 1, precode.len() - 4].map(|it| it as u8),
            );
            header.extend(precode.chunks(2).map(|pair| pair[0] << 4 | pair.get(1).unwrap_or(&0)));
            header.extend(steps);
        }
    }
    out.extend((header.len() as u16 - 1).to_be_bytes());
    out.extend(header);

    let mut tokens = &block.tokens[..];
    while let Some((&Token { value, distance }, rest)) = tokens.split_first() {
        if distance == 0 {
            let len = tokens.iter().take(MAX_RUN).take_while(|token| token.is_literal()).count();
            match len.checked_sub(128) {
                Some(more) => out.extend([ESCAPE, (more >> 8) as u8, more as u8]),
                None => out.push(len as u8 - 1),
            }
            out.extend(tokens[..len].iter().map(|token| token.value as u8));
            tokens = &tokens[len..];
            continue;
        }
        let [high, low] = (distance - 1).to_be_bytes();
        match value {
            ..130 => out.extend([COPY | (value - MIN_MATCH) as u8, high, low]),
            LONG_FORM_258 => return Err(Malformed("the long form of length 258 cannot be puffed")),
            _ => out.extend([COPY | ESCAPE, (value - 130) as u8, high, low]),
        }
        tokens = rest;
    }
    out.extend(END_OF_BLOCK);
    Ok(())
}

/// Writes the deflate form of the whole blocks in `puffed`.
pub fn huff(mut puffed: &[u8], bits: &mut BitWriter) -> Result<(), Malformed> {
    let mut block = Block::default();
    while let &[high, low, ref rest @ ..] = puffed {
        let len = usize::from(u16::from_be_bytes([high, low])) + 1;
        let (header, tokens) = rest.split_at_checked(len).ok_or(TRUNCATED)?;
        block.is_last = header[0] >> 7 == 1;
        block.coding = read_coding(header)?;
        puffed = read_tokens(tokens, &mut block.tokens)?;
        block.write(bits)?;
    }
    puffed.is_empty().then_some(()).ok_or(TRUNCATED)
}

/// The puff form of the whole stream that `bytes` start with, in at most `limit` bytes.
pub fn puff_stream(bytes: &[u8], limit: usize) -> Result<Vec<u8>, Malformed> {
    let (mut bits, mut block) = (BitReader::new(bytes, BitOffset(0)), Block::default());
    let mut puffed = Vec::new();
    while !block.is_last {
        block.read(&mut bits, limit)?;
        puff(&block, &mut puffed)?;
        if puffed.len() > limit {
            return Err(Malformed("a puffed stream is over the limit"));
        }
    }
    puffed.shrink_to_fit();
    Ok(puffed)
}

/// The stream whose puff form is `puffed`, with zeros in the rest of its last byte.
pub fn huff_stream(puffed: &[u8]) -> Result<Vec<u8>, Malformed> {
    let mut bits = BitWriter::default();
    huff(puffed, &mut bits)?;
    bits.put_padding(0);
    Ok(bits.drain(<[u8]>::to_vec))
}

fn read_coding(header: &[u8]) -> Result<Coding, Malformed> {
    match (header[0] >> 5 & 3, &header[1..]) {
        (0, []) => Ok(Coding::Stored { padding: header[0] & 31 }),
        (1, []) => Ok(Coding::Fixed),
        (2, &[literals, distances, precodes, ref rest @ ..]) => {
            let count = usize::from(precodes) + 4;
            let (pairs, steps) = rest.split_at_checked(count.div_ceil(2)).ok_or(TRUNCATED)?;
            Ok(Coding::Dynamic(Table {
                literal_count: usize::from(literals) + 257,
                distance_count: usize::from(distances) + 1,
                precode: pairs.iter().flat_map(|pair| [pair >> 4, pair & 15]).take(count).collect(),
                steps: steps.to_vec(),
            }))
        }
        _ => Err(Malformed("a puffed block has an unknown header")),
    }
}

/// Reads up to the end of the block, and returns what follows it.
fn read_tokens<'a>(mut puffed: &'a [u8], tokens: &mut Vec<Token>) -> Result<&'a [u8], Malformed> {
    let copy = |value: u16, high, low| match u16::from_be_bytes([high, low]) {
        distance @ ..MAX_DISTANCE if value <= MAX_MATCH => {
            Ok(Token { value, distance: distance + 1 })
        }
        _ => Err(Malformed("a puffed copy is out of range")),
    };
    tokens.clear();
    loop {
        let (run, rest) = match *puffed {
            [first @ COPY..=0xfe, high, low, ref rest @ ..] => {
                tokens.push(copy(u16::from(first - COPY) + MIN_MATCH, high, low)?);
                puffed = rest;
                continue;
            }
            [first @ ..ESCAPE, ref rest @ ..] => (usize::from(first) + 1, rest),
            [ESCAPE, high, low, ref rest @ ..] => {
                (usize::from(u16::from_be_bytes([high, low])) + 128, rest)
            }
            [first, second, ref rest @ ..] if [first, second] == END_OF_BLOCK => return Ok(rest),
            [0xff, more, high, low, ref rest @ ..] => {
                tokens.push(copy(u16::from(more) + 130, high, low)?);
                (0, rest)
            }
            _ => return Err(TRUNCATED),
        };
        let (literals, rest) = rest.split_at_checked(run).ok_or(TRUNCATED)?;
        tokens.extend(literals.iter().copied().map(Token::literal));
        puffed = rest;
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use patchway_fixtures::compressors;

    fn puffed(stream: &[u8]) -> Result<Vec<u8>, Malformed> {
        puff_stream(stream, usize::MAX)
    }

    /// Noise, text of few letters, and long repeats.
    fn content() -> impl Strategy<Value = Vec<u8>> {
        let repeats =
            (vec(any::<u8>(), 1..40), 1..100usize).prop_map(|(unit, count)| unit.repeat(count));
        let part = prop_oneof![vec(any::<u8>(), 0..3000), vec(b'a'..b'f', 0..8000), repeats];
        vec(part, 0..10).prop_map(|parts| parts.concat())
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn huff_undoes_puff_for_every_compressor(plain in content()) {
            for (maker, stream) in compressors::all(&plain) {
                prop_assert!(puffed(&stream).and_then(|it| huff_stream(&it)) == Ok(stream), "{maker}");
            }
        }
    }

    #[test]
    fn the_layout_is_puffins() {
        let copies = [Token { value: 3, distance: 1 }, Token { value: 258, distance: 300 }];
        let tokens =
            [&[Token::literal(b'a')][..], &copies, &[Token::literal(0); MAX_RUN + 1]].concat();
        let mut bytes = Vec::new();
        puff(&Block { is_last: true, coding: Coding::Fixed, tokens }, &mut bytes).unwrap();
        let head = [0, 0, 0xa0, 0, b'a', 0x80, 0, 0, 0xff, 128, 1, 43, 0x7f, 0xff, 0xff];
        assert_eq!(bytes, [&head[..], &[0; MAX_RUN], &[0, 0, 0xff, 0x81]].concat());
        assert_eq!(puffed(&huff_stream(&bytes).unwrap()).unwrap(), bytes);
    }

    #[test]
    fn each_flaw_in_a_puff_is_named() {
        // A dynamic header whose own code has the symbols 18 and 1, with the given steps.
        let dynamic = |steps: &[u8], tokens: &[u8]| {
            let header = [&[0xc0, 0, 0, 14, 0, 0x10, 0, 0, 0, 0, 0, 0, 1], steps].concat();
            [&[0, header.len() as u8 - 1], &header[..], tokens, &END_OF_BLOCK].concat()
        };
        assert!(huff_stream(&dynamic(&[1, 155, 134, 1, 1], &[0, 0])).is_ok());
        for (puff, cause) in [
            (dynamic(&[1, 155, 134, 1, 1], &[0, 7]), "symbol is not in its Huffman table"),
            (dynamic(&[1, 1, 155, 133, 1, 1], &[]), "more codes than fit"),
            (dynamic(&[1, 155, 134, 1], &[]), "wrong number of lengths"),
            (dynamic(&[2, 155, 134, 1, 1], &[]), "length that has no code"),
            (dynamic(&[16], &[]), "starts with a repeat"),
            (dynamic(&[200], &[]), "unknown step"),
            (vec![0, 0, 0x60], "unknown header"),
            (vec![0, 0, 0x20, 0x80, 0x80, 0], "out of range"),
            (vec![0, 0, 0x20, 5, 1], "truncated"),
        ] {
            let message = huff_stream(&puff).unwrap_err().to_string();
            assert!(message.contains(cause), "{message:?} does not mention {cause:?}");
        }
    }
}
