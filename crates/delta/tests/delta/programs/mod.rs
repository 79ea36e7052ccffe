//! Small executables, each in two releases.

// ELF and PE

// DEX
