//! A context-mixing model of bytes that match nothing, after PAQ: hashed contexts of several
//! orders, and match models that each guess the whole byte. Every context is a part of the format.

use super::code::{Code, Instruction};
use crate::buffers::pieces::Pieces;
use crate::bytes::{Fields, word_at};
use crate::coding::{Coder, Counter, Mixer, hash};
use crate::instruction_set::syntax::KINDS;
use crate::native::parameters::{Parameters, Size};

/// The contexts that are hashed, and then the three that are guesses of the byte.
const HASHED: usize = 5;
const GUESSES: usize = 3;
/// The counters for one half of a byte in one context, after a check: a cache line.
const BUCKET: usize = 16;
/// Guesses are told apart by how long they have been right, up to this.
const MAX_STREAK: usize = 15;
const GUESS_COUNTERS: usize = GUESSES * 512 + 256 * 256;
/// The old file is indexed at no more places than this for each byte modelled, so that a small
/// patch is quick to apply.
const OLD_PLACES_PER_BYTE: usize = 16;
/// The places in an instruction of four bytes, and none.
const PHASES: usize = 5;
const LEARNING_RATE: i32 = 6;

/// Places in the old file, by the hash of the six bytes before them.
struct OldIndex {
    slots: Vec<u32>,
    stride: usize,
}

impl OldIndex {
    fn new(old: &Pieces, places: usize) -> Self {
        let stride = old.len().div_ceil(places.max(1)).max(1);
        let mut index = Self { slots: vec![0; (old.len() / stride).max(1)], stride };
        let mut end = 0;
        while places > 0 && end < old.len() {
            let (start, piece) = old.piece_at(end);
            end = start + piece.len();
            for place in (start + 8).div_ceil(stride)..end.div_ceil(stride) {
                let slot = index.slot(piece.u64_at(place * stride - start - 8).unwrap_or(0));
                index.slots[slot] = place as u32;
            }
        }
        index
    }

    /// `recent` holds the last eight bytes, the latest highest. Six are hashed, by 2⁶⁴ over the
    /// golden ratio.
    #[inline]
    fn slot(&self, recent: u64) -> usize {
        let hash = (recent >> 16).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        ((hash * self.slots.len() as u64) >> 32) as usize
    }
}

/// A place whose bytes are guessed to come next, and how often that has held.
#[derive(Default, Clone, Copy)]
struct MatchModel<T> {
    place: T,
    streak: usize,
}

impl<T> MatchModel<T> {
    #[inline]
    fn record(&mut self, held: bool) {
        self.streak = if held { (self.streak + 1).min(MAX_STREAK) } else { self.streak / 4 };
    }
}

pub struct LiteralModel<'a> {
    old: &'a Pieces<'a>,
    old_index: OldIndex,
    /// Every byte so far, and places in it by the hash of the four bytes before them.
    history: Vec<u8>,
    history_index: Vec<u32>,
    /// The old bytes that the new ones replace, the like old bytes, and the like earlier bytes.
    replaced: MatchModel<&'a [u8]>,
    from_old: MatchModel<&'a [u8]>,
    from_history: MatchModel<usize>,
    /// The last eight bytes, the latest highest.
    recent: u64,
    word: u32,
    /// The place within an instruction of four bytes, in code that has such, or else 4.
    phase: u32,
    /// In code whose syntax is followed, this gives the contexts instead.
    instruction: Option<Instruction>,
    counters: Vec<Counter>,
    /// Where the buckets start among those, so that each lies in one cache line.
    first_bucket: usize,
    bucket_shift: u32,
    mixer: Mixer<{ HASHED + GUESSES + 1 }>,
}

impl<'a> LiteralModel<'a> {
    fn bucket_bits(len: usize, parameters: Parameters) -> u32 {
        (len * 4).clamp(1 << 8, parameters.most(Size::Buckets)).next_power_of_two().ilog2()
    }

    fn old_places(len: usize, parameters: Parameters) -> usize {
        len.saturating_mul(OLD_PLACES_PER_BYTE).min(parameters.most(Size::OldPlaces))
    }

    /// What a model of `len` bytes takes.
    pub fn memory(len: usize, parameters: Parameters) -> u64 {
        let buckets = 1 << Self::bucket_bits(len, parameters);
        let counters = BUCKET * buckets + GUESS_COUNTERS;
        (4 * (counters + Self::old_places(len, parameters) + buckets) + len) as u64
    }

    /// A model that will see `len` bytes.
    pub fn new(old: &'a Pieces<'a>, len: usize, parameters: Parameters) -> Self {
        let bits = Self::bucket_bits(len, parameters);
        let counters = vec![Counter::default(); GUESS_COUNTERS + (BUCKET << bits) + BUCKET];
        let misalignment = counters.as_ptr().addr() / size_of::<Counter>() % BUCKET;
        let first_bucket = GUESS_COUNTERS + (BUCKET - misalignment);
        Self {
            old,
            old_index: OldIndex::new(old, Self::old_places(len, parameters)),
            history: Vec::new(),
            history_index: vec![0; 1 << bits],
            replaced: MatchModel::default(),
            from_old: MatchModel::default(),
            from_history: MatchModel::default(),
            recent: 0,
            word: 0,
            phase: 4,
            instruction: None,
            counters,
            first_bucket,
            bucket_shift: 32 - bits,
            mixer: Mixer::new((PHASES + 4 * KINDS) * 27, LEARNING_RATE),
        }
    }

