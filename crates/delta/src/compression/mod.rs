//! General-purpose compressors, behind one interface.

#[cfg(feature = "generate")]
mod encode;
#[cfg(feature = "generate")]
pub mod sparse;

use std::io::{BufRead, BufReader, Read};

use liblzma::stream::{CONCATENATED, Stream};

use crate::Result;

/// The most memory that an xz header may ask for: twice what `xz -9` needs.
const XZ_MEMORY_LIMIT: u64 = 130 << 20;
const BUFFER_LEN: usize = 64 << 10;

/// A compressed stream's format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compressor {
    Bzip2,
    Brotli,
    Gzip,
    Xz,
    Zstd,
}

impl Compressor {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bzip2 => "bzip2",
            Self::Brotli => "brotli",
            Self::Gzip => "gzip",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
        }
    }

    /// The outer compression that `bytes` start with, if any.
    pub fn of_envelope(bytes: &[u8]) -> Option<Self> {
        match bytes {
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => Some(Self::Zstd),
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            _ => None,
        }
    }

    /// Decompresses `bytes` as they are read.
    pub fn decoder<'a>(self, bytes: &'a [u8]) -> Result<Box<dyn BufRead + 'a>> {
        fn buffered<'a>(decoder: impl Read + 'a) -> Box<dyn BufRead + 'a> {
            Box::new(BufReader::with_capacity(BUFFER_LEN, decoder))
        }
        Ok(match self {
            Self::Bzip2 => buffered(bzip2::bufread::BzDecoder::new(bytes)),
            Self::Brotli => {
                // The large-window extension would let a few bytes claim a gigabyte.
                crate::error::ensure!(
                    bytes.first().is_none_or(|first| first & 0x7f != 0x11),
                    "a brotli stream asks for a window over 16 MiB"
                );
                buffered(brotli::Decompressor::new(bytes, BUFFER_LEN))
            }
            Self::Gzip => buffered(flate2::bufread::MultiGzDecoder::new(bytes)),
            Self::Xz => {
                let stream = Stream::new_stream_decoder(XZ_MEMORY_LIMIT, CONCATENATED)
                    .map_err(std::io::Error::from)?;
                buffered(liblzma::bufread::XzDecoder::new_stream(bytes, stream))
            }
            Self::Zstd => buffered(zstd::Decoder::with_buffer(bytes)?),
        })
    }
}

/// The content of `bytes` if they are compressed with gzip, bzip2, xz or zstd, and else themselves.
///
/// # Errors
///
/// [`Error::Io`](crate::Error::Io) if there is no memory for a decoder.
pub fn decompressed(bytes: &[u8]) -> Result<Box<dyn BufRead + '_>> {
    let is_bzip2 = matches!(bytes, [b'B', b'Z', b'h', _, 0x31, 0x41, 0x59, 0x26, 0x53, 0x59, ..]);
    match Compressor::of_envelope(bytes) {
        Some(compressor) => compressor.decoder(bytes),
        None if is_bzip2 => {
            Ok(Box::new(BufReader::new(bzip2::bufread::MultiBzDecoder::new(bytes))))
        }
        None => Ok(Box::new(bytes)),
    }
}

/// A decoder holds a whole dictionary, so its cap bounds a client's memory.
#[cfg(feature = "generate")]
fn xz_dictionary_len(len: usize) -> usize {
    len.clamp(4096, 32 << 20)
}
