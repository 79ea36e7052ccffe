//! Small executables, each in two releases.

// ELF and PE

pub mod dex;
