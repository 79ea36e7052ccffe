//! Finds the recipe of a bzip2 stream. Its header tells the level, and there is no other setting.

use super::bits::{aligned, block_starts, blocks_place, combine_crc};
use super::block::BlockMethod;
use super::border::Fill;
use crate::codec::Hints;
use crate::codec::blocks::{Analysis, Block, Compressor, write_runs};

pub fn recipe(stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
    let level = super::level_of(stream)?;
    let mut blocks = blocks_of(stream)?;
    let (count, mut start, mut heeds_last_border) = (blocks.len(), 0, true);
    for (at, block) in blocks.iter_mut().enumerate() {
        let rest = &content[start..];
        let mut len = Fill::new(level).border(rest).unwrap_or(rest.len());
        if at + 1 == count && len + 1 == rest.len() {
            (len, heeds_last_border) = (rest.len(), false);
        }
        block.content = start..start + len;
        start += len;
    }
    if start < content.len() || blocks.iter().any(|block| block.content.is_empty()) {
        return None;
    }

    let originals = hints.original.and_then(|original| blocks_of(original.stream));
    let analysis = Analysis {
        blocks: &blocks,
        originals: &originals.unwrap_or_default(),
        hint: None,
        memory: BlockMethod { level, heeds_border: true }.memory(0),
        monitor: hints.monitor,
    };
    let runs = analysis.runs(|at, _| {
        let method = BlockMethod { level, heeds_border: heeds_last_border || at + 1 < count };
        let (block, place) = (&blocks[at], &blocks[at].place);
        let lone = method.compress(&content[block.content.clone()]).ok()?;
        let is_as_long = lone.place.end - lone.place.start == place.end - place.start;
        (is_as_long && aligned(&lone.stream, lone.place) == *block.bytes).then_some(method)
    })?;
    let mut recipe = vec![level];
    write_runs(&runs, &mut recipe);
    Some(recipe)
}

/// The blocks of `stream`, as yet without content, if they give its end.
fn blocks_of(stream: &[u8]) -> Option<Vec<Block<'static>>> {
    let place = blocks_place(stream)?;
    let borders: Vec<u64> = block_starts(stream, place.clone()).chain([place.end]).collect();
    let crc = borders[..borders.len() - 1].iter().fold(0, |crc, &at| combine_crc(crc, stream, at));
    let block = |pair: &[u64]| {
        let place = pair[0]..pair[1];
        Block { bytes: aligned(stream, place.clone()).into(), place, content: 0..0 }
    };
    let is_sound = borders[0] == place.start && crc == combine_crc(0, stream, place.end);
    is_sound.then(|| borders.windows(2).map(block).collect())
}
