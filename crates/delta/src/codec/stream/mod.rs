//! A compressed body: one stream of a codec, or a [`Series`] of them.

#[cfg(feature = "generate")]
mod analyse;

use std::ops::Range;

#[cfg(feature = "generate")]
pub use self::analyse::{Found, analyse};
use super::series::{Block, Jobs, Series, Shape};
use super::{CodecId, DecodeError, Decoded, Original};

#[derive(Clone, Copy)]
pub struct Stream<'a> {
    pub codec: CodecId,
    pub bytes: &'a [u8],
    /// Its blocks fill the bytes.
    pub series: Option<&'a Series>,
    /// The block that holds the tail of the series.
    pub tail_block: Option<&'a [u8]>,
}

impl Stream<'_> {
    /// Memory follows the real content.
    pub fn content(self, limit: u64) -> Decoded<Vec<u8>> {
        let Some(series) = self.series else { return self.codec.content(self.bytes, limit) };
        let (block_len, mut content) = (series.shape.block_len, Vec::new());
        for (index, (&block, range)) in series.blocks.iter().zip(series.ranges()).enumerate() {
            if content.len() != index * block_len {
                return Err(DecodeError::Broken);
            }
            self.decode_block(block, &self.bytes[range], block_len, &mut content)?;
            if content.len() as u64 > limit {
                return Err(DecodeError::TooLong);
            }
        }
        if let Some(tail) = &series.tail {
            let (bytes, mut shared) = (self.tail_block.ok_or(DecodeError::Broken)?, Vec::new());
            self.decode_block(tail.block, bytes, block_len, &mut shared)?;
            let fits = content.len().is_multiple_of(block_len) && tail.bytes.len() < block_len;
            content.extend(
                shared.get(tail.bytes.clone()).filter(|_| fits).ok_or(DecodeError::Broken)?,
            );
        }
        content.shrink_to_fit();
        (content.len() as u64 <= limit).then_some(content).ok_or(DecodeError::TooLong)
    }

    /// Appends the content of one block, which is from 1 to `block_len` bytes.
    fn decode_block(
        self,
        block: Block,
        bytes: &[u8],
        block_len: usize,
        content: &mut Vec<u8>,
    ) -> Decoded<()> {
        let start = content.len();
        if block.is_stored {
            content.extend_from_slice(bytes);
        } else if bytes.is_empty() {
            content.resize(start + block_len, 0);
        } else {
            match self
                .codec
                .decode(bytes, block_len as u64, &mut |it| content.extend_from_slice(it))
            {
                Ok(lengths) if lengths.stream == bytes.len() => {}
                Ok(_) | Err(DecodeError::TooLong) => return Err(DecodeError::Broken),
                Err(error) => return Err(error),
            }
        }
        (1..=block_len).contains(&(content.len() - start)).then_some(()).ok_or(DecodeError::Broken)
    }

    #[cfg(feature = "generate")]
    pub fn decoder_memory(self) -> u64 {
        let Some(series) = self.series else { return self.codec.decoder_memory(self.bytes) };
        let compressed = series.blocks.iter().zip(series.ranges()).filter(|it| !it.0.is_stored);
        compressed.map(|it| self.codec.decoder_memory(&self.bytes[it.1])).max().unwrap_or(0)
    }
}

/// A stream with its content.
pub struct Opened<'a> {
    pub stream: Stream<'a>,
    pub content: &'a [u8],
    /// Where the blocks of a series lie.
    ranges: Vec<Range<usize>>,
}

impl<'a> Opened<'a> {
    pub fn new(stream: Stream<'a>, content: &'a [u8]) -> Self {
        Self { stream, content, ranges: stream.series.iter().flat_map(|it| it.ranges()).collect() }
    }

    /// All of it, unless it is a series.
    pub fn whole(&self) -> Option<Original<'a>> {
        let whole = Original { stream: self.stream.bytes, content: self.content };
        self.stream.series.is_none().then_some(whole)
    }

    /// The block of a series in place `index`, if that is compressed.
    pub fn block(&self, index: usize) -> Option<Original<'a>> {
        let series = self.stream.series?;
        series.blocks.get(index).filter(|block| block.len > 0 && !block.is_stored)?;
        let content = self.content.chunks(series.shape.block_len).nth(index)?;
        Some(Original { stream: &self.stream.bytes[self.ranges[index].clone()], content })
    }

    /// Likewise, if it is short enough for a job that replays a block of `shape` to hold.
    pub fn block_for(&self, index: usize, shape: Shape) -> Option<Original<'a>> {
        self.block(index)
            .filter(|it| it.stream.len().max(it.content.len()) <= shape.max_stored_len())
    }
}

/// How a new stream is made again, and what that takes.
#[derive(Default)]
pub struct Recipe {
    pub bytes: Vec<u8>,
    /// Where the original's bytes lie in memory, which tells it among the old file's streams.
    pub original: Option<usize>,
    /// In nanoseconds.
    pub work: u64,
    /// A whole stream takes memory, and a series takes jobs.
    pub memory: u64,
    pub jobs: Jobs,
}
