//! An xz encoder for bytes that are mostly zeros, as an uncompressed bsdiff delta is.
//!
//! liblzma indexes and weighs every byte, and is at its slowest in runs. Here the work follows the
//! other bytes alone, and takes two threads without cutting the stream: the [`finder`] lists the
//! matches of one batch while the [`parser`] chooses among those of the last, by the [`prices`] of
//! the [`model`], and hands them to the [`writer`].

mod finder;
mod frontier;
mod model;
mod parser;
mod prices;
mod writer;

use self::finder::Finder;
use self::parser::Parser;
use self::writer::Writer;
use super::xz_dictionary_len;
use crate::Result;

/// Below this, liblzma is quick enough.
const MIN_LEN: usize = 1 << 20;

/// Whether `bytes` are long, though within 32-bit offsets, and at least two thirds zeros.
pub fn is_sparse(bytes: &[u8]) -> bool {
    (MIN_LEN..u32::MAX as usize).contains(&bytes.len())
        && memchr::memchr_iter(0, bytes).count() >= bytes.len() / 3 * 2
}

/// An xz stream of `bytes`, which are fewer than 4 GiB. `advance` is told how many more are done,
/// and its error stops the work.
pub fn xz(bytes: &[u8], advance: impl Fn(usize) -> Result<()>) -> Result<Vec<u8>> {
    let dictionary_len = xz_dictionary_len(bytes.len());
    let mut finder = Finder::new(bytes, dictionary_len);
    let mut parser = Parser::new(bytes, Writer::new(bytes, dictionary_len));
    let mut next = finder.next_batch();
    while let Some(batch) = next {
        let before = parser.writer.at;
        (next, ()) = rayon::join(|| finder.next_batch(), || parser.write(&batch));
        advance(parser.writer.at - before)?;
    }
    Ok(parser.writer.finish())
}

#[cfg(test)]
mod tests;
