//! Compressor settings for each effort.

use std::io::{self, Write};

use liblzma::stream::{Check, Filters, LzmaOptions, Stream};

use super::{BUFFER_LEN, Compressor, sparse, xz_dictionary_len};
use crate::options::{Monitor, Stage};
use crate::{Effort, Result};

/// A decoder holds a whole window, and a bsdiff patch keeps three of them open at once.
const BROTLI_WINDOW_BITS: u32 = 22;
/// Quality 10 gains about 3% over 9 at a tenth of the speed, which only short streams can afford.
const MAX_THOROUGH_BROTLI_LEN: usize = 768 << 10;

impl Compressor {
    /// Compresses `bytes`, unless `monitor` cancels it.
    pub fn compress(self, bytes: &[u8], effort: Effort, monitor: Monitor) -> Result<Vec<u8>> {
        let produce = |encoder: &mut dyn Write| self.feed(encoder, bytes, |_| monitor.check());
        Ok(self.compress_from(bytes.len(), effort, produce)?)
    }

    /// Compresses a whole patch, and counts its bytes in `stage`.
    pub fn envelop(self, patch: &[u8], effort: Effort, stage: &Stage) -> Result<Vec<u8>> {
        let advance = |len| stage.advance(len);
        if self == Self::Xz && effort != Effort::Best && sparse::is_sparse(patch) {
            return sparse::xz(patch, advance);
        }
        Ok(self.compress_from(patch.len(), effort, |encoder| self.feed(encoder, patch, advance))?)
    }

    /// Writes `bytes` to this compressor's `encoder` in chunks. `advance` is given the length of
    /// each, and its error stops the work.
    pub fn feed(
        self,
        encoder: &mut dyn Write,
        bytes: &[u8],
        advance: impl Fn(usize) -> Result<()>,
    ) -> io::Result<()> {
        // Brotli picks its match finder by the length of its first write, so cutting that would
        // change its output.
        let chunk_len = if self == Self::Brotli { usize::MAX } else { BUFFER_LEN };
        bytes.chunks(chunk_len).try_for_each(|chunk| {
            encoder.write_all(chunk)?;
            advance(chunk.len()).map_err(io::Error::other)
        })
    }

    /// Compresses the `len` bytes that `produce` writes.
    pub fn compress_from(
        self,
        len: usize,
        effort: Effort,
        produce: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<Vec<u8>> {
        let by_effort = |fast, default, best| match effort {
            Effort::Fast => fast,
            Effort::Default => default,
            Effort::Best => best,
        };
        match self {
            Self::Bzip2 => {
                let mut encoder =
                    bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::best());
                produce(&mut encoder)?;
                encoder.finish()
            }
            Self::Brotli => {
                let quality = by_effort(5, if len <= MAX_THOROUGH_BROTLI_LEN { 10 } else { 9 }, 11);
                let mut encoder = brotli::CompressorWriter::new(
                    Vec::new(),
                    BUFFER_LEN,
                    quality,
                    BROTLI_WINDOW_BITS,
                );
                produce(&mut encoder)?;
                Ok(encoder.into_inner())
            }
            Self::Gzip => {
                let level = flate2::Compression::new(by_effort(3, 9, 9));
                let mut encoder = flate2::write::GzEncoder::new(Vec::new(), level);
                produce(&mut encoder)?;
                encoder.finish()
            }
            Self::Xz => {
                let stream = Stream::new_stream_encoder(&xz_filters(len, effort)?, Check::Crc32)?;
                let mut encoder = liblzma::write::XzEncoder::new_stream(Vec::new(), stream);
                produce(&mut encoder)?;
                encoder.finish()
            }
            Self::Zstd => {
                let mut encoder = zstd::Encoder::new(Vec::new(), by_effort(5, 17, 19) as i32)?;
                encoder.set_pledged_src_size(Some(len as u64))?;
                encoder.include_checksum(true)?;
                produce(&mut encoder)?;
                encoder.finish()
            }
        }
    }
}

fn xz_filters(len: usize, effort: Effort) -> io::Result<Filters> {
    let mut options = LzmaOptions::new_preset(if effort == Effort::Fast { 2 } else { 9 })?;
    options.dict_size(xz_dictionary_len(len) as u32);
    // Nothing in a patch is aligned, so position bits would only dilute the statistics.
    options.position_bits(0);
    // The longest matches that LZMA has: a delta is mostly long runs of zeros.
    options.nice_len(273);
    let mut filters = Filters::new();
    filters.lzma2(&options);
    Ok(filters)
}
