//! Finds the end of a frame, and decodes it with the linked library.

use ::zstd::stream::raw::{Decoder, Operation};

use super::format::block::Tables;
use super::format::frame::{BlockKind, Blocks, Header, MAX_BLOCK_LEN};
use crate::codec::{DecodeError, Decoded, Lengths, MAX_DICTIONARY};

/// A compressed block of this size is taken to be full, which overstates it 16 times at most.
/// Smaller ones have their sequences added up. Trades time for a tighter bound.
const LARGE_BODY_LEN: usize = 8 << 10;

pub fn measure(bytes: &[u8], limit: u64) -> Decoded<Lengths> {
    let header = Header::parse(bytes).ok_or(DecodeError::Broken)?;
    let mut blocks = Blocks::new(bytes, header.len());
    let most_content = blocks.by_ref().count() as u64 * MAX_BLOCK_LEN as u64;
    let stream = blocks.at + header.checksum_len();
    if !blocks.has_ended || stream > bytes.len() || header.content_len > most_content {
        return Err(DecodeError::Broken);
    }
    let bound = |large| content_bound(Blocks::new(bytes, header.len()), large, limit);
    let content = match header.declares_len() {
        true => Some(header.content_len).filter(|&len| len <= limit).ok_or(DecodeError::TooLong),
        // Only the true length may be called too long.
        false => bound(LARGE_BODY_LEN).or_else(|_| bound(usize::MAX)),
    };
    Ok(Lengths { stream, content: content? })
}

/// Adds up the content of `blocks`, and takes those with a `large` body to be full.
fn content_bound(mut blocks: Blocks, large: usize, limit: u64) -> Decoded<u64> {
    let mut tables = Tables::default();
    blocks.try_fold(0, |sum, block| {
        let len = if block.kind == BlockKind::Compressed && block.size >= large {
            tables.skip(block.body).map(|()| MAX_BLOCK_LEN)
        } else {
            tables.read(block).map(|block| block.len)
        };
        let sum = sum + len.ok_or(DecodeError::Broken)? as u64;
        if sum > limit { Err(DecodeError::TooLong) } else { Ok(sum) }
    })
}

pub fn decode(bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
    let header = Header::parse(bytes).ok_or(DecodeError::Broken)?;
    if header.window_len() > MAX_DICTIONARY {
        return Err(DecodeError::TooWide);
    }
    if header.content_len > limit {
        return Err(DecodeError::TooLong);
    }
    let mut decoder = Decoder::new().map_err(|_| DecodeError::Broken)?;
    let mut buffer = vec![0; header.window_len().clamp(1, MAX_BLOCK_LEN as u64) as usize];
    let mut lengths = Lengths { stream: 0, content: 0 };
    loop {
        let status = decoder.run_on_buffers(&bytes[lengths.stream..], &mut buffer);
        let status = status.map_err(|_| DecodeError::Broken)?;
        lengths.stream += status.bytes_read;
        lengths.content += status.bytes_written as u64;
        if lengths.content > limit {
            return Err(DecodeError::TooLong);
        }
        emit(&buffer[..status.bytes_written]);
        if status.remaining == 0 {
            return Ok(lengths);
        }
        if status.bytes_read == 0 && status.bytes_written == 0 {
            return Err(DecodeError::Broken);
        }
    }
}

/// The window, and the library's buffers and tables.
#[cfg(feature = "generate")]
pub fn memory(stream: &[u8]) -> u64 {
    let window = Header::parse(stream).map_or(0, |header| header.window_len().min(MAX_DICTIONARY));
    window + 4 * window.min(MAX_BLOCK_LEN as u64) + MAX_BLOCK_LEN as u64
}
