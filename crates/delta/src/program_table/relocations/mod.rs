//! Relocations: the places that a loader adjusts to where it has put the program.

pub mod elf;
pub mod pe;
