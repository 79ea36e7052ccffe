//! The sequences section of a compressed block: a count, three tables, and one bit stream.

use super::bits::{BackwardReader, BitWriter};
use super::block::{Mode, TableChoice};
use super::fse::{self, Distribution, MAX_SYMBOLS};
use super::symbols::{ALPHABETS, Alphabet, LITERAL_LENGTHS, MATCH_LENGTHS, OFFSETS, Sequence};
use crate::bytes::Fields;

/// From these counts on, the count takes two bytes, and three.
const MEDIUM_COUNT: usize = 0x80;
const LONG_COUNT: usize = 0x7f00;

pub struct Section<'a> {
    pub count: usize,
    pub choices: [TableChoice; 3],
    pub stream: &'a [u8],
}

pub fn parse(bytes: &[u8]) -> Option<Section<'_>> {
    let (count, len) = match usize::from(*bytes.first()?) {
        count @ ..MEDIUM_COUNT => (count, 1),
        0xff => (LONG_COUNT + usize::from(bytes.u16_at(1)?), 3),
        high => ((high - MEDIUM_COUNT) << 8 | usize::from(*bytes.get(1)?), 2),
    };
    let mut section = Section { count, choices: Default::default(), stream: &bytes[len..] };
    if count > 0 {
        let modes = *section.stream.split_off_first()?;
        for (index, alphabet) in ALPHABETS.into_iter().enumerate() {
            let mode = Mode::from_bits(modes >> (6 - 2 * index));
            let len = match mode {
                Mode::Plain | Mode::Repeat => 0,
                Mode::Rle => 1,
                Mode::Described => {
                    Distribution::parse(section.stream, alphabet.max_log, alphabet.len)?.1
                }
            };
            section.choices[index] =
                TableChoice::new(mode, section.stream.split_off(..len)?.into());
        }
    }
    Some(section)
}

/// Decodes one or more sequences.
pub fn decode(section: &Section, tables: [&Distribution; 3]) -> Option<Vec<Sequence>> {
    let [literals, offsets, lens] = tables.map(fse::Decoder::new);
    let bits = &mut BackwardReader::new(section.stream)?;
    let mut states = [literals.start(bits), offsets.start(bits), lens.start(bits)];
    let mut sequences = Vec::with_capacity(section.count);
    for left in (0..section.count).rev() {
        let mut value = |alphabet: &Alphabet, index: usize| {
            let (baseline, extra_bits) = alphabet.range(states[index].symbol);
            baseline + bits.take(extra_bits)
        };
        let (offset_value, len) = (value(&OFFSETS, 1), value(&MATCH_LENGTHS, 2));
        sequences.push(Sequence { literals: value(&LITERAL_LENGTHS, 0), len, offset_value });
        if left > 0 {
            states[0] = literals.next(states[0], bits);
            states[2] = lens.next(states[2], bits);
            states[1] = offsets.next(states[1], bits);
        }
        if bits.is_overdrawn() {
            return None;
        }
    }
    Some(sequences)
}

/// The symbols of a block's sequences, and how often each occurs.
pub struct Symbols {
    pub of_sequences: Vec<[u8; 3]>,
    pub counts: [[u32; MAX_SYMBOLS]; 3],
}

impl Symbols {
    pub fn new(sequences: &[Sequence]) -> Self {
        let mut counts = [[0; MAX_SYMBOLS]; 3];
        let count = |sequence: &Sequence| {
            let symbols = sequence.symbols();
            (0..3).for_each(|index| counts[index][usize::from(symbols[index]) % MAX_SYMBOLS] += 1);
            symbols
        };
        Self { of_sequences: sequences.iter().map(count).collect(), counts }
    }
}

/// Whether every symbol that occurs has a state.
pub fn covers(table: &Distribution, counts: &[u32]) -> bool {
    counts.iter().enumerate().all(|(symbol, &count)| count == 0 || table.states(symbol) > 0)
}

/// Writes a section, unless the `tables` cannot code it.
pub fn write(
    sequences: &[Sequence],
    symbols: &Symbols,
    choices: &[TableChoice; 3],
    tables: Option<[&Distribution; 3]>,
    out: &mut Vec<u8>,
) -> Option<()> {
    match sequences.len() {
        count @ ..MEDIUM_COUNT => out.push(count as u8),
        count @ ..LONG_COUNT => out.extend([(MEDIUM_COUNT + (count >> 8)) as u8, count as u8]),
        count => out.extend([0xff, count as u8, ((count - LONG_COUNT) >> 8) as u8]),
    }
    let mut backwards = sequences.iter().zip(&symbols.of_sequences).rev();
    let Some(last) = backwards.next() else { return Some(()) };
    out.push(choices.iter().fold(0, |modes, choice| (modes | choice.mode as u8) << 2));
    choices.iter().for_each(|choice| out.extend(&choice.description));

    let tables = tables.filter(|it| it.iter().zip(&symbols.counts).all(|(t, c)| covers(t, c)))?;
    let [literals, offsets, lens] = tables.map(fse::Encoder::new);
    let mut states = [literals.start(last.1[0]), offsets.start(last.1[1]), lens.start(last.1[2])];
    let mut bits = BitWriter::new(out);
    put_extra_bits(last, &mut bits);
    for (sequence, symbols) in backwards {
        offsets.put(&mut states[1], symbols[1], &mut bits);
        lens.put(&mut states[2], symbols[2], &mut bits);
        literals.put(&mut states[0], symbols[0], &mut bits);
        put_extra_bits((sequence, symbols), &mut bits);
    }
    lens.finish(states[2], &mut bits);
    offsets.finish(states[1], &mut bits);
    literals.finish(states[0], &mut bits);
    bits.close();
    Some(())
}

#[inline(always)]
fn put_extra_bits((sequence, symbols): (&Sequence, &[u8; 3]), bits: &mut BitWriter) {
    let put = |bits: &mut BitWriter, alphabet: &Alphabet, symbol, value: u32| {
        let (baseline, extra_bits) = alphabet.range(symbol);
        bits.put(value - baseline, extra_bits);
    };
    put(bits, &LITERAL_LENGTHS, symbols[0], sequence.literals);
    bits.flush();
    put(bits, &MATCH_LENGTHS, symbols[2], sequence.len);
    put(bits, &OFFSETS, symbols[1], sequence.offset_value);
    bits.flush();
}
