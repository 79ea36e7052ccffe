//! Finds the physical clusters in the blocks of an EROFS file, without its index.
//!
//! A compressed cluster is an LZ4 block with zeros in front, so that it ends where a block of the
//! file system does. Whatever does not parse as one is a raw block.

use std::ops::Range;

use crate::codec::lz4::sequences::sequences;
use crate::codec::lz4::writer::END_LITERALS;
use crate::codec::{DecodeError, Decoded, Lengths};

/// A block of the file system.
pub const BLOCK_LEN: usize = 4096;
/// The most that EROFS allows of a cluster, and of its content.
pub const MAX_CLUSTER_LEN: usize = 1 << 20;
pub const MAX_CONTENT_LEN: usize = 12 << 20;

pub struct Cluster<'a> {
    pub place: Range<usize>,
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub content: Range<u64>,
    /// The LZ4 block, unless the cluster is raw.
    pub block: Option<&'a [u8]>,
}

/// The clusters of one file.
#[derive(Clone, Copy)]
pub struct Layout<'a> {
    bytes: &'a [u8],
    /// The length of its longest cluster, which is the room that each was compressed into.
    pub cluster_len: usize,
}

impl<'a> Layout<'a> {
    /// `None` unless `bytes` are whole blocks, some of which are compressed.
    pub fn of(bytes: &'a [u8]) -> Option<Self> {
        if !bytes.len().is_multiple_of(BLOCK_LEN) {
            return None;
        }
        let (mut at, mut longest, mut room) = (0, None, 2 * bytes.len());
        while at < bytes.len() {
            let len = cluster_len(&bytes[at..], &mut room);
            longest = longest.max(len);
            at += len.unwrap_or(BLOCK_LEN);
        }
        Some(Self { bytes, cluster_len: longest? })
    }

    /// Shows `visit` each cluster.
    pub fn walk(self, limit: u64, mut visit: impl FnMut(Cluster<'a>)) -> Decoded<Lengths> {
        let (mut at, mut room) = (Lengths { stream: 0, content: 0 }, self.bytes.len());
        while at.stream < self.bytes.len() {
            let rest = &self.bytes[at.stream..];
            // Within a big cluster, a sequence may look like the last by chance.
            let compressed = ends(rest, self.cluster_len, &mut room).last();
            let len =
                compressed.unwrap_or(Lengths { stream: BLOCK_LEN, content: BLOCK_LEN as u64 });
            let end = Lengths { stream: at.stream + len.stream, content: at.content + len.content };
            if end.content > limit {
                return Err(DecodeError::TooLong);
            }
            let block = compressed.map(|_| &rest[padding_len(rest)..len.stream]);
            visit(Cluster {
                place: at.stream..end.stream,
                content: at.content..end.content,
                block,
            });
            at = end;
        }
        Ok(at)
    }
}

/// The length of the compressed cluster that starts `bytes`. An end after which no other cluster
/// starts may be a chance one, so the next is taken if there is any.
fn cluster_len(bytes: &[u8], room: &mut usize) -> Option<usize> {
    let first = ends(bytes, MAX_CLUSTER_LEN, room).next()?.stream;
    let rest = &bytes[first..];
    if rest.is_empty() || ends(rest, MAX_CLUSTER_LEN, room).next().is_some() {
        return Some(first);
    }
    Some(ends(bytes, MAX_CLUSTER_LEN, room).nth(1).map_or(first, |end| end.stream))
}

/// No LZ4 block starts with a zero, since its first sequence needs a literal.
fn padding_len(cluster: &[u8]) -> usize {
    cluster[..BLOCK_LEN - 1].iter().take_while(|&&byte| byte == 0).count()
}

/// Where a compressed cluster that starts `bytes` could end, within `max_len` of them.
///
/// Each sequence uses up `room`, since a raw block may parse far into those after it.
fn ends(bytes: &[u8], max_len: usize, room: &mut usize) -> impl Iterator<Item = Lengths> {
    let padding_len = padding_len(bytes);
    let block = &bytes[padding_len..max_len.min(bytes.len())];
    let sequences = sequences(block, 0).take_while(|it| it.content_len <= MAX_CONTENT_LEN as u64);
    let sequences =
        sequences.take_while(|_| room.checked_sub(1).map(|left| *room = left).is_some());
    sequences.filter_map(move |sequence| {
        let end = padding_len + sequence.literals.end;
        let is_last = end.is_multiple_of(BLOCK_LEN)
            && sequence.literals.len() >= END_LITERALS
            && block[sequence.start] & 0x0f == 0 // The token has no match.
            && sequence.content_len > sequence.literals.end as u64;
        is_last.then_some(Lengths { stream: end, content: sequence.content_len })
    })
}
