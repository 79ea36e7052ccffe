//! References in executables: the bytes that encode where something else lies.
//!
//! A Zucchini applier runs the disassembler itself, so each one here finds exactly the references
//! that Chromium's finds, in the same types and pools, heuristics included.

pub mod address_map;
pub mod dex;
#[cfg(feature = "generate")]
pub mod ensemble;
#[cfg(feature = "generate")]
pub mod firmware;
mod machine;
pub mod magic;
#[cfg(feature = "generate")]
pub mod outline;
#[cfg(test)]
mod tests;
#[cfg(feature = "generate")]
mod wasm;

use self::magic::Magic;

/// An executable format together with its architecture.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    PeX86,
    PeX64,
    ElfX86,
    ElfX64,
    ElfArm32,
    ElfArm64,
    Dex,
}

/// A pointer from the bytes at `location` to `target`. Both are offsets in the executable. A target
/// that exists only in memory has a made-up offset past the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reference {
    pub location: u32,
    pub target: u32,
}

/// One way of encoding a reference.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ReferenceType {
    /// The length of a reference's body, in bytes.
    pub width: u8,
    /// Types whose targets are of one sort share a pool.
    pub pool: u8,
}

/// The parsed headers of one executable. The methods take the bytes that were parsed, in which
/// references may have been rewritten since.
pub trait Disassembler: Send + Sync {
    fn kind(&self) -> Kind;

    /// How many bytes the executable covers, which may be fewer than were parsed.
    fn size(&self) -> usize;

    /// The types, in the order that numbers them.
    fn types(&self) -> &'static [ReferenceType];

    /// The references of each type, by ascending location. Every body lies within the executable,
    /// but in a malformed one bodies may overlap.
    fn references(&self, image: &[u8]) -> Vec<Vec<Reference>>;

    /// Makes the body at the reference's location point at its target, and keeps the body's other
    /// bits. What cannot be encoded or lies out of bounds changes nothing. An offset that has no
    /// address may be encoded as nonsense, the same nonsense as Chromium's.
    fn write(&self, image: &mut [u8], type_index: usize, reference: Reference);

    /// Clears the bits of a body that `write` sets.
    #[cfg(feature = "generate")]
    fn blank(&self, _type_index: usize, body: &mut [u8]) {
        body.fill(0);
    }
}

/// Parses the executable that `image` starts with. This looks for no references yet.
/// What it accepts it also accepts when cut to its size, which is how an applier sees it.
pub fn parse(image: &[u8]) -> Option<Box<dyn Disassembler>> {
    match Magic::of(image)? {
        Magic::Elf => machine::elf::parse(image),
        Magic::Pe => machine::pe::parse(image),
        Magic::Dex => dex::parse(image),
        Magic::MachO | Magic::Universal => None,
    }
}
