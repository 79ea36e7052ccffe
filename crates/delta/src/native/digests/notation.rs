//! How a digest is computed, and how it is written as text.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use sha1::Sha1;
use sha2::digest::DynDigest;
use sha2::{Sha256, Sha384, Sha512};

/// What continues a long line of a JAR manifest.
pub const FOLD: &[u8] = b"\r\n ";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Algorithm {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

impl Algorithm {
    /// In the order of their numbers.
    pub const ALL: [Self; 4] = [Self::Sha1, Self::Sha256, Self::Sha384, Self::Sha512];

    pub fn hasher(self) -> Box<dyn DynDigest> {
        match self {
            Self::Sha1 => Box::new(Sha1::default()),
            Self::Sha256 => Box::new(Sha256::default()),
            Self::Sha384 => Box::new(Sha384::default()),
            Self::Sha512 => Box::new(Sha512::default()),
        }
    }

    pub fn digest_len(self) -> usize {
        [20, 32, 48, 64][self as usize]
    }
}

/// The padding of base64 is the same for every digest, and so is no part of the text.
#[derive(Clone, Copy)]
pub enum Alphabet {
    Base64,
    Base64Url,
    Hex,
}

impl Alphabet {
    /// In the order of their numbers.
    const ALL: [Self; 3] = [Self::Base64, Self::Base64Url, Self::Hex];

    fn encode(self, digest: &[u8]) -> String {
        match self {
            Self::Base64 => STANDARD_NO_PAD.encode(digest),
            Self::Base64Url => URL_SAFE_NO_PAD.encode(digest),
            Self::Hex => hex::encode(digest),
        }
    }

    #[cfg(feature = "generate")]
    pub fn decode(self, text: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Base64 => STANDARD_NO_PAD.decode(text).ok(),
            Self::Base64Url => URL_SAFE_NO_PAD.decode(text).ok(),
            Self::Hex => hex::decode(text).ok(),
        }
    }

    #[cfg(feature = "generate")]
    pub fn has(self, byte: u8) -> bool {
        match self {
            Self::Base64 => byte.is_ascii_alphanumeric() || b"+/".contains(&byte),
            Self::Base64Url => byte.is_ascii_alphanumeric() || b"-_".contains(&byte),
            Self::Hex => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Notation {
    pub algorithm: Algorithm,
    pub alphabet: Alphabet,
    /// After how many characters [`FOLD`] stands, or 0 if it does not.
    pub fold: u8,
}

impl Notation {
    pub fn numbered(number: u64) -> Option<Self> {
        Some(Self {
            algorithm: Algorithm::ALL[number as usize % 4],
            alphabet: *Alphabet::ALL.get(number as usize / 4 % 4)?,
            fold: (number / 16).try_into().ok()?,
        })
    }

    #[cfg(feature = "generate")]
    pub fn number(self) -> u64 {
        self.algorithm as u64 + 4 * self.alphabet as u64 + 16 * u64::from(self.fold)
    }

    pub fn text(self, digest: &[u8]) -> Vec<u8> {
        let text = self.alphabet.encode(digest).into_bytes();
        match text.split_at_checked(self.fold.into()) {
            Some((first, rest)) if self.fold > 0 => [first, FOLD, rest].concat(),
            _ => text,
        }
    }

    /// The text of a digest that is all zeros.
    pub fn blank(self) -> Vec<u8> {
        self.text(&vec![0; self.algorithm.digest_len()])
    }
}
