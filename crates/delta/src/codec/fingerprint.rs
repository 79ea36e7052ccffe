//! Tells whether a linked compressor still writes the bytes that recipes were made for.

use std::sync::OnceLock;

use crate::{Error, Result};

/// What a library must make of the [`probe`]. It is put to the test once in a process.
pub struct Fingerprint {
    library: &'static str,
    /// The CRC-32 of the stock library's outputs.
    stock: u32,
    outputs: fn() -> Result<Vec<u8>>,
    found: OnceLock<u32>,
}

impl Fingerprint {
    pub const fn new(library: &'static str, stock: u32, outputs: fn() -> Result<Vec<u8>>) -> Self {
        Self { library, stock, outputs, found: OnceLock::new() }
    }

    /// Refuses a library whose output differs. A lack of memory is not held against it.
    pub fn check(&self) -> Result<()> {
        let found = match self.found.get() {
            Some(&found) => found,
            None => {
                let found = crc32fast::hash(&(self.outputs)()?);
                *self.found.get_or_init(|| found)
            }
        };
        if found == self.stock {
            return Ok(());
        }
        Err(Error::unsupported(format!(
            "the linked {} does not compress exactly like the stock one: its fingerprint is \
             {found:08x}, not {:08x}",
            self.library, self.stock
        )))
    }
}

/// At least `len` bytes of text with repeats of every length and long hash chains, on which
/// compressors disagree. Every fingerprint depends on these bytes.
pub fn probe(len: usize) -> Vec<u8> {
    let mut state = 1u32;
    let mut random = |bound: usize| {
        state = state.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (state >> 8) as usize % bound
    };
    let mut text = b"ab".to_vec();
    while text.len() < len {
        let start = random(text.len());
        let longest = 2 << random(8);
        text.extend_from_within(start..text.len().min(start + random(longest)));
        text.push(b'a' + random(5) as u8);
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_library_with_other_output_is_unsupported() {
        let outputs = || Ok(probe(100));
        let stock = crc32fast::hash(&probe(100));
        Fingerprint::new("library", stock, outputs).check().unwrap();
        let refusal = Fingerprint::new("library", !stock, outputs).check();
        assert!(matches!(refusal, Err(Error::Unsupported { .. })));
    }
}
