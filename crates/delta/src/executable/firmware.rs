//! The outline of a memory image that has no headers. It is known by its calls, which land on the
//! prologues of functions, and its load address by its pointers, which do too.

use super::outline::{Outline, Section, Unmapped};
use crate::bytes::word_at;
use crate::instruction_set::{Encoding, InstructionSet, arm64, cortex_m};
use crate::revision::Revision;

/// Older revisions match such an image as plain bytes.
const SINCE: Revision = Revision::Two;
/// As far as a Thumb call reaches, and more than a microcontroller's flash holds.
const MAX_LEN: usize = 16 << 20;
/// A file is judged by at most this many samples of this many bytes, whatever its size.
const SAMPLES: usize = 64;
const SAMPLE_LEN: usize = 2048;
/// The calls that must land on a prologue in the samples. Random bytes have less than one.
const MIN_CALLS: usize = 16;
/// Load addresses are taken for multiples of this. Less makes the vote slower and noisier.
const LOAD_ALIGNMENT: u32 = 256;
/// The most pointers that vote, and the most prologues that each is tried on.
const MAX_VOTERS: usize = 1 << 14;
const MAX_TRIES: usize = 128;
/// Where a Cortex-M has its RAM, and how much of it pointers are followed into.
const RAM: u32 = 0x2000_0000;
const RAM_LEN: u32 = 1 << 20;

struct Processor {
    set: InstructionSet,
    call: Encoding,
    is_prologue: fn(u32) -> bool,
    /// What a pointer to a function adds to its address.
    pointer_tag: u32,
    has_ram: bool,
}

const PROCESSORS: [Processor; 2] = [
    Processor {
        set: InstructionSet::CortexM,
        call: cortex_m::BL,
        // `PUSH` and `PUSH.W`, of `LR` among others.
        is_prologue: |word| word & 0xff00 == 0xb500 || word & 0xe000_ffff == 0x4000_e92d,
        pointer_tag: 1,
        has_ram: true,
    },
    Processor {
        set: InstructionSet::Arm64,
        call: arm64::BL,
        // `STP X29, X30, [SP, #-imm]!`.
        is_prologue: |word| word & 0xffe0_7fff == 0xa9a0_7bfd,
        pointer_tag: 0,
        has_ram: false,
    },
];

/// The outline of all of `image`, if it holds the code of a known processor.
pub fn outline(image: &[u8], revision: Revision) -> Option<Outline> {
    if revision < SINCE || image.len() > MAX_LEN {
        return None;
    }
    let processor = PROCESSORS.iter().find(|it| it.runs(image))?;
    let len = image.len() as u32;
    let whole =
        Section { name: Vec::new(), bytes: 0..len, address: 0, memory_len: len, is_code: true };
    // RAM is given the addresses after the image.
    let start = len.next_multiple_of(RAM_LEN);
    let ram = Unmapped { addresses: start..start + RAM_LEN, anchor: Some(start.wrapping_sub(RAM)) };
    Some(Outline {
        instruction_sets: vec![processor.set],
        len: image.len(),
        base: processor.load_address(image).into(),
        is_64_bit: processor.set == InstructionSet::Arm64,
        sections: vec![whole],
        unmapped: processor.has_ram.then_some(ram),
    })
}

impl Processor {
    fn runs(&self, image: &[u8]) -> bool {
        let spacing = (image.len() / SAMPLES).max(1).next_multiple_of(SAMPLE_LEN);
        let starts = (0..image.len()).step_by(spacing);
        let sites = starts.flat_map(|at| (at..at + SAMPLE_LEN).step_by(self.alignment()));
        let calls = sites.map(|at| (at as u32, word_at(image, at)));
        let calls = calls.filter(|&(_, word)| self.call.matches(word));
        let targets = calls
            .map(|(at, word)| (at + self.call.ahead).wrapping_add(self.call.displacement(word)));
        let landed = targets.filter(|&at| (self.is_prologue)(word_at(image, at as usize)));
        landed.take(MIN_CALLS).count() == MIN_CALLS
    }

    fn alignment(&self) -> usize {
        self.set.alignment() as usize
    }

    /// The address under which most of the distinct words point at a prologue. A vector table's
    /// entries are among them, if there is one.
    fn load_address(&self, image: &[u8]) -> u32 {
        let mut prologues = vec![Vec::new(); LOAD_ALIGNMENT as usize];
        for at in (0..image.len()).step_by(self.alignment()) {
            if (self.is_prologue)(word_at(image, at)) {
                prologues[at % LOAD_ALIGNMENT as usize].push(at as u32);
            }
        }
        let alike = |pointer: u32| &prologues[(pointer % LOAD_ALIGNMENT) as usize];
        let words = image.as_chunks().0.iter().map(|word| u32::from_le_bytes(*word));
        let mut pointers = Vec::from_iter(words.map(|word| word.wrapping_sub(self.pointer_tag)));
        pointers.retain(|&pointer| !alike(pointer).is_empty());
        pointers.sort_unstable();
        pointers.dedup();

        let voters = pointers.iter().step_by(pointers.len().div_ceil(MAX_VOTERS).max(1));
        let votes = voters.flat_map(|&pointer| {
            alike(pointer).iter().take(MAX_TRIES).map(move |&at| pointer.wrapping_sub(at))
        });
        let mut votes = Vec::from_iter(votes);
        votes.sort_unstable();
        votes.chunk_by(u32::eq).max_by_key(|same| same.len()).map_or(0, |same| same[0])
    }
}