    /// Starts a run that follows the old bytes before `at`, and may resemble those after.
    pub fn jump(&mut self, at: usize, resembles: bool, code: Option<Code>) {
        let (before, after) = self.split_old(at);
        self.recent = before
            .iter()
            .skip(before.len().saturating_sub(8))
            .fold(0, |it, &byte| it >> 8 | u64::from(byte) << 56);
        self.replaced = MatchModel { place: if resembles { after } else { &[] }, streak: 0 };
        (self.from_old, self.from_history, self.word) = Default::default();
        self.phase = code.and_then(Code::phase).unwrap_or(4);
        self.instruction = code.and_then(|code| code.instruction(before));
    }

    /// The two parts of the piece that holds the byte before `at`.
    fn split_old(&self, at: usize) -> (&'a [u8], &'a [u8]) {
        let Some(last) = at.checked_sub(1) else { return Default::default() };
        let (start, piece) = self.old.piece_at(last);
        piece.split_at(at - start)
    }

    #[inline]
    pub fn code(&mut self, coder: &mut impl Coder, byte: u8) -> u8 {
        let last = (self.recent >> 32) as u32;
        let place = self
            .instruction
            .as_ref()
            .map_or(self.phase as usize, |it| PHASES + it.place() as usize);
        let bases = match (&self.instruction, self.phase) {
            (Some(instruction), _) => instruction.contexts(self.recent),
            // Orders 2, 3, 4 and 6, and the word so far.
            (None, 4) => [
                last >> 16,
                last >> 8,
                last,
                hash(last, (self.recent >> 16) as u32 >> 16),
                hash(self.word, last >> 24),
            ],
            // This instruction so far: alone, after the last one's opcode, and after all of that
            // one. Then the byte at this place in the last one, and order 2.
            (None, phase) => {
                let own = (u64::from(last) >> (32 - 8 * phase)) as u32;
                let previous = (self.recent >> (32 - 8 * phase)) as u32;
                [
                    own,
                    hash(own, previous >> 22),
                    hash(own, previous),
                    hash(last & 0xff, 0),
                    last >> 16,
                ]
                .map(|it| hash(it, phase))
            }
        };
        let guesses = [
            (self.replaced.place.first(), self.replaced.streak),
            (self.from_old.place.first(), self.from_old.streak),
            (
                self.history.get(self.from_history.place).filter(|_| self.from_history.place > 0),
                self.from_history.streak,
            ),
        ];
        let guesses =
            guesses.map(|(byte, streak)| (byte.map_or(0, |&byte| 256 + usize::from(byte)), streak));

        // Each half of the byte walks a binary tree in its own bucket. The guesses that still fit
        // the bits so far, and whether each has been right for long, pick the mixer's weights.
        let mut node = 1;
        for half in [4, 0] {
            let mut buckets = [0; HASHED];
            for input in 0..HASHED {
                buckets[input] = self.bucket(hash(hash(bases[input], input as u32), node as u32));
            }
            let mut tree_node = 1;
            for at in (half..half + 4).rev() {
                let (mut places, mut set) = ([0; _], place);
                for input in 0..HASHED {
                    places[input] = buckets[input] + tree_node;
                }
                for (number, &(guess, streak)) in guesses.iter().enumerate() {
                    let holds = guess >> (at + 1) == node;
                    set = set * 3 + usize::from(holds) + usize::from(holds && streak > 7);
                    let opinion = if holds {
                        ((streak * 2 + (guess >> at & 1)) * 8 + at) + 256
                    } else {
                        node
                    };
                    places[HASHED + number] = number * 512 + opinion;
                }
                places[HASHED + GUESSES] = GUESSES * 512 + (last as usize >> 24) * 256 + node;
                let bit =
                    self.mixer.code(coder, &mut self.counters, &places, set, byte >> at & 1 == 1);
                (node, tree_node) = (node * 2 + usize::from(bit), tree_node * 2 + usize::from(bit));
            }
        }
        self.follow(node as u8);
        node as u8
    }

    /// The counters for a context, which start afresh if another context had them.
    #[inline]
    fn bucket(&mut self, context: u32) -> usize {
        let start = self.first_bucket + (context >> self.bucket_shift) as usize * BUCKET;
        Counter::claim(&mut self.counters[start..start + BUCKET], context);
        start
    }

    /// Moves every guess and context past `byte`.
    #[inline]
    fn follow(&mut self, byte: u8) {
        for guess in [&mut self.replaced, &mut self.from_old] {
            let held = guess.place.split_off_first() == Some(&byte);
            guess.record(held);
        }
        self.history.push(byte);
        self.instruction.iter_mut().for_each(|it| it.read(byte));
        if self.from_history.place > 0 {
            self.from_history.record(self.history[self.from_history.place] == byte);
            self.from_history.place += 1;
        }
        self.recent = self.recent >> 8 | u64::from(byte) << 56;
        self.word = if byte.is_ascii_alphanumeric() { hash(self.word, byte.into()) } else { 0 };
        self.phase = if self.phase == 4 { 4 } else { (self.phase + 1) % 4 };

        let last = (self.recent >> 32) as u32;
        let slot = &mut self.history_index[(hash(0, last) >> self.bucket_shift) as usize];
        let earlier = std::mem::replace(slot, self.history.len() as u32) as usize;
        if self.from_history.streak < 4
            && earlier >= 4
            && word_at(&self.history, earlier - 4) == last
        {
            self.from_history = MatchModel { place: earlier, streak: 4 };
        }
        // The search is slow, and in code is worth it only where an instruction starts.
        if self.from_old.streak < 6 && self.instruction.as_ref().is_none_or(|it| it.place() == 0) {
            let place = self.old_index.slots[self.old_index.slot(self.recent)] as usize;
            let (before, after) = self.split_old(place * self.old_index.stride);
            let agreeing = before
                .last_chunk()
                .map_or(0, |it| (u64::from_le_bytes(*it) ^ self.recent).leading_zeros() / 8);
            if agreeing >= 4 {
                self.from_old = MatchModel { place: after, streak: agreeing as usize };
            }
        }
    }
}
