//! Symbol tables, and what is derived from them.

pub mod elf;
mod gnu_hash;
pub mod mach_o;
