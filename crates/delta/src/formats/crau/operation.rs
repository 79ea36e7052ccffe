//! Checks and runs one operation of a payload.

use std::io::{self, Read, Write};
use std::ops::Range;

use sha2::{Digest, Sha256};

use super::disk::Image;
use super::extents::Extents;
use super::format::{BLOCK_LEN, Identity, Kind, Operation};
use crate::buffers::source::{PIECE_LEN, Source};
use crate::bytes::Reader;
use crate::compression::Compressor;
use crate::error::{check_limit, ensure};
use crate::formats::{bsdiff, puffin, zucchini};
use crate::{ApplyOptions, Error, Result};

const AB_KINDS: &[Kind] = &[
    Kind::SourceCopy,
    Kind::Zero,
    Kind::Replace,
    Kind::ReplaceBz,
    Kind::ReplaceXz,
    Kind::SourceBsdiff,
    Kind::BrotliBsdiff,
    Kind::Puffdiff,
    Kind::Zucchini,
];
const IN_PLACE_KINDS: &[Kind] = &[Kind::Move, Kind::Bsdiff, Kind::Replace, Kind::ReplaceBz];

/// Takes the new image's bytes, each one once, in any order.
pub trait Target {
    fn put(&mut self, at: u64, bytes: &[u8]) -> io::Result<()>;
}

/// An operation of a kind that we support, whose extents lie within the images.
pub struct CheckedOperation<'a> {
    pub operation: &'a Operation,
    pub new: Extents,
    pub old: Extents,
    kind: Kind,
}

impl<'a> CheckedOperation<'a> {
    /// An operation of an A/B payload.
    pub fn new(operation: &'a Operation, old_blocks: u64, new_blocks: u64) -> Result<Self> {
        let kind = operation.kind_among(AB_KINDS)?;
        let old = Extents::read(&operation.src_extents, old_blocks)?;
        let new = Extents::read(&operation.dst_extents, new_blocks)?;
        ensure!(
            kind == Kind::SourceCopy || old.count() <= old_blocks,
            "an operation reads more than the whole old image"
        );
        Self { operation, new, old, kind }.checked()
    }

    /// An operation of an in-place payload, for an image of `blocks`.
    pub fn in_place(operation: &'a Operation, blocks: u64) -> Result<Self> {
        let kind = operation.kind_among(IN_PLACE_KINDS)?;
        let mut written = operation.dst_extents.clone();
        // Flatcar's full payloads name a whole chunk of blocks for the image's last bytes too.
        if let (Kind::Replace | Kind::ReplaceBz, [.., last]) = (kind, &mut written[..])
            && last.start_block() < blocks
        {
            last.num_blocks = Some(last.num_blocks().min(blocks - last.start_block()));
        }
        let old = Extents::read_sparse(&operation.src_extents, blocks)?;
        Self { operation, new: Extents::read_sparse(&written, blocks)?, old, kind }.checked()
    }

    fn checked(self) -> Result<Self> {
        let is_copy = matches!(self.kind, Kind::SourceCopy | Kind::Move);
        ensure!(
            !is_copy || self.old.count() == self.new.count(),
            "a copy reads and writes unequal numbers of blocks"
        );
        Ok(self)
    }

    /// `old` is the old image and its length, beyond which a partial block reads as zeros.
    pub fn run(
        &self,
        old: (&dyn Image, u64),
        blob: &[u8],
        new: Identity,
        target: &mut dyn Target,
        options: &ApplyOptions,
    ) -> Result<()> {
        let source = &mut Gathered::new(old, &self.old);
        // A BSDIFF's source may be a file that stops within its last block.
        if let (Kind::Bsdiff, Some(len)) = (self.kind, self.operation.src_length) {
            source.len = source.len.min(len);
        }
        let source: &mut dyn Source = source;
        self.check_source(source)?;
        let len = self.new.byte_len();
        let ranges = &mut self.new.byte_ranges();
        let out = &mut Scattered { target, ranges, range: 0..0, image_len: new.len, written: 0 };
        let options = &ApplyOptions { progress: None, ..*options };
        let whole = |source: &mut dyn Source| {
            check_limit("an operation's source", source.size(), options.max_expanded)?;
            source.read(0..source.size()).map(|bytes| bytes.into_owned())
        };
        match self.kind {
            Kind::SourceCopy | Kind::Move => {
                source.visit(0..len, |bytes| Ok(out.write_all(bytes)?))?
            }
            Kind::Zero => out.zeros(len)?,
            Kind::Replace => out.write_all(blob)?,
            Kind::ReplaceBz => decompress(Compressor::Bzip2, blob, out)?,
            Kind::ReplaceXz => decompress(Compressor::Xz, blob, out)?,
            Kind::Bsdiff | Kind::SourceBsdiff | Kind::BrotliBsdiff => {
                bsdiff::apply(source, blob, out, options)?
            }
            Kind::Puffdiff => puffin::apply(&whole(source)?, blob, out, options)?,
            Kind::Zucchini => {
                let mut patch =
                    Reader::new(Compressor::Brotli.decoder(blob)?, "the Zucchini patch");
                zucchini::apply(source, &patch.rest(options.max_expanded)?, out, options)?;
            }
            _ => unreachable!("a step has a supported kind"),
        }
        // Data may stop within the last block.
        let missing = len - out.written;
        ensure!(missing < BLOCK_LEN, "a {} leaves blocks unwritten", self.kind.as_str_name());
        Ok(out.zeros(missing)?)
    }

