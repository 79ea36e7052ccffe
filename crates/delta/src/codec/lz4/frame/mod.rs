//! The LZ4 frame format, of `lz4` and of `.lz4` files.
//!
//! A recipe is the descriptor, and then the runs of independent blocks, or how they are linked.

mod layout;
mod linked;

use std::hash::Hasher;
use std::io::Write;

use layout::{Descriptor, END_MARK, MAGIC, walk};
use linked::Linked;
use twox_hash::XxHash32;

use super::block::{self, BlockMethod};
use super::sequences::Decoder;
use crate::Result;
use crate::buffers::tap::tap;
#[cfg(feature = "generate")]
use crate::codec::Hints;
use crate::codec::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original, blocks};

/// One LZ4 frame.
pub struct Frame;

/// The descriptor in `recipe`, and what follows it.
fn split_recipe(recipe: &[u8]) -> Result<(Descriptor, &[u8])> {
    let mut recipe = blocks::recipe_reader(recipe);
    Ok((Descriptor::read(&mut recipe)?, recipe.remaining()))
}

/// The checksum of a frame's content, if it has one.
struct Checksum(Option<XxHash32>);

impl Checksum {
    fn update(&mut self, content: &[u8]) {
        if let Some(hasher) = &mut self.0 {
            hasher.write(content);
        }
    }

    fn bytes(self) -> Vec<u8> {
        self.0.map_or(Vec::new(), |hasher| hasher.finish_32().to_le_bytes().into())
    }
}

#[cfg(feature = "generate")]
fn blocks_of<'a>(stream: &'a [u8], content: &[u8]) -> Option<Vec<blocks::Block<'a>>> {
    let mut blocks = Vec::new();
    let lengths = walk(stream, content.len() as u64, |block| {
        blocks.push(blocks::Block::new(stream, block.place, block.content));
    });
    blocks::is_whole(lengths, stream, content).then_some(blocks)
}

impl Codec for Frame {
    fn name(&self) -> &'static str {
        "lz4"
    }

    fn magics(&self) -> &'static [&'static [u8]] {
        &[MAGIC]
    }

    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        walk(bytes, limit, |_| ())
    }

    fn skims(&self) -> bool {
        true
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let mut checksum = Checksum(Descriptor::parse(bytes).ok_or(DecodeError::Broken)?.hasher());
        let mut emit = |content: &[u8]| {
            checksum.update(content);
            emit(content);
        };
        let mut decoder = Decoder::new(&mut emit);
        let lengths = walk(bytes, limit, |block| {
            if block.is_stored { decoder.literals(block.data) } else { decoder.block(block.data) }
        })?;
        decoder.finish();
        let is_sound = bytes[..lengths.stream].ends_with(&checksum.bytes());
        if is_sound { Ok(lengths) } else { Err(DecodeError::Broken) }
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
        let descriptor = Descriptor::parse(stream)?;
        let last = hints.last.and_then(|last| split_recipe(last).ok());
        let last = last.filter(|(last, _)| last.is_linked() == descriptor.is_linked());
        let mut recipe = Vec::new();
        descriptor.write(&mut recipe);
        if descriptor.is_linked() {
            let last = last.and_then(|(descriptor, rest)| Linked::read(descriptor, rest).ok());
            let blocks = blocks_of(stream, content)?;
            Linked::find(descriptor, &blocks, content, last, hints.monitor)?.write(&mut recipe);
        } else {
            let hints = Hints { last: last.map(|(_, runs)| runs), ..hints };
            recipe.extend(block::analyse(
                descriptor.wrapping(),
                blocks_of,
                stream,
                content,
                hints,
            )?);
        }
        let mut checksum = Checksum(descriptor.hasher());
        checksum.update(content);
        stream.ends_with(&checksum.bytes()).then_some(recipe)
    }

    fn replay(
        &self,
        recipe: &[u8],
        original: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let (descriptor, rest) = split_recipe(recipe)?;
        let mut checksum = Checksum(descriptor.hasher());
        let mut feed = |blocks: &mut dyn Write| {
            feed(&mut tap(blocks, |content| {
                checksum.update(content);
                Ok(())
            }))
        };
        out.write_all(&descriptor.bytes())?;
        if descriptor.is_linked() {
            Linked::read(descriptor, rest)?.replay(out, &mut feed)?;
        } else {
            block::replay(rest, original, out, &mut feed)?;
        }
        Ok(out.write_all(&[&END_MARK[..], &checksum.bytes()].concat())?)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        match split_recipe(recipe) {
            Ok((descriptor, rest)) if descriptor.is_linked() => {
                Linked::read(descriptor, rest).map(Linked::cost).unwrap_or_default()
            }
            Ok((_, runs)) => blocks::cost::<BlockMethod>(runs),
            Err(_) => Cost::default(),
        }
    }
}
