//! Small executables, each in two releases.

pub mod dex;
pub mod elf;
mod machine;
pub mod pe;

use crate::fixtures::Random;

/// A name, the Zucchini element type, and the old and the new release.
pub type Release = (&'static str, [u8; 4], Vec<u8>, Vec<u8>);

pub fn releases() -> Vec<Release> {
    [elf::releases(), pe::releases(), dex::releases()].concat()
}

pub fn named(name: &str) -> Release {
    releases().into_iter().find(|release| release.0 == name).unwrap()
}
