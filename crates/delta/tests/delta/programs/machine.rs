//! A made-up program in two releases, assembled for any architecture. It has the look of compiled
//! code, but is not meant to run.

use super::Random;

pub const PAGE: usize = 0x1000;
pub const TEXT_ADDRESS: usize = PAGE;
/// The size of the zeroed variables, which follow the data and take no room in a file.
pub const ZEROED_LEN: usize = 256;

const FUNCTIONS: usize = 220;

#[derive(Clone, Copy, PartialEq)]
pub enum Machine {
    X86,
    X64,
    Arm,
    Thumb,
    Arm64,
}

impl Machine {
    pub fn word_len(self) -> usize {
        if matches!(self, Self::X64 | Self::Arm64) { 8 } else { 4 }
    }

    pub fn word(self, value: usize) -> Vec<u8> {
        (value as u64).to_le_bytes()[..self.word_len()].to_vec()
    }
}

#[derive(Clone, Copy)]
enum Step {
    Compute,
    /// A branch to this many steps earlier.
    Repeat(usize),
    /// A branch to the function of this number.
    Call(usize),
    /// A use of the zeroed variable of this number.
    Load(usize),
}

struct Function {
    number: usize,
    /// Each with random bits that choose its encoding and its registers.
    steps: Vec<(Step, u32)>,
}

fn steps(random: &mut Random, count: usize) -> Vec<(Step, u32)> {
    let step = |_| {
        let step = match random.below(32) {
            0..3 => Step::Repeat(random.below(20)),
            3..7 => Step::Call(random.below(FUNCTIONS)),
            7 => Step::Load(random.below(ZEROED_LEN / 8)),
            _ => Step::Compute,
        };
        (step, random.below(1 << 16) as u32)
    };
    (0..count).map(step).collect()
}

fn function(random: &mut Random, number: usize) -> Function {
    let count = 20 + random.below(40);
    Function { number, steps: steps(random, count) }
}

/// The old release and the new one, which adds, lengthens and shortens a few functions.
pub fn releases(machine: Machine, base: usize) -> [Program; 2] {
    let random = &mut Random(machine as u64);
    let mut functions: Vec<_> = (0..FUNCTIONS).map(|number| function(random, number)).collect();
    let old = link(machine, base, &functions);
    for added in 0..5 {
        let at = 3 + 45 * added;
        functions.insert(at, function(random, FUNCTIONS + added));
        let call = (Step::Call(FUNCTIONS + added), 0);
        functions[at + 10].steps.splice(8..8, steps(random, 6).into_iter().chain([call]));
        functions[at + 25].steps.drain(5..9);
    }
    [old, link(machine, base, &functions)]
}

/// Code and data, with addresses that count from the image's base.
#[derive(Default)]
pub struct Program {
    pub text: Vec<u8>,
    pub data: Vec<u8>,
    pub data_address: usize,
    /// Each absolute pointer's address and value, by address.
    pub pointers: Vec<(usize, usize)>,
    /// The address of each function, by number.
    entries: Vec<usize>,
}

impl Program {
    pub fn zeroed_address(&self) -> usize {
        self.data_address + self.data.len()
    }

    fn here(&self) -> usize {
        TEXT_ADDRESS + self.text.len()
    }
}

/// No length depends on an address, so the first pass finds the addresses and the second uses them.
fn link(machine: Machine, base: usize, functions: &[Function]) -> Program {
    let blank = || Program { entries: vec![0; functions.len()], ..Program::default() };
    (0..2).fold(blank(), |known, _| {
        let mut program = blank();
        for function in functions {
            program.entries[function.number] = program.here();
            let mut starts = Vec::new();
            for &(step, bits) in &function.steps {
                let here = program.here();
                starts.push(here);
                let target = match step {
                    Step::Compute => here,
                    Step::Repeat(back) => starts[starts.len().saturating_sub(back + 1)],
                    Step::Call(number) => known.entries[number],
                    Step::Load(variable) => known.zeroed_address() + 8 * variable,
                };
                program.text.extend(encode(machine, step, bits, here as u32, target as u32));
                if matches!(step, Step::Load(_)) && machine != Machine::X64 {
                    program.pointers.push((program.here(), base + target));
                    program.text.extend(machine.word(base + target));
                }
            }
            program.text.resize(program.text.len().next_multiple_of(4), 0);
        }
        program.data_address = program.here().next_multiple_of(PAGE);
        let table = functions.iter().map(|function| known.entries[function.number]);
        for target in table.chain([known.zeroed_address()]) {
            program.pointers.push((program.zeroed_address(), base + target));
            program.data.extend(machine.word(base + target));
        }
        program
    })
}