    fn check_source(&self, source: &mut dyn Source) -> Result<()> {
        let Some(expected) = &self.operation.src_sha256 else { return Ok(()) };
        let mut hasher = Sha256::new();
        source.visit(0..source.size(), |bytes| Ok(hasher.write_all(bytes)?))?;
        if hasher.finalize()[..] != expected[..] {
            let kind = self.kind.as_str_name();
            return Err(Error::wrong_old(format!("the source of a {kind} has the wrong SHA-256")));
        }
        Ok(())
    }
}

fn decompress(compressor: Compressor, blob: &[u8], out: &mut dyn Write) -> Result<()> {
    let mut data = Reader::new(compressor.decoder(blob)?, "an operation's data");
    loop {
        match data.peek()?.len() {
            0 => return Ok(()),
            len => data.copy_to(len as u64, out)?,
        }
    }
}

/// Extents of the old image as one file, read as they are needed.
struct Gathered<'a> {
    image: &'a dyn Image,
    image_len: u64,
    /// Each extent's offset in the file, and its bytes in the image.
    ranges: Vec<(u64, Range<u64>)>,
    len: u64,
    /// The bytes last read, and their offset in the file.
    buffer: Vec<u8>,
    buffer_at: u64,
}

impl<'a> Gathered<'a> {
    /// What a seek reads: a delta seeks often, and then takes little.
    const FIRST_READ_LEN: u64 = 8 << 10;

    fn new((image, image_len): (&'a dyn Image, u64), extents: &Extents) -> Self {
        let mut len = 0;
        let ranges = extents.byte_ranges().map(|range| {
            let at = len;
            len += range.end - range.start;
            (at, range)
        });
        Self { image, image_len, ranges: ranges.collect(), len, buffer: Vec::new(), buffer_at: 0 }
    }
}

impl Source for Gathered<'_> {
    fn size(&self) -> u64 {
        self.len
    }

    fn bytes_at(&mut self, at: u64) -> Result<&[u8]> {
        let buffered = self.buffer_at..self.buffer_at + self.buffer.len() as u64;
        if !buffered.contains(&at) {
            let (start, range) = &self.ranges[self.ranges.partition_point(|it| it.0 <= at) - 1];
            let from = range.start + (at - start);
            let wanted = if at == buffered.end { PIECE_LEN as u64 } else { Self::FIRST_READ_LEN };
            let len = wanted.min(range.end - from).min(self.len - at);
            let present = len.min(self.image_len.saturating_sub(from)) as usize;
            self.buffer.resize(len as usize, 0);
            self.buffer[present..].fill(0);
            if present > 0 {
                self.image.read_at(from, &mut self.buffer[..present])?;
            }
            self.buffer_at = at;
        }
        Ok(&self.buffer[(at - self.buffer_at) as usize..])
    }
}

/// Extents of the new image as one file. What lies past the image's end is dropped.
struct Scattered<'a> {
    target: &'a mut dyn Target,
    ranges: &'a mut dyn Iterator<Item = Range<u64>>,
    /// What is left of the current extent.
    range: Range<u64>,
    image_len: u64,
    written: u64,
}

impl Scattered<'_> {
    fn zeros(&mut self, len: u64) -> io::Result<()> {
        let mut zeros = io::BufReader::with_capacity(PIECE_LEN, io::repeat(0).take(len));
        io::copy(&mut zeros, self).map(drop)
    }
}

impl Write for Scattered<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.range.is_empty() && !bytes.is_empty() {
            let overrun = || io::Error::other(Error::corrupt("an operation overruns its blocks"));
            self.range = self.ranges.next().ok_or_else(overrun)?;
        }
        let len = (self.range.end - self.range.start).min(bytes.len() as u64);
        let kept = len.min(self.image_len.saturating_sub(self.range.start));
        if kept > 0 {
            self.target.put(self.range.start, &bytes[..kept as usize])?;
        }
        self.range.start += len;
        self.written += len;
        Ok(len as usize)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
