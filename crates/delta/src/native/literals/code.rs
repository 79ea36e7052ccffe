//! What the model knows of literals that are machine code.

use crate::coding::hash;
use crate::instruction_set::InstructionSet;
use crate::instruction_set::syntax::Syntax;
use crate::native::matching::script::Script;
use crate::native::references::program::Program;

/// A run of machine code.
#[derive(Clone, Copy)]
pub struct Code {
    set: InstructionSet,
    syntax: Option<Syntax>,
    address: u32,
}

impl Code {
    /// For a run at `address` that stands at offset `old` of the old file, or takes its place.
    pub fn at(script: &Script, program: &Program, old: usize, address: u32) -> Option<Self> {
        let offset = u32::try_from(old.checked_sub(program.old.bytes.start)?).ok()?;
        let region = program.regions.iter().find(|region| region.bytes.contains(&offset))?;
        let mut sets = region.types.iter().filter_map(|it| it.instruction_set());
        Some(Self {
            set: sets.find(|set| set.has_calls())?,
            syntax: script.syntax(region),
            address,
        })
    }

    #[cfg(feature = "generate")]
    pub fn has_syntax(self) -> bool {
        self.syntax.is_some()
    }

    /// The place within an instruction, if each has four bytes.
    pub fn phase(self) -> Option<u32> {
        (self.set.alignment() == 4).then_some(self.address % 4)
    }

    /// Its first instruction, if that has a syntax and follows bytes like those `before`.
    pub fn instruction(self, before: &[u8]) -> Option<Instruction> {
        Some(Instruction::after(self.syntax?, self.address, before))
    }

    /// Replaces each call's displacement by `map` of its origin and that displacement, in bytes.
    /// Calls are modelled by their targets, which repeat, rather than by their distances.
    pub fn rewrite_calls(self, run: &mut [u8], map: impl Fn(u32, u32) -> u32) {
        self.set.rewrite_calls(run, self.address, map);
    }
}

/// How far an instruction has been read, and what came before it.
pub struct Instruction {
    syntax: Syntax,
    /// The bytes of the current unit, and their number.
    word: u32,
    len: u32,
    /// The hash of all its bytes so far.
    bytes: u32,
    /// The opcodes of the last three instructions, the latest first.
    opcodes: [u32; 3],
}

impl Instruction {
    /// The one at `address`, which follows bytes like those `before`.
    fn after(syntax: Syntax, address: u32, before: &[u8]) -> Self {
        let mut instruction = Self { syntax, word: 0, len: 0, bytes: 0, opcodes: [0; _] };
        for back in (1..=syntax.lead(address)).rev() {
            instruction.read(before.len().checked_sub(back).map_or(0, |at| before[at]));
        }
        instruction
    }

    #[inline]
    pub fn read(&mut self, byte: u8) {
        self.word |= u32::from(byte) << (8 * self.len);
        self.len += 1;
        self.bytes = hash(self.bytes, byte.into());
        if self.len == self.syntax.unit().len {
            if let Some(opcode) = self.syntax.read(self.word) {
                self.opcodes = [opcode, self.opcodes[0], self.opcodes[1]];
                self.bytes = 0;
            }
            (self.word, self.len) = (0, 0);
        }
    }

    /// The kind of the unit, times four, plus the place in it.
    #[inline]
    pub fn place(&self) -> u32 {
        self.syntax.unit().kind * 4 + self.len
    }

    /// `recent` holds the last eight bytes, the latest highest.
    #[inline]
    pub fn contexts(&self, recent: u64) -> [u32; 5] {
        let (own, [last, second, third]) = (self.bytes, self.opcodes);
        let unit = hash(self.syntax.opcode(self.word), self.word);
        let contexts = [
            // The instruction so far: alone, and after the last opcode.
            own,
            hash(own, last),
            // Order 2, the unit so far after three opcodes, and the last opcode alone.
            (recent >> 48) as u32,
            hash(hash(hash(unit, last), second), third),
            last,
        ];
        contexts.map(|context| hash(context, 0x100 + self.place()))
    }
}
