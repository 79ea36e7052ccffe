//! The physical clusters of one file in an EROFS image with LZ4.
//!
//! `mkfs.erofs` fills each cluster with as much content as fits, so a replay finds their borders by
//! doing the same, and a recipe holds only the level and the exceptions. The content is that of the
//! clusters, joined. A raw block counts whole and as it lies, padded or rotated.

#[cfg(feature = "generate")]
mod analyse;
mod layout;
mod method;

use std::io::Write;

use layout::Layout;
use method::ClusterMethod;

use super::compress::TABLES_MEMORY;
use super::sequences::Decoder;
#[cfg(feature = "generate")]
use crate::codec::Hints;
use crate::codec::blocks::{Run, Runs, Step, buffer, bytes_at, for_each_piece};
use crate::codec::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original};
use crate::error::ensure;
use crate::{Error, Result};

/// All the blocks of one file, as they lie.
pub struct Clusters;

impl Codec for Clusters {
    fn name(&self) -> &'static str {
        "lz4 clusters"
    }

    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        Layout::of(bytes).ok_or(DecodeError::Broken)?.walk(limit, |_| ())
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let (layout, mut decoder) =
            (Layout::of(bytes).ok_or(DecodeError::Broken)?, Decoder::new(emit));
        let lengths = layout.walk(limit, |cluster| match cluster.block {
            Some(block) => decoder.block(block),
            None => decoder.literals(&bytes[cluster.place]),
        })?;
        decoder.finish();
        Ok(lengths)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
        analyse::recipe(stream, content, hints)
    }

    fn replay(
        &self,
        recipe: &[u8],
        original: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let look_ahead = look_ahead(recipe);
        let mut replay = Replay { runs: Runs::new(recipe), original, out, skip: 0 };
        // With twice the look-ahead, each byte is moved once.
        let mut held = buffer(2 * look_ahead as u64)?;
        for_each_piece(feed, |mut piece| {
            while let Some(filling) = piece.split_off(..2 * look_ahead - held.len()) {
                held.extend_from_slice(filling);
                held.drain(..replay.advance(&held, look_ahead)?);
            }
            held.extend_from_slice(piece);
            Ok(())
        })?;
        replay.advance(&held, 0)?;
        ensure!(replay.skip == 0, "a stream has less content than its recipe");
        Ok(())
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        // Beside the content, a cluster is held twice. It is at most a twelfth of the look-ahead.
        let look_ahead = look_ahead(recipe) as u64;
        Runs::<ClusterMethod>::new(recipe).cost(2 * look_ahead + look_ahead / 4 + TABLES_MEMORY)
    }
}

/// The most content that any cluster of `recipe` could be shown.
fn look_ahead(recipe: &[u8]) -> usize {
    let each = Runs::<ClusterMethod>::new(recipe).sound().filter_map(|run| match run {
        Run::Compress { method, .. } => Some(method.look_ahead(u64::MAX)),
        Run::Splice(_) => None,
    });
    each.max().unwrap_or(layout::BLOCK_LEN)
}

struct Replay<'a> {
    runs: Runs<'a, ClusterMethod>,
    original: Option<Original<'a>>,
    out: &'a mut dyn Write,
    /// How much content is still to come of the clusters that were last spliced.
    skip: u64,
}

impl Replay<'_> {
    /// Writes clusters while more than `reserve` bytes of `content` lie ahead. Returns how many
    /// bytes that took.
    fn advance(&mut self, content: &[u8], reserve: usize) -> Result<usize> {
        let mut ahead = content;
        loop {
            let skipped = self.skip.min(ahead.len() as u64);
            (ahead, self.skip) = (&ahead[skipped as usize..], self.skip - skipped);
            if ahead.len() <= reserve {
                return Ok(content.len() - ahead.len());
            }
            match self.runs.next_step()? {
                Some(Step::Compress { method, len }) => {
                    let shown = &ahead[..ahead.len().min(method.look_ahead(len))];
                    let (cluster, taken) = method.cluster(shown)?;
                    self.out.write_all(&cluster)?;
                    ahead = &ahead[taken..];
                }
                Some(Step::Splice(splice)) => {
                    self.out.write_all(bytes_at(splice.source(self.original)?, splice.place)?)?;
                    self.skip = splice.content_len;
                }
                None => return Err(Error::corrupt("a stream has more content than its recipe")),
            }
        }
    }
}
