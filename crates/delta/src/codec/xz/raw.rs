//! Encodes and decodes LZMA data that has no header around it.

use std::io::Write;

use super::liblzma::{Coder, OUTPUT_LEN};
use super::settings::{Chain, DEFAULT_PROPERTIES, Format, MIN_DICT_SIZE, Options, Tuning};
use crate::codec::fingerprint::{Fingerprint, probe};
use crate::codec::{DecodeError, Decoded, Lengths};
use crate::{Error, Result};

/// Each match finder, both formats, and a dictionary that the content outgrows.
pub static FINGERPRINT: Fingerprint = Fingerprint::new("liblzma", 0x67cf_47ee, || {
    let (probe, mut outputs) = (probe(6000), Vec::new());
    let lzma1 = Format::Lzma1 { has_end_marker: true, content_len: None };
    for (tuning, format, dict_size) in [
        (Tuning::PRESET_0, Format::Lzma2, 64 << 10),
        (Tuning::PRESET_2, lzma1, MIN_DICT_SIZE),
        (Tuning::PRESET_6, Format::Lzma2, MIN_DICT_SIZE),
        (Tuning::EXTREME, lzma1, 64 << 10),
    ] {
        let options = Options { dict_size, properties: DEFAULT_PROPERTIES, tuning };
        let mut encoder = RawEncoder(Coder::encoder(Chain { filters: &[], format, options })?);
        encoder.write(&probe, &mut outputs)?;
        encoder.finish(&mut outputs)?;
    }
    Ok(outputs)
});

/// Its output does not depend on how the content is cut into pieces.
pub struct RawEncoder(Coder);

impl RawEncoder {
    pub fn new(chain: Chain) -> Result<Self> {
        FINGERPRINT.check()?;
        Coder::encoder(chain).map(Self)
    }

    pub fn write(&mut self, mut content: &[u8], out: &mut dyn Write) -> Result<()> {
        while !content.is_empty() {
            out.write_all(self.0.step(&mut content, false)?.0)?;
        }
        Ok(())
    }

    pub fn finish(mut self, out: &mut dyn Write) -> Result<()> {
        loop {
            let (bytes, has_ended) = self.0.step(&mut &[][..], true)?;
            out.write_all(bytes)?;
            if has_ended {
                return Ok(());
            }
        }
    }
}

/// How far past its limit [`decode`] may get before it notices. The dictionary must reach there.
pub const READ_AHEAD: u64 = OUTPUT_LEN as u64;

/// Decodes the data that `bytes` start with, if it holds at most `limit` bytes.
pub fn decode(
    chain: Chain,
    bytes: &[u8],
    limit: u64,
    emit: &mut dyn FnMut(&[u8]),
) -> Decoded<Lengths> {
    let cause = |error| match error {
        Error::Io(_) => DecodeError::OutOfMemory,
        _ => DecodeError::Broken,
    };
    let mut decoder = Coder::decoder(chain).map_err(cause)?;
    let (mut rest, mut content_len) = (bytes, 0);
    loop {
        let (content, has_ended) = decoder.step(&mut rest, true).map_err(cause)?;
        content_len += content.len() as u64;
        if content_len > limit {
            return Err(DecodeError::TooLong);
        }
        emit(content);
        if has_ended {
            return Ok(Lengths { stream: bytes.len() - rest.len(), content: content_len });
        }
    }
}
