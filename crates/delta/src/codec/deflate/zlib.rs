//! Exact recompression with stock zlib.
//!
//! zlib is called directly because flate2 cannot set a strategy, and any crate in the build can
//! change its backend.

#![allow(unsafe_code)]

use std::ffi::c_int;
use std::io::{self, Write};
use std::mem::MaybeUninit;

use libz_sys as z;

use crate::Result;
use crate::codec::fingerprint::{Fingerprint, probe};

/// zlib's levels, the most common first.
pub const LEVELS: [u8; 9] = [6, 9, 1, 5, 4, 2, 3, 7, 8];
/// Input goes to zlib in pieces of this size, so that a comparison can stop early.
const CHUNK_LEN: usize = 32 << 10;

/// zlib's strategies, under its numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Strategy {
    Default = 0,
    Filtered = 1,
    HuffmanOnly = 2,
    RunLength = 3,
    FixedCodes = 4,
}

impl Strategy {
    /// In order of their numbers. `java.util.zip` has the first three.
    pub const ALL: [Self; 5] =
        [Self::Default, Self::Filtered, Self::HuffmanOnly, Self::RunLength, Self::FixedCodes];
}

/// What decides zlib's output, given a 32 KiB window and the default memory level.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    pub level: u8,
    pub strategy: Strategy,
    /// Whether zlib's own header and checksum surround the stream.
    pub wrapped: bool,
}

/// Every raw setting with an output of its own, the most common first. Levels 1 to 3 ignore the
/// filtered strategy, and Huffman-only ignores the level.
fn distinct_settings() -> impl Iterator<Item = Settings> {
    let default = LEVELS.map(|level| (level, Strategy::Default));
    let filtered = [6, 9, 4, 5, 7, 8].map(|level| (level, Strategy::Filtered));
    let all = default.into_iter().chain(filtered).chain([(1, Strategy::HuffmanOnly)]);
    all.map(|(level, strategy)| Settings { level, strategy, wrapped: false })
}

/// One zlib deflate stream.
pub struct Deflater {
    /// Boxed because zlib points back at it. Its allocator fields start null, which Rust's view of
    /// the struct does not allow, so it is only touched through a pointer.
    stream: Box<MaybeUninit<z::z_stream>>,
}

impl Deflater {
    pub fn new(settings: Settings) -> io::Result<Self> {
        let mut stream = Box::new(MaybeUninit::<z::z_stream>::zeroed());
        // SAFETY: the stream is zeroed, which asks for zlib's own allocator, and never moves.
        let status = unsafe {
            z::deflateInit2_(
                stream.as_mut_ptr(),
                settings.level.into(),
                z::Z_DEFLATED,
                if settings.wrapped { 15 } else { -15 },
                8,
                settings.strategy as c_int,
                z::zlibVersion(),
                size_of::<z::z_stream>() as c_int,
            )
        };
        match status {
            z::Z_OK => Ok(Self { stream }),
            _ => Err(io::Error::other(format!("zlib cannot start: error {status}"))),
        }
    }

    pub fn write(&mut self, plain: &[u8], out: &mut dyn Write) -> io::Result<()> {
        plain.chunks(CHUNK_LEN).try_for_each(|chunk| self.pump(chunk, z::Z_NO_FLUSH, out))
    }

    pub fn finish(&mut self, out: &mut dyn Write) -> io::Result<()> {
        self.pump(&[], z::Z_FINISH, out)
    }

    fn pump(&mut self, mut plain: &[u8], flush: c_int, out: &mut dyn Write) -> io::Result<()> {
        let mut buffer = [0; 8 << 10];
        loop {
            let stream = self.stream.as_mut_ptr();
            // SAFETY: the stream is initialised, and both buffers outlive the call with the lengths
            // given. zlib does not write through `next_in`.
            let (status, unread, unwritten) = unsafe {
                (*stream).next_in = plain.as_ptr().cast_mut();
                (*stream).avail_in = plain.len() as _;
                (*stream).next_out = buffer.as_mut_ptr();
                (*stream).avail_out = buffer.len() as _;
                (z::deflate(stream, flush), (*stream).avail_in, (*stream).avail_out)
            };
            if ![z::Z_OK, z::Z_BUF_ERROR, z::Z_STREAM_END].contains(&status) {
                return Err(io::Error::other(format!("zlib failed with error {status}")));
            }
            plain = &plain[plain.len() - unread as usize..];
            out.write_all(&buffer[..buffer.len() - unwritten as usize])?;
            if unwritten > 0 || status == z::Z_STREAM_END {
                return Ok(());
            }
        }
    }
}

impl Drop for Deflater {
    fn drop(&mut self) {
        // SAFETY: the stream is initialised, and is not used again.
        unsafe { z::deflateEnd(self.stream.as_mut_ptr()) };
    }
}

fn deflate(plain: &[u8], settings: Settings, out: &mut dyn Write) -> io::Result<()> {
    let mut deflater = Deflater::new(settings)?;
    deflater.write(plain, out)?;
    deflater.finish(out)
}

/// The settings under which zlib turns `plain` into exactly `deflated`. A wrong guess is dropped at
/// its first wrong block.
#[cfg(feature = "generate")]
pub fn find_settings(plain: &[u8], deflated: &[u8]) -> Option<Settings> {
    use rayon::prelude::*;

    use crate::buffers::tap::tap;

    distinct_settings().collect::<Vec<_>>().into_par_iter().find_first(|&settings| {
        let mut expected = deflated;
        let compare = |bytes: &[u8]| {
            expected =
                expected.strip_prefix(bytes).ok_or(io::Error::from(io::ErrorKind::InvalidData))?;
            Ok(())
        };
        let agrees = deflate(plain, settings, &mut tap(&mut io::sink(), compare)).is_ok();
        agrees && expected.is_empty()
    })
}

const PROBE_LEN: usize = 6000;

/// Refuses a linked zlib whose output differs from stock zlib's, as Android's own and zlib-ng's do.
pub fn check_fingerprint() -> Result<()> {
    static FINGERPRINT: Fingerprint = Fingerprint::new("zlib", 0x3b62_8437, || {
        let (probe, mut outputs) = (probe(PROBE_LEN), Vec::new());
        distinct_settings().try_for_each(|settings| deflate(&probe, settings, &mut outputs))?;
        Ok(outputs)
    });
    FINGERPRINT.check()
}

#[cfg(all(test, feature = "generate"))]
mod tests {
    use super::*;

    fn deflated(settings: Settings) -> Vec<u8> {
        let mut bytes = Vec::new();
        deflate(&probe(PROBE_LEN), settings, &mut bytes).unwrap();
        bytes
    }

    #[test]
    fn the_bundled_zlib_is_stock() {
        check_fingerprint().unwrap();
    }

    #[test]
    fn every_setting_is_found_again() {
        for settings in distinct_settings() {
            let found = find_settings(&probe(PROBE_LEN), &deflated(settings)).unwrap();
            assert_eq!(deflated(found), deflated(settings));
        }
    }

    #[test]
    fn another_compressor_has_no_settings() {
        let mut encoder = flate2::write::DeflateEncoder::new(Vec::new(), Default::default());
        encoder.write_all(&probe(PROBE_LEN)).unwrap();
        assert_eq!(find_settings(&probe(PROBE_LEN), &encoder.finish().unwrap()), None);
    }
}
