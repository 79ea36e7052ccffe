//! A block taken apart into what its compressor chose, and the tables that blocks hand on.

use super::frame::{BlockKind, MAX_BLOCK_LEN, RawBlock};
use super::fse::Distribution;
use super::huffman::Code;
use super::symbols::{ALPHABETS, Sequence};
use super::{literals, sequences};

/// Where an entropy table comes from. The values are those of the format.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Mode {
    /// Raw literals, or the predefined distribution of an alphabet.
    #[default]
    Plain,
    Rle,
    Described,
    Repeat,
}

impl Mode {
    /// By the low two bits.
    pub fn from_bits(bits: u8) -> Self {
        [Self::Plain, Self::Rle, Self::Described, Self::Repeat][usize::from(bits & 3)]
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct TableChoice {
    pub mode: Mode,
    /// The table as the block has it. For an alphabet in RLE mode, this is its symbol.
    pub description: Vec<u8>,
}

impl TableChoice {
    pub fn new(mode: Mode, description: Vec<u8>) -> Self {
        Self { mode, description }
    }
}

/// How a compressed block codes its literals and its sequences.
#[derive(Clone, Default, PartialEq)]
pub struct Choices {
    pub literals: literals::Choice,
    pub alphabets: [TableChoice; 3],
}

/// The latest entropy tables.
#[derive(Default)]
pub struct Tables {
    pub code: Option<Code>,
    /// For each alphabet, with the mode that brought it.
    pub distributions: [Option<(Mode, Distribution)>; 3],
}

impl Tables {
    /// Takes on the tables of a block, if they are sound.
    pub fn update(&mut self, choices: &Choices, has_sequences: bool) -> Option<()> {
        if choices.literals.table.mode == Mode::Described {
            self.code = Some(Code::parse(&choices.literals.table.description)?);
        }
        for (index, choice) in choices.alphabets.iter().enumerate().filter(|_| has_sequences) {
            let (alphabet, bytes) = (ALPHABETS[index], &choice.description);
            let distribution = match choice.mode {
                Mode::Plain => alphabet.predefined(),
                Mode::Rle => {
                    Distribution::only(*bytes.first().filter(|&&it| it < alphabet.len as u8)?)
                }
                Mode::Described => Distribution::parse(bytes, alphabet.max_log, alphabet.len)?.0,
                Mode::Repeat => continue,
            };
            self.distributions[index] = Some((choice.mode, distribution));
        }
        Some(())
    }

    /// The distributions, once there are any.
    pub fn for_sequences(&self) -> Option<[&Distribution; 3]> {
        let [literals, offsets, lens] = self.distributions.each_ref().map(Option::as_ref);
        Some([&literals?.1, &offsets?.1, &lens?.1])
    }

    /// Reads the next block of a frame.
    pub fn read<'a>(&mut self, raw: RawBlock<'a>) -> Option<Block<'a>> {
        if raw.kind != BlockKind::Compressed {
            return Some(Block { raw, len: raw.size, ..Block::default() });
        }
        let (literals, section, choices) = self.read_tables(raw.body)?;
        let sequences = match section.count {
            0 => Vec::new(),
            _ => sequences::decode(&section, self.for_sequences()?)?,
        };
        let sum = |field: fn(&Sequence) -> u32| -> u64 {
            sequences.iter().map(|sequence| u64::from(field(sequence))).sum()
        };
        let len = literals as u64 + sum(|it| it.len);
        let is_sound = len <= MAX_BLOCK_LEN as u64 && sum(|it| it.literals) <= literals as u64;
        is_sound.then_some(Block { raw, len: len as usize, sequences, choices })
    }

    /// Passes over the body of a compressed block, and takes on its tables.
    pub fn skip(&mut self, body: &[u8]) -> Option<()> {
        self.read_tables(body).map(drop)
    }

    /// Returns the number of literals, and what else it has read on the way.
    fn read_tables<'a>(
        &mut self,
        body: &'a [u8],
    ) -> Option<(usize, sequences::Section<'a>, Choices)> {
        let literals = literals::parse(body)?;
        let section = sequences::parse(&body[literals.len..])?;
        let choices = Choices { literals: literals.choice, alphabets: section.choices.clone() };
        self.update(&choices, section.count > 0)?;
        Some((literals.count, section, choices))
    }
}

#[derive(Default)]
pub struct Block<'a> {
    pub raw: RawBlock<'a>,
    /// The length of its content.
    pub len: usize,
    pub sequences: Vec<Sequence>,
    pub choices: Choices,
}

/// Short runs of literals are copied as so many bytes, which is quicker than copying just them.
const COPY_LEN: usize = 16;

/// The bytes of `content` that none of its `sequences` matches.
pub fn gather_literals(content: &[u8], sequences: &[Sequence]) -> Vec<u8> {
    let (mut literals, mut rest) = (Vec::with_capacity(content.len() + COPY_LEN), content);
    for sequence in sequences {
        let (count, len) = (sequence.literals as usize, literals.len());
        match rest.first_chunk::<COPY_LEN>().filter(|_| count <= COPY_LEN) {
            Some(chunk) => literals.extend_from_slice(chunk),
            None => literals.extend_from_slice(&rest[..count]),
        }
        literals.truncate(len + count);
        rest = &rest[count + sequence.len as usize..];
    }
    literals.extend_from_slice(rest);
    literals
}