/// One instruction. Except on x64, a load's is followed by the variable's absolute address.
fn encode(machine: Machine, step: Step, bits: u32, here: u32, target: u32) -> Vec<u8> {
    let distance = target.wrapping_sub(here);
    match machine {
        Machine::X86 | Machine::X64 => intel(machine, step, bits, distance),
        Machine::Arm => arm(step, bits, distance.wrapping_sub(8)).to_le_bytes().to_vec(),
        Machine::Thumb => thumb(step, bits, here, distance.wrapping_sub(4))
            .into_iter()
            .flat_map(|half| (half as u16).to_le_bytes())
            .collect(),
        Machine::Arm64 => arm64(step, bits, distance).to_le_bytes().to_vec(),
    }
}

fn intel(machine: Machine, step: Step, bits: u32, distance: u32) -> Vec<u8> {
    let [low, high, ..] = bits.to_le_bytes();
    let opcode: &[u8] = match step {
        Step::Compute => return vec![0x83, 0xC0 | low & 0x3F, high & 0x7C],
        Step::Load(_) if machine == Machine::X86 => return vec![0xA1],
        Step::Load(_) if low & 1 == 0 => &[0xFF, 0x15],
        Step::Load(_) => &[0x48, 0x89 + 2 * (high % 3), 0x05 | low & 0x38],
        Step::Repeat(_) => &[0x0F, 0x80 | low & 0xF],
        Step::Call(_) => &[0xE8 | low & 1],
    };
    [opcode, &distance.wrapping_sub(opcode.len() as u32 + 4).to_le_bytes()].concat()
}

fn arm(step: Step, bits: u32, distance: u32) -> u32 {
    let words = distance >> 2 & 0xFF_FFFF;
    match step {
        Step::Compute => 0xE280_0000 | bits,
        Step::Load(_) => 0xE51F_0004,
        Step::Repeat(_) => (bits % 15) << 28 | 0x0A00_0000 | words,
        Step::Call(_) if bits.is_multiple_of(4) => 0xFA00_0000 | words,
        Step::Call(_) => 0xEB00_0000 | words,
    }
}

fn thumb(step: Step, bits: u32, here: u32, distance: u32) -> Vec<u32> {
    // Every distance is so short that its top bits are all the sign.
    let long = |first: u32, high_bits: u32, second: u32, distance: u32| {
        let sign = distance >> 31;
        vec![first | sign << 10 | distance >> 12 & high_bits, second | distance >> 1 & 0x7FF]
    };
    match (step, bits % 4) {
        (Step::Compute, 0) => vec![0x3000 | bits >> 5],
        (Step::Compute, _) => vec![0xF100 | bits >> 12, bits & 0xFFF],
        (Step::Load(_), _) => vec![0x4800],
        (Step::Repeat(_), 0) => vec![0xE000 | distance >> 1 & 0x7FF],
        (Step::Repeat(_), _) => vec![0xD000 | (bits % 13) << 8 | distance >> 1 & 0xFF],
        (Step::Call(_), 0) => {
            long(0xF000 | (bits % 13) << 6, 0x3F, 0x8000 | ((distance >> 31) * 0x2800), distance)
        }
        (Step::Call(_), 1) => long(0xF000, 0x3FF, 0xB800, distance),
        (Step::Call(_), 2) => long(0xF000, 0x3FF, 0xE800, distance.wrapping_add(here & 2)),
        (Step::Call(_), _) => long(0xF000, 0x3FF, 0xF800, distance),
    }
}

fn arm64(step: Step, bits: u32, distance: u32) -> u32 {
    let words = distance >> 2;
    match (step, bits % 3) {
        (Step::Compute, _) => 0x9100_0000 | bits,
        (Step::Load(_), _) => 0x5800_0020,
        (Step::Repeat(_), 0) => 0x3600_0000 | (words & 0x3FFF) << 5 | bits & 0x1F,
        (Step::Repeat(_), 1) => 0x3400_0000 | (words & 0x7_FFFF) << 5 | bits & 0x1F,
        (Step::Repeat(_), _) => 0x5400_0000 | (words & 0x7_FFFF) << 5 | bits & 0x7,
        (Step::Call(_), _) => bits << 31 | 0x1400_0000 | words & 0x3FF_FFFF,
    }
}
