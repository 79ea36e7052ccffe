//! Small executables, each in two releases.

pub mod dex;
pub mod elf;
mod machine;
pub mod pe;

use crate::fixtures::Random;
