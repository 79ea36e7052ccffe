//! SHA-256 that can be stopped at a block's border, and taken up from there by someone else.

use sha2::compress256;

use super::Digest;

const BLOCK_LEN: usize = 64;
/// The initial hash value of FIPS 180-4.
const START: [u32; 8] = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

pub struct Hasher {
    words: [u32; 8],
    len: u64,
    /// The start of a block.
    pending: Vec<u8>,
}

impl Hasher {
    pub fn new() -> Self {
        Self { words: START, len: 0, pending: Vec::new() }
    }

    /// Goes on from the [`state`](Self::state) after `len` bytes.
    pub fn resume(state: &Digest, len: u64) -> Self {
        let words = std::array::from_fn(|at| u32::from_be_bytes(state.as_chunks().0[at]));
        Self { words, len, pending: Vec::new() }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        self.len += bytes.len() as u64;
        let lacking = self.pending.len().wrapping_neg() % BLOCK_LEN;
        let (start, rest) = bytes.split_at(lacking.min(bytes.len()));
        self.pending.extend(start);
        if let Ok(block) = <[u8; BLOCK_LEN]>::try_from(&self.pending[..]) {
            compress256(&mut self.words, &[block.into()]);
            self.pending.clear();
        }
        let (blocks, end) = rest.as_chunks::<BLOCK_LEN>();
        blocks.iter().for_each(|&block| compress256(&mut self.words, &[block.into()]));
        self.pending.extend(end);
    }

    /// The intermediate hash value, after the whole blocks so far.
    pub fn state(&self) -> Digest {
        std::array::from_fn(|at| self.words[at / 4].to_be_bytes()[at % 4])
    }

    pub fn finish(mut self) -> Digest {
        let bits = (self.len * 8).to_be_bytes();
        self.update(&[0x80]);
        let zeros = (self.pending.len() + bits.len()).wrapping_neg() % BLOCK_LEN;
        self.update(&[0; BLOCK_LEN][..zeros]);
        self.update(&bits);
        self.state()
    }
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    use super::*;

    #[test]
    fn it_is_sha256_however_the_bytes_are_cut_and_wherever_it_is_resumed() {
        let bytes: Vec<u8> = (0..=255).cycle().take(400).collect();
        for len in 128..bytes.len() {
            let mut first = Hasher::new();
            bytes[..128].chunks(len % 70 + 1).for_each(|chunk| first.update(chunk));
            let mut second = Hasher::resume(&first.state(), 128);
            second.update(&bytes[128..len]);
            assert_eq!(second.finish()[..], Sha256::digest(&bytes[..len])[..]);
        }
    }
}
