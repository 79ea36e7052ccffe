//! Patchway's server, worker and command line.

pub mod cli;
pub mod token_file;
