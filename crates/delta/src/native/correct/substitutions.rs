//! Remembers what the operands of recent instructions became. A compiler that gives a variable
//! another register or stack slot does so throughout its function.

use crate::bytes::word_at;
use crate::coding::hash;
use crate::instruction_set::syntax::{KINDS, MAX_OPERANDS, Operand, Syntax, Unit};
use crate::native::references::stretch::Stretch;

const SLOT_BITS: u32 = 12;

/// What a unit may have become.
#[derive(Clone, Copy, Default)]
pub struct Guess {
    pub word: u32,
    /// For each of its bytes, in a byte: how lately and how often it was so. Zero is never.
    pub trust: u32,
}

/// What is expected of one unit of an instruction.
#[derive(Clone, Copy, Default)]
pub struct Expectation {
    pub unit: Unit,
    pub opcode: u32,
    /// The old unit, and what is known of the new one: the bytes before `place`.
    pub old: u32,
    pub new: u32,
    pub place: u32,
    /// By what its operands last became, by what these very bytes last became, and by the last
    /// change to a unit of its kind.
    pub guesses: [Guess; 3],
}

#[derive(Clone, Copy, Default)]
struct Substitution {
    name: u32,
    value: u32,
    /// When it was last made, and how often in a row, up to 3.
    time: u32,
    count: u32,
}

pub struct Substitutions {
    slots: Box<[Substitution; 1 << SLOT_BITS]>,
    differences: [u32; KINDS],
    /// Counts the bytes of all stretches.
    time: u32,
    /// That of the stretch, if it is code.
    syntax: Option<Syntax>,
    /// How far it has been read, up to which offset in the old bytes around it, and the operands of
    /// the unit there, if they have been looked at.
    state: Syntax,
    next: Option<usize>,
    expected: Option<(Expectation, Operands)>,
}

/// Those of a unit, and then the whole of it.
type Operands = ([Operand; MAX_OPERANDS], Operand);

impl Substitutions {
    pub fn new() -> Self {
        let slots = Box::new([Substitution::default(); _]);
        let state = Syntax::Arm64;
        Self {
            slots,
            differences: [0; _],
            time: 0,
            syntax: None,
            state,
            next: None,
            expected: None,
        }
    }

    pub fn enter(&mut self, stretch: &Stretch, syntax: Option<Syntax>) {
        (self.syntax, self.next, self.expected) = (syntax, None, None);
        self.time = self.time.wrapping_add(stretch.len as u32);
    }

    /// For the byte `at` of a stretch, if that is code. Its `new` bytes are known up to there.
    #[inline(always)]
    pub fn expect(&mut self, stretch: &Stretch, new: &[u8], at: usize) -> Option<Expectation> {
        Some(self.read_up_to(self.syntax?, stretch, new, at))
    }

    fn read_up_to(
        &mut self,
        syntax: Syntax,
        stretch: &Stretch,
        new: &[u8],
        at: usize,
    ) -> Expectation {
        let here = stretch.start + at;
        let time = self.time.wrapping_sub((stretch.len - at) as u32);
        let lead = here.saturating_sub(syntax.lead(stretch.address.wrapping_add(at as u32)));
        let mut next = self.next.filter(|&next| next >= lead).unwrap_or_else(|| {
            (self.state, self.expected) = (syntax, None);
            lead
        });
        // Before the stretch, the new bytes are taken for the old.
        let new_at = |next: usize| match next.checked_sub(stretch.start) {
            Some(at) => word_at(new, at),
            None => word_at(stretch.around, next),
        };
        while let len = self.state.unit().len as usize
            && next + len <= here
        {
            let new = new_at(next);
            if let Some((expectation, operands)) = self.expected.take() {
                self.learn(&expectation, operands, new, time);
            }
            self.state.read(new);
            next += len;
        }
        self.next = Some(next);

        let expected =
            self.expected.unwrap_or_else(|| self.guess(word_at(stretch.around, next), time));
        let place = (here - next) as u32;
        Expectation {
            place,
            new: new_at(next) & ((1 << (8 * place)) - 1),
            ..self.expected.insert(expected).0
        }
    }

    /// For the next unit, whose old bytes start `word`.
    #[inline]
    fn guess(&self, word: u32, time: u32) -> (Expectation, Operands) {
        let unit = self.state.unit();
        let (operands, whole) = (self.state.operands(word), self.state.whole(word));
        let old = word & whole.mask;
        let apply = |guess: Guess, operand: &Operand| {
            let known = &self.slots[slot(operand)];
            if operand.mask == 0 || known.name != operand.name || known.count == 0 {
                return guess;
            }
            let age = (time.wrapping_sub(known.time) >> 4).clamp(1, 1 << 8).ilog2() / 2;
            let bytes = u32::from_le_bytes(
                operand.mask.to_le_bytes().map(|it| if it == 0 { 0 } else { 0xff }),
            );
            let trust = (guess.trust << 4 & 0xf0f0_f0f0) | ((age * 3 + known.count) * 0x0101_0101);
            Guess {
                word: guess.word & !operand.mask
                    | known.value << operand.mask.trailing_zeros() & operand.mask,
                trust: guess.trust & !bytes | trust & bytes,
            }
        };
        let unchanged = Guess { word: old, trust: 0 };
        let repeated = old.wrapping_add(self.differences[unit.kind as usize]) & whole.mask;
        let guesses = [
            operands.iter().fold(unchanged, apply),
            apply(unchanged, &whole),
            Guess { word: repeated, trust: 0 },
        ];
        (
            Expectation { unit, opcode: self.state.opcode(word), old, new: 0, place: 0, guesses },
            (operands, whole),
        )
    }

    #[inline]
    fn learn(&mut self, expected: &Expectation, (operands, whole): Operands, new: u32, time: u32) {
        let changed = (expected.old ^ new) & whole.mask;
        if changed != 0 {
            self.differences[expected.unit.kind as usize] =
                new.wrapping_sub(expected.old) & whole.mask;
        }
        // Where more than its operands changed, it is another instruction.
        let is_same = operands.iter().fold(changed, |rest, it| rest & !it.mask) == 0;
        for operand in operands.iter().filter(|it| is_same && it.mask != 0).chain([&whole]) {
            let known = &mut self.slots[slot(operand)];
            let value = (new & operand.mask) >> operand.mask.trailing_zeros();
            let is_repeat = (known.name, known.value) == (operand.name, value);
            let count = if is_repeat { known.count.min(2) + 1 } else { 1 };
            *known = Substitution { name: operand.name, value, time, count };
        }
    }
}

#[inline]
fn slot(operand: &Operand) -> usize {
    (hash(0, operand.name) >> (32 - SLOT_BITS)) as usize
}
