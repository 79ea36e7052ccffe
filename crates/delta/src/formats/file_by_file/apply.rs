//! Inflates the old archive, runs the delta, and recompresses its output on the way out.

use std::io::{self, BufRead, Write};

use super::format::{Header, Recompression};
use crate::buffers::pieces::Pieces;
use crate::bytes::Reader;
use crate::codec::deflate::zlib::{self, Deflater};
use crate::codec::{CodecId, DecodeError};
use crate::error::{check_limit, ensure};
use crate::formats::bsdiff;
use crate::{ApplyOptions, Error, Result};

pub fn apply(
    old: &[u8],
    mut patch: Reader<impl BufRead>,
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    let header = Header::read(&mut patch, options.max_expanded.max(1 << 20))?;
    if !header.recompressions.is_empty() {
        zlib::check_fingerprint()?;
    }
    let blob = old_blob(old, &header, options)?;
    let mut out = Recompressor { out, at: 0, pending: &header.recompressions, deflater: None };
    out.settle()?;
    let delta_len =
        bsdiff::apply_interleaved(&mut &blob, &mut patch, header.new_blob_len, &mut out, options)?;
    // The stock generator gives an empty new file one control, which no applier reads.
    ensure!(delta_len <= header.delta_len, "the delta is longer than its header says");
    let padding = patch.rest(options.max_expanded)?.len() as u64;
    ensure!(delta_len + padding == header.delta_len, "the delta is not as long as its header says");
    Ok(())
}

/// The old archive with some streams inflated. The bytes between those stay borrowed.
fn old_blob<'a>(old: &'a [u8], header: &Header, options: &ApplyOptions) -> Result<Pieces<'a>> {
    let end = header.inflations.last().map_or(0, |last| last.end);
    if end > old.len() as u64 {
        let reason = format!("it has {} bytes, but the patch reads up to byte {end}", old.len());
        return Err(Error::wrong_old(reason));
    }
    let wrong_size = || {
        let len = header.old_blob_len;
        Error::wrong_old(format!("it does not expand to the {len} bytes that the patch expects"))
    };
    let deflated: u64 = header.inflations.iter().map(|range| range.end - range.start).sum();
    let mut room =
        (header.old_blob_len + deflated).checked_sub(old.len() as u64).ok_or_else(wrong_size)?;
    check_limit("the old archive's expansion", room, options.max_expanded)?;

    let mut blob = Pieces::default();
    let mut at = 0;
    for range in &header.inflations {
        options.monitor().check()?;
        let (start, end) = (range.start as usize, range.end as usize);
        let plain =
            CodecId::DEFLATE.content(&old[start..end], room).map_err(|error| match error {
                DecodeError::TooLong => wrong_size(),
                _ => Error::wrong_old(format!("no deflate stream at byte {start}")),
            })?;
        room -= plain.len() as u64;
        blob.push(&old[at..start]);
        blob.push(plain);
        at = end;
    }
    blob.push(&old[at..]);
    if room == 0 { Ok(blob) } else { Err(wrong_size()) }
}

/// Takes the new blob and writes the new archive.
struct Recompressor<'a> {
    out: &'a mut dyn Write,
    at: u64,
    pending: &'a [Recompression],
    /// Present while the first pending recompression is under way.
    deflater: Option<Deflater>,
}

impl Recompressor<'_> {
    /// Starts and finishes every recompression that is due at this offset.
    fn settle(&mut self) -> io::Result<()> {
        while let Some(next) = self.pending.first().filter(|next| next.range.start <= self.at) {
            let mut deflater = match self.deflater.take() {
                Some(deflater) => deflater,
                None => Deflater::new(next.settings)?,
            };
            if self.at < next.range.end {
                self.deflater = Some(deflater);
                break;
            }
            deflater.finish(self.out)?;
            self.pending = &self.pending[1..];
        }
        Ok(())
    }
}

impl Write for Recompressor<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let border = self.pending.first().map_or(u64::MAX, |next| match self.deflater {
            Some(_) => next.range.end,
            None => next.range.start,
        });
        let bytes = &bytes[..(border - self.at).min(bytes.len() as u64) as usize];
        match &mut self.deflater {
            Some(deflater) => deflater.write(bytes, self.out)?,
            None => self.out.write_all(bytes)?,
        }
        self.at += bytes.len() as u64;
        self.settle()?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
