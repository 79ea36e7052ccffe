//! Every deflate stream that lies in a file: in zip, gzip, zlib and PNG.

use std::borrow::Cow;
use std::ops::Range;

use memchr::memmem;

use super::{Method, gzip, members, zip};
use crate::Result;
use crate::bytes::Fields;
use crate::codec::deflate::bits::BitOffset;
use crate::codec::{png, zlib};
use crate::ranges::gather;

/// How many stored entries deep the search goes.
const MAX_DEPTH: u32 = 3;

/// Bytes that may lie in several pieces of a file, as the deflate stream of a PNG does.
pub struct DeflateStream {
    /// Each piece's offset in the stream, and its range in the file.
    pieces: Vec<(usize, Range<usize>)>,
}

impl DeflateStream {
    pub fn new(ranges: impl IntoIterator<Item = Range<usize>>) -> Self {
        let pieces = ranges
            .into_iter()
            .scan(0, |at, range| Some((std::mem::replace(at, *at + range.len()), range)));
        Self { pieces: pieces.collect() }
    }

    pub fn bytes<'a>(&self, file: &'a [u8]) -> Cow<'a, [u8]> {
        gather(file, self.pieces.iter().map(|piece| piece.1.clone()))
    }

    /// Where `bits` of the stream lie in the file, if they lie in one piece.
    pub fn locate(&self, bits: Range<BitOffset>) -> Option<Range<BitOffset>> {
        let index = self.pieces.partition_point(|piece| piece.0 <= bits.start.floor());
        let (start, range) = &self.pieces[index.checked_sub(1)?];
        let in_file =
            |bit: BitOffset| BitOffset(bit.0 - 8 * *start as u64 + 8 * range.start as u64);
        (bits.end.ceil() <= start + range.len()).then(|| in_file(bits.start)..in_file(bits.end))
    }

    /// The bits of the file from where `bits` of the stream start to where they end, with whatever
    /// lies between its pieces. `None` if they end before they start.
    pub fn span(&self, bits: Range<BitOffset>) -> Option<Range<BitOffset>> {
        let first = self.locate(bits.start..BitOffset(bits.start.0 + 1))?;
        let last = self.locate(BitOffset(bits.end.0 - 1)..bits.end)?;
        (first.start < last.end).then_some(first.start..last.end)
    }
}

/// The streams of `file` and of the entries stored in it, in order.
pub fn deflate_streams(file: &[u8], max_expanded: u64) -> Result<Vec<DeflateStream>> {
    let mut streams = Vec::new();
    collect(file, 0, MAX_DEPTH, max_expanded, &mut streams)?;
    Ok(streams)
}

/// The streams behind every zip, gzip and PNG header in `bytes`, which may hold many files and
/// parts of files. They are in order, but one may lie within another, or be no stream at all.
pub fn embedded_deflate_streams(bytes: &[u8]) -> Vec<DeflateStream> {
    let in_zip = memmem::find_iter(bytes, zip::LOCAL_HEADER).filter_map(|at| {
        let [method, name, extra] = [8, 26, 28].map(|field| bytes.u16_at(at + field));
        (method? == 8).then_some(at + 30 + usize::from(name?) + usize::from(extra?))
    });
    let in_gzip = memmem::find_iter(bytes, gzip::MAGIC)
        .filter(|at| bytes.get(at + 3).is_some_and(|&flags| flags < 0x20))
        .filter_map(|at| gzip::header_end(bytes, at));
    let starts = in_zip.chain(in_gzip).filter(|&start| start < bytes.len());
    let in_png = memmem::find_iter(bytes, png::MAGIC).map(|at| {
        DeflateStream::new(
            png_image_data(&bytes[at..]).into_iter().map(|it| at + it.start..at + it.end),
        )
    });
    let whole = starts.map(|start| DeflateStream::new(std::iter::once(start..bytes.len())));
    let mut streams: Vec<_> = whole.chain(in_png).filter(|it| !it.pieces.is_empty()).collect();
    streams.sort_by_key(|stream| stream.pieces[0].1.start);
    streams
}

/// Searches `part`, which lies at `base` in the file.
fn collect(
    part: &[u8],
    base: usize,
    depth: u32,
    limit: u64,
    streams: &mut Vec<DeflateStream>,
) -> Result<()> {
    let in_file = |range: Range<usize>| base + range.start..base + range.end;
    if part.starts_with(png::MAGIC) {
        streams.push(DeflateStream::new(png_image_data(part).into_iter().map(in_file)));
        return Ok(());
    }
    let members = members(part, limit)?;
    if members.is_empty() && zlib::has_header(part) {
        streams.push(DeflateStream::new([in_file(zlib::HEADER_LEN..part.len())]));
    }
    for member in members {
        match member.method {
            Method::DEFLATE => streams.push(DeflateStream::new([in_file(member.data)])),
            Method::Stored if depth > 0 => {
                collect(
                    member.stored_bytes(part),
                    base + member.data.start,
                    depth - 1,
                    limit,
                    streams,
                )?;
            }
            _ => {}
        }
    }
    Ok(())
}

/// The data of the `IDAT` chunks, less the zlib header.
fn png_image_data(file: &[u8]) -> Vec<Range<usize>> {
    let (mut at, mut header_left) = (png::MAGIC.len(), zlib::HEADER_LEN);
    let mut pieces = Vec::new();
    for (kind, data) in png::chunks(&file[at..]).take_while(|chunk| chunk.0 != b"IEND") {
        if kind == png::IMAGE_DATA {
            let header = header_left.min(data.len());
            header_left -= header;
            pieces.push(at + 8 + header..at + 8 + data.len());
        }
        at += png::CHUNK_FRAMING_LEN + data.len();
    }
    pieces
}
