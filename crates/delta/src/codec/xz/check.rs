//! The integrity checks that end the blocks of an .xz stream.

use sha2::{Digest, Sha256};

use super::liblzma::crc64;
use crate::{Error, Result};

/// Under the format's numbers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Check {
    None = 0,
    Crc32 = 1,
    Crc64 = 4,
    Sha256 = 10,
}

impl Check {
    pub fn from_id(id: u8) -> Result<Self> {
        let known = [Self::None, Self::Crc32, Self::Crc64, Self::Sha256];
        let check = known.into_iter().find(|&check| check as u8 == id);
        check.ok_or_else(|| Error::corrupt(format!("an xz stream has the unknown check {id}")))
    }

    pub fn len(self) -> usize {
        match self {
            Self::None => 0,
            Self::Crc32 => 4,
            Self::Crc64 => 8,
            Self::Sha256 => 32,
        }
    }

    pub fn hasher(self) -> Hasher {
        match self {
            Self::None => Hasher::None,
            Self::Crc32 => Hasher::Crc32(crc32fast::Hasher::new()),
            Self::Crc64 => Hasher::Crc64(0),
            Self::Sha256 => Hasher::Sha256(Sha256::new()),
        }
    }
}

/// A check of the content so far.
pub enum Hasher {
    None,
    Crc32(crc32fast::Hasher),
    Crc64(u64),
    Sha256(Sha256),
}

impl Hasher {
    pub fn update(&mut self, content: &[u8]) {
        match self {
            Self::None => {}
            Self::Crc32(hasher) => hasher.update(content),
            Self::Crc64(crc) => *crc = crc64(*crc, content),
            Self::Sha256(hasher) => hasher.update(content),
        }
    }

    pub fn finish(self) -> Vec<u8> {
        match self {
            Self::None => Vec::new(),
            Self::Crc32(hasher) => hasher.finalize().to_le_bytes().into(),
            Self::Crc64(crc) => crc.to_le_bytes().into(),
            Self::Sha256(hasher) => hasher.finalize().to_vec(),
        }
    }
}
