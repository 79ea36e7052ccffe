//! The layout of the headers and of a control.

use std::io::BufRead;

use crate::bytes::Reader;
use crate::compression::Compressor;
use crate::error::ensure;
use crate::{Error, Result};

pub const BSDIFF40_MAGIC: &[u8] = b"BSDIFF40";
/// Followed by one byte for each stream, which names its compressor.
pub const BSDF2_MAGIC: &[u8] = b"BSDF2";
/// Followed by the new size, then each control with its diff and extra bytes.
pub const INTERLEAVED_MAGIC: &[u8; 16] = b"ENDSLEY/BSDIFF43";

/// The compressors of BSDF2, and their numbers there.
pub const COMPRESSORS: [(u8, Compressor); 2] = [(1, Compressor::Bzip2), (2, Compressor::Brotli)];

const SIGN: u64 = 1 << 63;

/// Integers are little-endian, as sign and magnitude.
pub fn encode_int(value: i64) -> [u8; 8] {
    (value.unsigned_abs() | if value < 0 { SIGN } else { 0 }).to_le_bytes()
}

fn read_int(reader: &mut Reader<impl BufRead>) -> Result<i64> {
    let bits = u64::from_le_bytes(reader.array()?);
    ensure!(bits != SIGN, "a bsdiff integer is negative zero");
    let magnitude = (bits & !SIGN) as i64;
    Ok(if bits & SIGN == 0 { magnitude } else { -magnitude })
}

pub fn read_len(reader: &mut Reader<impl BufRead>, what: &str) -> Result<u64> {
    let len = read_int(reader)?;
    u64::try_from(len).map_err(|_| Error::corrupt(format!("{what} is negative ({len})")))
}

#[derive(Debug, Clone, Copy)]
pub struct Control {
    pub diff_len: u64,
    pub extra_len: u64,
    pub seek: i64,
}

impl Control {
    pub const LEN: usize = 24;

    pub fn read(reader: &mut Reader<impl BufRead>) -> Result<Self> {
        Ok(Self {
            diff_len: read_len(reader, "a control's diff length")?,
            extra_len: read_len(reader, "a control's extra length")?,
            seek: read_int(reader)?,
        })
    }

    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let fields = [self.diff_len as i64, self.extra_len as i64, self.seek].map(encode_int);
        fields.as_flattened().try_into().expect("three fields of eight bytes")
    }
}

/// A `BSDIFF40` or `BSDF2` patch.
pub struct Patch<'a> {
    pub new_len: u64,
    /// The compressed control, diff and extra streams.
    pub streams: [(Compressor, &'a [u8]); 3],
}

impl<'a> Patch<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "the bsdiff patch");
        let magic: [u8; 8] = reader.array()?;
        let compressors = match magic.strip_prefix(BSDF2_MAGIC) {
            Some(&[control, diff, extra]) => {
                [compressor(control)?, compressor(diff)?, compressor(extra)?]
            }
            _ if magic == BSDIFF40_MAGIC => [Compressor::Bzip2; 3],
            _ => return Err(Error::corrupt("the bsdiff magic is missing")),
        };
        let control_len = read_len(&mut reader, "the control stream's size")?;
        let diff_len = read_len(&mut reader, "the diff stream's size")?;
        let new_len = read_len(&mut reader, "the new size")?;
        let streams = [reader.take(control_len)?, reader.take(diff_len)?, reader.remaining()];
        Ok(Self { new_len, streams: std::array::from_fn(|at| (compressors[at], streams[at])) })
    }

    /// The patch as `BSDF2`, or as `BSDIFF40`, whose streams must all be bzip2.
    #[cfg(feature = "generate")]
    pub fn to_bytes(&self, bsdf2: bool) -> Vec<u8> {
        let number = |compressor| {
            COMPRESSORS.iter().find(|entry| entry.1 == compressor).map(|entry| entry.0)
        };
        let mut bytes = if bsdf2 { BSDF2_MAGIC } else { BSDIFF40_MAGIC }.to_vec();
        if bsdf2 {
            bytes.extend(self.streams.iter().filter_map(|stream| number(stream.0)));
        }
        let [control, diff, extra] = self.streams.map(|stream| stream.1);
        for len in [control.len() as u64, diff.len() as u64, self.new_len] {
            bytes.extend(encode_int(len as i64));
        }
        [&bytes, control, diff, extra].concat()
    }
}

fn compressor(number: u8) -> Result<Compressor> {
    let known = COMPRESSORS.iter().find(|entry| entry.0 == number).map(|entry| entry.1);
    known.ok_or_else(|| Error::unsupported(format!("BSDF2 compressor number {number}")))
}
