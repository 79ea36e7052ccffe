//! The contexts of corrections in machine code, where the instruction says more than the bytes
//! around it do. Every context is a part of the format.

use super::model::{Change, ContextModel, Cursor, History, Verdict};
use super::substitutions::{Expectation, Guess};
use crate::coding::{Coder, Mixer, hash};
use crate::instruction_set::syntax::KINDS;

/// The places in a unit that are told apart: its four bytes, and the whole of it.
const PLACES: usize = 5;
const WHOLE: u32 = 4;
const LEARNING_RATE: i32 = 16;

pub struct CodeMixers {
    flags: Mixer<7>,
    bytes: Mixer<8>,
}

impl CodeMixers {
    pub fn new() -> Self {
        Self {
            flags: Mixer::new(KINDS * PLACES * 4, LEARNING_RATE),
            bytes: Mixer::new(KINDS * PLACES * 8, LEARNING_RATE),
        }
    }
}

/// What a flag is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Byte,
    Unit,
}

impl Expectation {
    /// The bits that have changed in the unit so far.
    fn changed(&self) -> u32 {
        (self.old ^ self.new) & ((1 << (8 * self.place)) - 1)
    }

    /// The current byte of `word`.
    fn byte(&self, word: u32) -> u32 {
        word >> (8 * self.place) & 0xff
    }

    /// How far a guess is to be trusted, and in the lowest bit whether it is of a change.
    fn opinion(&self, Guess { word, trust }: Guess, extent: Extent) -> u32 {
        let changes = word ^ self.old;
        match extent {
            Extent::Byte => self.byte(trust) << 1 | u32::from(self.byte(changes) != 0),
            Extent::Unit => {
                (trust >> (changes.trailing_zeros() & 24) & 0xff) << 1 | u32::from(changes != 0)
            }
        }
    }
}

impl<C: Coder> ContextModel<C> {
    /// Whether the next byte of an instruction changes, or any in its next unit.
    #[inline]
    pub fn code_instruction_flag(
        &mut self,
        cursor: Cursor,
        (expected, extent): (&Expectation, Extent),
        verdict: Verdict,
        changes: bool,
    ) -> bool {
        let History { since_change, since_miss, intervals, .. } = self.history;
        let nearness = (since_miss.min(64) | 1).ilog2();
        let place = expected.unit.kind * PLACES as u32
            + if extent == Extent::Unit { WHOLE } else { expected.place };
        let [operands, bytes, repeated] = expected.guesses.map(|it| expected.opinion(it, extent));
        let local = 0x700
            | verdict as u32
            | since_miss.min(3) << 2
            | place << 12
            | u32::from(expected.changed() != 0) << 20;
        let key = hash(
            local,
            nearness | (operands & 1) << 4 | (bytes & 1) << 5 | u32::from(bytes > 0) << 6,
        );
        let contexts = || {
            let interval = |age: u32| (intervals >> (8 * age) & 0xff | 1).ilog2() << (4 * age);
            [
                key,
                hash(local, operands),
                hash(local, bytes | nearness << 16),
                // Which instructions change, and which of their bytes.
                hash(local, expected.opcode),
                hash(
                    hash(local, expected.opcode & 0x3ff),
                    cursor.word & 0xff | (operands & 1) << 8 | repeated << 9,
                ),
                hash(hash(local, cursor.before >> 16), expected.changed() ^ cursor.word << 16),
                // How dense the changes have been.
                hash(since_change | place << 16, interval(0) | interval(1) | interval(2)),
            ]
        };
        let Self { coder, table, code, .. } = self;
        code.flags.code_unless_sure(
            coder,
            table,
            key,
            contexts,
            place as usize * 4 + verdict as usize,
            changes,
        )
    }

    /// A new byte of an instruction. `last` is the new byte before it.
    pub fn code_instruction_byte(
        &mut self,
        cursor: Cursor,
        expected: &Expectation,
        last: u8,
        byte: u8,
    ) -> u8 {
        let (old, last) = (cursor.word & 0xff, u32::from(last));
        let place = expected.unit.kind * PLACES as u32 + expected.place;
        let state = 0x800 | u32::from(self.history.since_change == 1) | place << 12;
        let guesses =
            expected.guesses.map(|it| (expected.byte(it.word), expected.opinion(it, Extent::Byte)));
        let bases = [
            // The instruction, the old byte with the best guess, both, what follows, and a carry.
            hash(state, expected.opcode),
            hash(state, old | guesses[0].0 << 8),
            hash(hash(state, expected.opcode), old | expected.changed() << 8),
            hash(state | last << 24, cursor.word >> 8),
            hash(state, old | (self.byte_differences & 0xff) << 8 | last << 16),
        ];
        let Self { coder, table, code, .. } = self;
        let node = (0..8).rev().fold(1, |node, at| {
            // The next bit of a value that agrees with those so far.
            let next_bit = |value: u32| {
                if (0x100 | value) >> (at + 1) == node { 2 | value >> at & 1 } else { 0 }
            };
            let [a, b, c, d, e] = bases.map(|base| hash(base, node));
            let own = place << 8 | at << 4 | next_bit(old) << 2;
            let [f, g, h] = guesses.map(|(guess, opinion)| hash(own | next_bit(guess), opinion));
            let set = (place * 8 + at) as usize;
            let bit = code.bytes.code_in(
                coder,
                table,
                [a, b, c, d, e, f, g, h],
                set,
                byte >> at & 1 == 1,
            );
            node << 1 | u32::from(bit)
        });
        self.byte_differences = self.byte_differences << 8 | node.wrapping_sub(old) & 0xff;
        self.note(Change::Byte);
        node as u8
    }
}
