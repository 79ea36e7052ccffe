//! Finds the recipe of an .xz stream.

use super::block::Block;
use super::encoder::BlockMethod;
use super::search::Search;
use super::settings::{DEFAULT_PROPERTIES, Format, MIN_DICT_SIZE};
use super::{Recipe, stream};
use crate::bytes::put_varint;
use crate::codec::Hints;
use crate::codec::blocks::{self, Analysis, Compressor, Runs};

/// About how many times its dictionary an encoder takes.
const MEMORY_PER_DICT_BYTE: u64 = 12;

pub fn recipe(stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
    let check = stream::check_of(stream).ok()?;
    let (places, blocks) = blocks_of(stream, content)?;
    let originals = hints.original.and_then(|it| blocks_of(it.stream, it.content));
    let longest = places.iter().map(|place| place.content.len()).max().unwrap_or(0);
    let widest = blocks.iter().map(|block| block.header.dict_size()).max().unwrap_or(0);
    // A block of stored chunks does not tell them, yet they decide where its chunks end.
    let properties = blocks.iter().find_map(|block| block.properties).unwrap_or(DEFAULT_PROPERTIES);
    let last = hints.last.and_then(|last| Recipe::read(last).ok());

    let analysis = Analysis {
        blocks: &places,
        originals: &originals.unwrap_or_default().0,
        hint: last.and_then(|last| Runs::<BlockMethod>::new(last.runs).last_setting()),
        memory: MEMORY_PER_DICT_BYTE * u64::from(widest),
        monitor: hints.monitor,
    };
    let runs = analysis.runs(|at, hint| {
        let (block, content) = (&blocks[at], &content[places[at].content.clone()]);
        let stored = BlockMethod { check, header: block.header.clone(), options: None };
        let may_be_stored = block.properties.is_none() && block.header.dict_size() == MIN_DICT_SIZE;
        if may_be_stored && stored.compress(content).ok()?.bytes == *places[at].bytes {
            return Some(stored);
        }
        // The header and the padding were found to be as they are written, so the check and the
        // data remain.
        let mut hasher = check.hasher();
        hasher.update(content);
        (hasher.finish() == block.check).then_some(())?;
        let search = Search {
            filters: &block.header.filters,
            format: Format::Lzma2,
            properties: block.properties.unwrap_or(properties),
            dict_size: block.header.dict_size(),
            data: block.data,
            first_chunk: block.first_chunk.clone().map(|chunk| &block.data[chunk]),
            content,
            longest,
            monitor: hints.monitor,
        };
        Some(BlockMethod { options: Some(search.options(hint)?), ..stored })
    })?;

    let mut recipe = vec![check as u8];
    put_varint(&mut recipe, blocks.len() as u64);
    blocks::write_runs(&runs, &mut recipe);
    Some(recipe)
}

/// Where each block lies, and what is in it.
fn blocks_of<'a>(
    stream: &'a [u8],
    content: &[u8],
) -> Option<(Vec<blocks::Block<'a>>, Vec<Block<'a>>)> {
    let (mut places, mut blocks) = (Vec::new(), Vec::new());
    let lengths = stream::walk(stream, content.len() as u64, |at, block| {
        let (place, content) =
            (at.stream..at.stream + block.len(), at.content..at.content + block.content_len);
        places.push(blocks::Block::new(stream, place, content));
        blocks.push(block);
        Ok(())
    });
    blocks::is_whole(lengths, stream, content).then_some((places, blocks))
}
